"""Cancelling a chip's coherent errors in a user's circuit with virtual Z rotations."""

from qfd_qiskit.circuits.compensation.transpiler_pass import Compensation

__all__ = ["Compensation"]

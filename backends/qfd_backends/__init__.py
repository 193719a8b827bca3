"""Backends that run circuits. Each registers under the entry-point group ``qfd_qiskit.backends``."""

"""Holds and outcome probabilities of any system, compiled. Importing this loads Numba."""

from qfd_backends.engine.compiled import CompiledEngine

__all__ = ["CompiledEngine"]

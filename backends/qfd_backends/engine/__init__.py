"""Time evolution and outcome probabilities of any system, in compiled kernels. Importing this loads Numba."""

from qfd_backends.engine.compiled import CompiledEngine

__all__ = ["CompiledEngine"]

"""The ``numpy`` backend."""

from qfd_backends.numpy.backend import NumpyBackend

__all__ = ["NumpyBackend"]

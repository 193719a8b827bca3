"""The ``aer`` backend."""

from qfd_backends.aer.backend import AerBackend

__all__ = ["AerBackend"]

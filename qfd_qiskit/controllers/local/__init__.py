"""Model-free feedback from local checks. It knows which inputs can reach which check, and nothing of circuits."""

from qfd_qiskit.controllers.local.law import LocalFeedback

__all__ = ["LocalFeedback"]

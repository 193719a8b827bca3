"""A plain verdict on a finished loop, with what to change. It is reached afterwards, apart from the controller."""

from qfd_qiskit.records.verdict.ending import SEVERITY
from qfd_qiskit.records.verdict.horizon import UNEXPLAINED
from qfd_qiskit.records.verdict.judge import Judge

__all__ = ["SEVERITY", "UNEXPLAINED", "Judge"]

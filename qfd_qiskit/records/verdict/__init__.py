"""The verdict on a finished run, with advice. It is computed afterwards, and never reaches the controller."""

from qfd_qiskit.records.verdict.final_window import SEVERITY, STALLED, UNFINISHED
from qfd_qiskit.records.verdict.horizon import MODEL_MISMATCH
from qfd_qiskit.records.verdict.judge import Judge

__all__ = ["MODEL_MISMATCH", "SEVERITY", "STALLED", "UNFINISHED", "Judge"]

"""How a run, a tuning or a certification ends: the reason for a stop, and the journal's last record."""

from typing import Any, Protocol

from qfd_qiskit.errors import BudgetReachedError, warn
from qfd_qiskit.records.journal import Record


class _Log(Protocol):
    stopped: str
    facts: dict[str, Any]


def stop_at_cap(error: BudgetReachedError, finished_jobs: int) -> str:
    """The reason for a stop at a cap. That is an error only if no job has finished."""
    if not finished_jobs:
        raise error
    warn(str(error))
    return "QPU budget"


def stop_after_error(error: BaseException) -> str:
    return "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"


def end_record(log: _Log, stopped: str, facts: dict[str, Any]) -> Record | None:
    """The record of a stop with the backend's closing facts, or None if the journal says as much already."""
    if stopped == log.stopped and log.facts | facts == log.facts:
        return None
    return {"type": "end", "stopped": stopped, "facts": facts}

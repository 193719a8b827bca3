"""Predicting the next job's cost and time limit from the usage that IBM billed for earlier jobs."""

import math
from dataclasses import dataclass
from statistics import fmean

from qfd_backends.device.billing.size import MAX_SECONDS
from qfd_qiskit.errors import BackendError
from qfd_qiskit.notes import Note

MARGIN = 1.5  # the ratio of a job's time limit to its expected cost
_MARGIN_AFTER_TIMEOUT = 4.0  # the same after a timeout, which gives only a lower bound on the cost
_RECENT_BILLS = 3  # the number of bills from which the cost is predicted


@dataclass(frozen=True)
class Bill:
    """The QPU seconds billed for one job."""

    estimate: float | None  # seconds by IBM's formula; None in a journal of release 0.1, whose formula differed
    seconds: float
    timed_out: bool = False  # it was stopped at a time limit, so it needed more than ``seconds``
    limit: float | None = None  # the time limit that we set, if any

    def extrapolate(self, estimate: float) -> float:
        """Extrapolate to another job, taking the larger of a proportional and a constant excess."""
        if self.estimate is None:
            return self.seconds
        return max(self.seconds * estimate / self.estimate, self.seconds + estimate - self.estimate)

    def shortest_limit(self, estimate: float) -> int:
        """The shortest time limit that this bill does not show to be too short for another job."""
        seconds = math.ceil(min(self.seconds, self.extrapolate(estimate)))
        return seconds + 1 if self.timed_out else seconds


@dataclass(frozen=True)
class TimeLimit:
    """A job's time limit in whole seconds. Below ``minimum``, the job is not worth submitting."""

    minimum: int
    preferred: int


def bill_from_attempt(attempt: Note) -> Bill | None:
    """The bill that an attempt's ledger notes imply, if any."""
    ended = attempt["state"] == "ended"
    if "price" not in attempt:  # release 0.1
        is_billed = attempt["seconds"] and (ended or attempt["final"])
        return Bill(None, attempt["seconds"], ended) if is_billed else None
    estimate = attempt["price"]
    limit = attempt["limit"]
    usage = attempt.get("usage")
    if not ended:
        return Bill(estimate, usage) if usage else None
    # A failure whose usage is still pending may have been a timeout, whatever its message says.
    at_limit = False
    if limit:
        at_limit = attempt.get("failed", False) if usage is None else usage >= limit
    if attempt.get("overran") or at_limit:
        return Bill(estimate, max(limit or estimate, usage or 0), True, limit)
    return None


def _recent_bills(bills: list[Bill]) -> list[Bill]:
    """The latest completed jobs, or only the latest job if it timed out."""
    comparable = [bill for bill in bills if bill.estimate]
    if comparable and comparable[-1].timed_out:
        return comparable[-1:]
    return [bill for bill in comparable if not bill.timed_out][-_RECENT_BILLS:]


def billing_factor(bills: list[Bill]) -> float:
    """The mean ratio of billed to estimated seconds over the latest jobs; 1 if there are none."""
    return fmean([bill.seconds / bill.estimate for bill in _recent_bills(bills) if bill.estimate] or [1.0])


def time_limit(bills: list[Bill], estimate: float) -> TimeLimit:
    """Choose a job's time limit, never one that an earlier job (scaled down if larger) showed to be too short."""
    recent = _recent_bills(bills)
    expected = max([estimate, *(bill.extrapolate(estimate) for bill in recent)])
    lower_bound = max((bill.shortest_limit(estimate) for bill in bills), default=0)
    if recent and recent[-1].timed_out:
        low = MARGIN
        high = _MARGIN_AFTER_TIMEOUT
    else:
        low = 1.0
        high = MARGIN
    minimum = max(lower_bound, min(math.ceil(low * expected), MAX_SECONDS))
    if minimum > MAX_SECONDS:
        raise BackendError(
            f"an earlier job has shown that this one needs more than IBM's limit of {MAX_SECONDS:,} s, so it was "
            "not sent; start a run with fewer shots"
        )
    return TimeLimit(minimum, max(minimum, min(math.ceil(high * expected), MAX_SECONDS)))


def largest_estimate(bills: list[Bill], seconds: float) -> float:
    """The largest estimate of a job that the latest bills expect to take at most ``seconds``."""
    largest = seconds
    for bill in _recent_bills(bills):
        if bill.estimate:
            proportional = seconds * bill.estimate / bill.seconds
            largest = min(largest, proportional, seconds + bill.estimate - bill.seconds)
    return largest


def reject_repeat_after_timeout(bills: list[Bill]) -> None:
    """Do not resubmit a job that timed out at IBM's own limit, as it would time out again."""
    if bills and bills[-1].estimate and bills[-1].timed_out and bills[-1].limit is None:
        raise BackendError(
            "IBM stopped the last job at its own time limit, so the same job was not sent again; start a run with "
            "fewer shots, or try once more under a cap with `qfd resume --max-qpu-seconds`"
        )

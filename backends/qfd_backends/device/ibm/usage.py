"""What IBM's bills teach about the next job's cost and time limit."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from qfd_backends.device.billing.size import MOST_SECONDS
from qfd_qiskit.errors import BackendError

_MARGIN = 1.5  # a job's time limit over its expected cost
_MARGIN_IN_THE_DARK = 4.0  # the same after a job was cut short, which gives only a lower bound and wastes all it cost
_RECENT = 3  # bills that the expected cost follows


@dataclass(frozen=True)
class Bill:
    price: float | None  # by the formula; None in a journal of release 0.1, whose formula was another
    seconds: float
    cut_short: bool = False  # it was stopped at a time limit, so it needed more than these seconds
    limit: int | None = None  # ours, if it had one

    def carried_to(self, price: float) -> float:
        """This bill for a job of another price, whether the surplus grows with the price or is the same for all."""
        if self.price is None:
            return self.seconds
        return max(self.seconds * price / self.price, self.seconds + price - self.price)


@dataclass(frozen=True)
class Need:
    """The time limit for a job, in whole seconds: below ``least`` it is not worth sending."""

    least: int
    wanted: int


def bill_of(attempt: dict[str, Any]) -> Bill | None:
    """What an attempt shows of its job's cost, if anything."""
    ended = attempt["state"] == "ended"
    if "price" not in attempt:
        return Bill(None, attempt["seconds"], ended) if attempt["seconds"] and (ended or attempt["final"]) else None
    price, limit, usage = attempt["price"], attempt["limit"], attempt.get("usage")
    if not ended:
        return Bill(price, usage) if usage else None
    # A failure whose usage is still pending may have been such a stop, whatever its message says.
    at_limit = limit and (attempt.get("failed") if usage is None else usage >= limit)
    if attempt.get("overran") or at_limit:
        return Bill(price, max(limit or price, usage or 0), True, limit)
    return None


def _recent(bills: list[Bill]) -> list[Bill]:
    """The latest finished jobs, or the latest job alone if it was cut short."""
    priced = [bill for bill in bills if bill.price]
    return priced[-1:] if priced and priced[-1].cut_short else [b for b in priced if not b.cut_short][-_RECENT:]


def billing_factor(bills: list[Bill]) -> float:
    return fmean([bill.seconds / bill.price for bill in _recent(bills) if bill.price] or [1.0])


def need(bills: list[Bill], price: float) -> Need:
    """Never a limit that an earlier job, or its share if this one is smaller, has shown to be too short."""
    recent = _recent(bills)
    expected = max([price, *(bill.carried_to(price) for bill in recent)])
    shown = max((math.ceil(min(bill.seconds, bill.carried_to(price))) + bill.cut_short for bill in bills), default=0)
    low, high = (_MARGIN, _MARGIN_IN_THE_DARK) if recent and recent[-1].cut_short else (1.0, _MARGIN)
    least = max(shown, min(math.ceil(low * expected), MOST_SECONDS))
    if least > MOST_SECONDS:
        raise BackendError(
            f"an earlier job has shown that this one needs more than IBM's limit of {MOST_SECONDS:,} s, so it was "
            "not sent; start a run with fewer shots"
        )
    return Need(least, max(least, min(math.ceil(high * expected), MOST_SECONDS)))


def refuse_repeat_without_limit(bills: list[Bill]) -> None:
    """With no limit of ours to raise, a job that IBM has stopped at its own would only be stopped again."""
    if bills and bills[-1].price and bills[-1].cut_short and bills[-1].limit is None:
        raise BackendError(
            "IBM stopped the last job at its own time limit, so the same job was not sent again; start a run with "
            "fewer shots, or try once more under a cap with `qfd resume --max-qpu-seconds`"
        )

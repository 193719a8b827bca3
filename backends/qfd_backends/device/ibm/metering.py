"""Reading the usage that IBM reports for a job or a session: in resource units, in its former fields, or in both."""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

from qfd_backends.device.client_internals import Document

_QPU_METRIC = re.compile("qpu|quantum", re.IGNORECASE)
_MOST_EXCESS = 10.0  # a quantity of unknown meaning is not a time if it is this many times the expected one


class Reading(NamedTuple):
    """Reported usage. A figure that is missing, null or no number is None."""

    seconds: float | None = None
    units: float | None = None
    complete: bool = False  # IBM will not change it
    guessed: bool = False  # ``seconds`` was chosen among several metrics, as none of them alone is named as QPU time


def _amount(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if 0 <= value < math.inf else None


def _table(value: object) -> Document:
    return value if isinstance(value, dict) else {}


def _metered_seconds(details: list[Document], expected: float) -> tuple[float | None, bool]:
    """The QPU seconds among the billing metrics, and whether they are a guess.

    IBM documents neither the ids nor the units of other metrics. Unless exactly one is named as the QPU's, this takes
    the quantity that is nearest in ratio to the ``expected`` seconds.
    """
    metrics = [_table(entry.get("metric")) for entry in details]
    named = [metric for metric in metrics if _QPU_METRIC.search(str(metric.get("id")))]
    values = [_amount(metric.get("value")) for metric in named or metrics]
    amounts = [value for value in values if value is not None]
    if len(named) == 1:
        return next(iter(amounts), None), False
    candidates = [*amounts, sum(amounts)] if named and amounts else amounts
    plausible = [amount for amount in candidates if amount < _MOST_EXCESS * expected]
    if not plausible:
        return None, False
    nearest = max(plausible, key=lambda amount: min(amount, expected) / max(amount, expected))
    return nearest, len(metrics) > 1


def _read(usage: Document, former_field: object, complete: bool, expected: float) -> Reading:
    units = _amount(usage.get("value"))
    former = _amount(former_field)
    if former:
        return Reading(former, units, complete)
    details = usage.get("details")
    entries = [_table(entry) for entry in details] if isinstance(details, list) else []
    seconds, guessed = _metered_seconds(entries, expected)
    return Reading(former if seconds is None else seconds, units, complete, guessed)


def job_usage(metrics: Document, expected_seconds: float) -> Reading:
    """The usage in the response to ``GET /jobs/{id}/metrics``."""
    usage = _table(metrics.get("usage"))
    complete = usage.get("status") not in (None, "pending")
    return _read(usage, usage.get("qpu_charge_time_seconds"), complete, expected_seconds)


def session_usage(details: Document, expected_seconds: float) -> Reading:
    """The usage in the response to ``GET /sessions/{id}``. It has no status, and is final once the session closes."""
    closed = details.get("state") == "closed"
    return _read(_table(details.get("usage")), details.get("elapsed_time"), closed, expected_seconds)


def unix_time(stamp: object) -> float | None:
    """One of IBM's timestamps in Unix seconds, or None if it is missing or unreadable."""
    try:
        moment = datetime.fromisoformat(str(stamp))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

"""Reading the usage that IBM reports for a job or a session: in resource units, in its former fields, or in both."""

import math
import re
from datetime import UTC, datetime
from typing import Any, NamedTuple

_QPU_METRIC = re.compile("qpu|quantum", re.IGNORECASE)


class Reading(NamedTuple):
    """Reported usage. A figure that is missing, null or no number is None."""

    seconds: float | None = None
    units: float | None = None
    complete: bool = False  # IBM will not change it
    guessed: bool = False  # ``seconds`` is one of several metrics, none of which is named as QPU time


def _amount(value: object) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and 0 <= value < math.inf else None  # type: ignore[arg-type, operator]


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _metered_seconds(details: list[dict[str, Any]]) -> tuple[float | None, bool]:
    """The QPU seconds among the billing metrics, and whether they are a guess. IBM does not document the ids."""
    metrics = [(_table(each.get("metric")), _amount(each.get("value")) or 0.0) for each in details]
    named = [metric for metric, _ in metrics if _QPU_METRIC.search(str(metric.get("id")))]
    chosen = named or [metric for metric, _ in sorted(metrics, key=lambda each: each[1])[-1:]]  # the dearest
    amounts = [each for metric in chosen if (each := _amount(metric.get("value"))) is not None]
    if not chosen or len(amounts) < len(chosen):
        return None, False
    return sum(amounts), not named and len(metrics) > 1


def _read(usage: dict[str, Any], former_field: object, complete: bool) -> Reading:
    details = list(map(_table, usage["details"])) if isinstance(usage.get("details"), list) else []
    seconds, guessed = (former, False) if (former := _amount(former_field)) else _metered_seconds(details)
    return Reading(former if seconds is None else seconds, _amount(usage.get("value")), complete, guessed)


def job_usage(metrics: dict[str, Any]) -> Reading:
    """The usage in the response to ``GET /jobs/{id}/metrics``."""
    usage = _table(metrics.get("usage"))
    return _read(usage, usage.get("qpu_charge_time_seconds"), usage.get("status") not in (None, "pending"))


def session_usage(details: dict[str, Any]) -> Reading:
    """The usage in the response to ``GET /sessions/{id}``. It has no status, and is final once the session closes."""
    return _read(_table(details.get("usage")), details.get("elapsed_time"), details.get("state") == "closed")


def unix_time(stamp: object) -> float | None:
    """One of IBM's timestamps in Unix seconds, or None if it is missing or unreadable."""
    try:
        moment = datetime.fromisoformat(str(stamp))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

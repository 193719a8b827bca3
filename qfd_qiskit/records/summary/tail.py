"""The mean V over the second half of a run, with its error. docs/errors.md says what each error covers."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from qfd_qiskit.loop.estimation import Z95

_FEWEST_COUNTS = 10  # below this, counts are too coarse for a bar of one standard error to mean 68%
_FEWEST_LANES = 5  # with a count, for the same reason, where no lane has enough by itself


def _variances(tail: pd.DataFrame, column: str, prefix: str) -> np.ndarray:
    """Of each estimate, from its 95% interval. Wilson's two arms multiply to z²·variance/(1 + z²/shots)."""
    value = tail[column].to_numpy()
    return (value - tail[f"{prefix}_low"].to_numpy()) * (tail[f"{prefix}_high"].to_numpy() - value) / Z95**2


def _widening(counts: float) -> float:
    """A run with barely enough counts for a bar may have them by luck, and then reads high.

    From a mean m below them, each further count is about m/n times as likely. So the bar reaches down to the mean from
    which 32% of the runs that get a bar have n or more. From 13 counts on, one standard error does that.
    """
    lowest = counts * (2 * ndtr(-1)) ** (1 / (counts - _FEWEST_COUNTS + 0.5))
    return max(1.0, (counts - lowest) / np.sqrt(counts))


def _measured_error(tail: pd.DataFrame) -> float | None:
    """The noise of this run's own estimates. Given the state, that of each job is independent of all before it."""
    shots, variances = tail["shots"].to_numpy(dtype=float), _variances(tail, "V_hat", "V")
    if shots.all():
        wilson = (shots + Z95**2) / (shots - 1).clip(1)
        if "V_raw" in tail:  # a mitigated interval allows for one unseen count, and for one in the calibration
            counted, variances = _variances(tail, "V_raw", "V_raw") * wilson, (variances - 2 / shots**2).clip(0)
        else:
            counted = variances = variances * wilson
        if (counts := counted @ shots**2) <= _FEWEST_COUNTS - 0.5:
            return None
        variances = variances * _widening(counts) ** 2
    return float(np.sqrt(variances.sum()) / len(tail)) or None


def tail_figures(tail: pd.DataFrame, measure: str) -> dict[str, Any]:
    """The summary's entries for one lane's tail, judged by the column ``measure``.

    The true V of a run is known exactly, and one run cannot tell how far another's would differ, so it has no error.
    """
    error = _measured_error(tail)
    return {
        "V_tail": float(tail[measure].to_numpy().mean()),
        "V_tail_error": None if measure == "V_true" else error,
        "V_hat_tail": float(tail["V_hat"].to_numpy().mean()),
        "V_hat_tail_error": error,
    }


def _error_of_mean(values: list[float]) -> float | None:
    """The standard error, widened by Student's t so that it holds 68% for few lanes too."""
    error = stdtrit(len(values) - 1, ndtr(1)) * np.std(values, ddof=1) / np.sqrt(len(values))
    return float(error) if np.ptp(values) else None


def mean_of_lanes(lanes: list[dict[str, Any]]) -> dict[str, Any]:
    judged, measured = ([lane[name] for lane in lanes] for name in ("V_tail", "V_hat_tail"))
    counted = any(lane["V_hat_tail_error"] for lane in lanes) or np.count_nonzero(measured) >= _FEWEST_LANES
    error = _error_of_mean(measured) if counted else None
    return {
        "V_tail": float(np.mean(judged)),
        "V_tail_error": error if judged == measured else _error_of_mean(judged),
        "V_hat_tail": float(np.mean(measured)),
        "V_hat_tail_error": error,
    }

"""The mean V over the second half of a run, with its standard error. See docs/concepts/uncertainties.md."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from qfd_qiskit.loop.estimation import Z95
from qfd_qiskit.records.summary.schema import TailFigures

SAMPLE_VARIANCE = "V_sample_variance"  # a column of the trace, unless the interval is Wilson's, which implies it
MIN_COUNTS = 10  # with fewer, the distribution is too discrete for one standard error to cover 68%
_MIN_LANES = 5  # with at least one count, for the same reason, if no lane has enough counts by itself


def _variances(tail: pd.DataFrame, column: str, prefix: str) -> np.ndarray:
    """The variance of each estimate, from its 95% interval. Wilson's arms multiply to z²·variance/(1 + z²/shots)."""
    value = tail[column].to_numpy()
    return (value - tail[f"{prefix}_low"].to_numpy()) * (tail[f"{prefix}_high"].to_numpy() - value) / Z95**2


def selection_factor(counts: float) -> float:
    """The factor on the standard error for selection bias: a run with barely enough counts tends to read high.

    For a Poisson mean m below the threshold, each further count is about m/n times as likely. So the error must reach
    down to the mean at which 32% of the reported runs have n counts or more. From 13 counts on, the factor is 1.
    """
    lowest_mean = counts * (2 * ndtr(-1)) ** (1 / (counts - MIN_COUNTS + 0.5))
    return max(1.0, (counts - lowest_mean) / np.sqrt(counts))


def _measurement_error(tail: pd.DataFrame, resolution: float) -> float | None:
    """The standard error of the mean estimate. Given the state, each job's noise is independent of all earlier jobs."""
    shots = tail["shots"].to_numpy(dtype=float)
    variances = _variances(tail, "V_hat", "V")
    if shots.all():
        wilson_factor = (shots + Z95**2) / (shots - 1).clip(1)
        if SAMPLE_VARIANCE in tail and tail[SAMPLE_VARIANCE].notna().all():
            variances = tail[SAMPLE_VARIANCE].to_numpy()
            raw_variances = variances
        elif "V_raw" in tail:  # a mitigated interval allows for one unobserved count, and for one in the calibration
            raw_variances = _variances(tail, "V_raw", "V_raw") * wilson_factor
            variances = (variances - 2 / shots**2).clip(0)
        else:
            variances = variances * wilson_factor
            raw_variances = variances
        counts = raw_variances @ shots**2 / resolution**2
        if counts <= MIN_COUNTS - 0.5:
            return None
        variances = variances * selection_factor(counts) ** 2
    return float(np.sqrt(variances.sum()) / len(tail)) or None


def tail_figures(tail: pd.DataFrame, measure: str, resolution: float = 1.0) -> TailFigures:
    """Build the summary's entries for one lane's tail, where ``measure`` is the column that the run is judged by.

    The true V of a run is known exactly, and one run cannot tell how far another's would differ, so it has no error.
    ``resolution`` is the change in a shot's value when one check fails.
    """
    error = _measurement_error(tail, resolution)
    return {
        "V_tail": float(tail[measure].to_numpy().mean()),
        "V_tail_error": None if measure == "V_true" else error,
        "V_hat_tail": float(tail["V_hat"].to_numpy().mean()),
        "V_hat_tail_error": error,
    }


def _error_of_mean(values: list[float]) -> float | None:
    """The standard error, widened by Student's t so that it covers 68% for few lanes too."""
    error = stdtrit(len(values) - 1, ndtr(1)) * np.std(values, ddof=1) / np.sqrt(len(values))
    return float(error) if np.ptp(values) else None


def mean_of_lanes(lanes: Sequence[TailFigures]) -> TailFigures:
    """Average the lanes' entries from ``tail_figures``, with standard errors from their scatter."""
    judged = [lane["V_tail"] for lane in lanes]
    measured = [lane["V_hat_tail"] for lane in lanes]
    enough_counts = any(lane["V_hat_tail_error"] for lane in lanes) or np.count_nonzero(measured) >= _MIN_LANES
    error = _error_of_mean(measured) if enough_counts else None
    return {
        "V_tail": float(np.mean(judged)),
        "V_tail_error": error if judged == measured else _error_of_mean(judged),
        "V_hat_tail": float(np.mean(measured)),
        "V_hat_tail_error": error,
    }

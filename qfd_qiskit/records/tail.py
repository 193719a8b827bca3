"""The mean V over the second half of a run, with its error."""

from typing import Any

import numpy as np
import pandas as pd


def _mean_with_error(values: np.ndarray) -> tuple[float, float | None]:
    """The error comes from the means of five stretches, since neighbouring steps are correlated."""
    if len(values) < 2:
        return float(values.mean()), None
    means = [stretch.mean() for stretch in np.array_split(values, min(5, len(values)))]
    return float(values.mean()), float(np.std(means, ddof=1) / np.sqrt(len(means)))


def tail_figures(tail: pd.DataFrame, measure: str) -> dict[str, Any]:
    """The summary's entries for one lane's tail, judged by the column ``measure``."""
    measured, measured_error = _mean_with_error(tail["V_hat"].to_numpy())
    if shots := float(tail["shots"].sum()):  # too few stretches, or none with a count, would claim too much
        share = min(max(measured, 0.0), 1.0)
        measured_error = max(measured_error or 0.0, float(np.sqrt((share * (1 - share) + 1 / shots) / shots)))
    value, error = _mean_with_error(tail[measure].to_numpy()) if measure == "V_true" else (measured, measured_error)
    return {"V_tail": value, "V_tail_error": error, "V_hat_tail": measured, "V_hat_tail_error": measured_error}


def mean_of_lanes(lanes: list[dict[str, Any]]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name in ("V_tail", "V_hat_tail"):
        values = [lane[name] for lane in lanes]
        figures[name] = float(np.mean(values))
        figures[f"{name}_error"] = float(np.std(values, ddof=1) / np.sqrt(len(values)))
    return figures

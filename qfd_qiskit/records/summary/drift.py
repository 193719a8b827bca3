"""The drift that a law has learned, from the trace's ``drift_<term>`` columns."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.records.log import RunLog


def hertz_per_coefficient(log: RunLog, term: str) -> float | None:
    """The factor from a term's coefficient to hertz (for Z0, to the detuning), or None if time has no unit."""
    return log.header["controller"]["splittings"][term] * log.bias_hertz if log.experiment.units.seconds else None


def learned_drift(last_row: pd.Series, log: RunLog, trusted: bool) -> dict[str, dict[str, Any]]:
    """Each term's estimate. One that is not identifiable has ``fixed`` false and no standard error."""
    drift = {}
    for term in log.header["controller"].get("splittings", []):
        if np.isnan(value := last_row.get(f"drift_{term}", np.nan)):
            continue
        sigma = float(last_row[f"sigma_drift_{term}"])
        hertz = hertz_per_coefficient(log, term)
        mimicked_by_gates = hertz and log.mixes_in_gate_errors and not {"X", "Y"} & set(term)
        identifiable = trusted and not np.isnan(sigma) and not mimicked_by_gates
        drift[term] = {"value": float(value), "sigma": sigma if identifiable else None, "fixed": identifiable}
        if hertz:
            drift[term] |= {"hz": float(value) * hertz, "sigma_hz": sigma * hertz if identifiable else None}
    return drift

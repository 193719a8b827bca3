"""The drift that a law has learned, from the trace's ``drift_<term>`` columns."""

import numpy as np
import pandas as pd

from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.schema import Estimate, Estimates


def hertz_per_coefficient(log: RunLog, term: str) -> float | None:
    """The factor from a term's coefficient to hertz (for Z0, to the detuning), or None if time has no unit."""
    if not log.experiment.units.seconds:
        return None
    return log.header["controller"]["splittings"][term] * log.bias_hertz


def learned_drift(last_row: pd.Series, log: RunLog, trusted: bool) -> Estimates:
    """Each term's estimate. One that is not identifiable has ``fixed`` false and no standard error."""
    drift = {}
    for term in log.header["controller"].get("splittings", []):
        value = float(last_row.get(f"drift_{term}", np.nan))
        if np.isnan(value):
            continue
        sigma = float(last_row[f"sigma_drift_{term}"])
        hertz = hertz_per_coefficient(log, term)
        mimicked_by_gates = hertz and log.mixes_in_gate_errors and not {"X", "Y"} & set(term)
        identifiable = trusted and not np.isnan(sigma) and not mimicked_by_gates
        entry: Estimate = {"value": value, "sigma": sigma if identifiable else None, "fixed": identifiable}
        if hertz:
            entry["hz"] = value * hertz
            entry["sigma_hz"] = sigma * hertz if identifiable else None
        drift[term] = entry
    return drift

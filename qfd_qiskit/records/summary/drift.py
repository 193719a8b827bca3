"""The drift that a law has learned, from the trace's ``drift_<term>`` columns."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.records.log import RunLog


def hertz_of(log: RunLog, term: str) -> float | None:
    """The hertz in a term's coefficient of 1, if the run is tied to seconds: for Z0, in the qubit's detuning."""
    return log.header["controller"]["splittings"][term] * log.bias_hertz if log.experiment.units.seconds else None


def learned_drift(last: pd.Series, log: RunLog, trusted: bool) -> dict[str, dict[str, Any]]:
    """A term that the data do not fix has ``fixed`` false and no error, and its value is only the best guess."""
    drift = {}
    for term in log.header["controller"].get("splittings", []):
        if np.isnan(value := last.get(f"drift_{term}", np.nan)):
            continue
        sigma = float(last[f"sigma_drift_{term}"])
        fixed = trusted and not np.isnan(sigma)
        drift[term] = {"value": float(value), "sigma": sigma if fixed else None, "fixed": fixed}
        if hertz := hertz_of(log, term):
            drift[term] |= {"hz": float(value) * hertz, "sigma_hz": sigma * hertz if fixed else None}
    return drift

"""The bias that a law has learned, as the summary gives it."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.records.log import RunLog


def _hertz(operator: np.ndarray, log: RunLog) -> float | None:
    """The hertz in a bias of 1 on a control, if the run is tied to seconds."""
    if log.experiment.units.time:  # as u_max is written
        return log.bias_hertz
    if log.facts.get("hold_seconds"):  # the splitting of the control's extreme levels
        return float(np.ptp(np.linalg.eigvalsh(operator))) * log.bias_hertz
    return None


def bias_figures(trace: pd.DataFrame, log: RunLog) -> dict[str, Any]:
    """The summary's entries on the bias, from one lane's trace."""
    bias, experiment, last = {}, log.experiment, trace.iloc[-1]
    for name, operator in zip(experiment.control_names, experiment.controls, strict=True):
        if f"bias_{name}" not in last:
            continue
        figures = {"value": last[f"bias_{name}"], "sigma": last.get(f"sigma_bias_{name}", np.nan)}
        if hertz := _hertz(operator, log):
            figures |= {"hz": figures["value"] * hertz, "sigma_hz": figures["sigma"] * hertz}
        bias[name] = {key: None if np.isnan(value) else float(value) for key, value in figures.items()}
    return {"bias": bias}

"""The bias in the summary: fitted to the run's estimates for the tracking law, and else as the law tells it."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.analysis.bias.estimate import estimate_bias
from qfd_qiskit.analysis.bias.frame import Frame
from qfd_qiskit.analysis.bias.stretch import History, WithheldError
from qfd_qiskit.records.holds import GrowingHolds
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.bias_wording import COMBINED, MOVED, UNSEEN, combination

_LAGGING = 3.0  # standard errors between the law's own bias and the fitted one, from which the summary tells of it
_WIDE_TURN = 0.5  # radians a hold. Probes change the turn, and only a qubit's fit allows for that

_frame = lru_cache(1)(Frame)  # every lane asks for the same


def _hertz(operator: np.ndarray, log: RunLog) -> float | None:
    """The hertz in a bias of 1 on a control, if the run is tied to seconds."""
    if log.experiment.units.time:  # as u_max is written
        return log.bias_hertz
    if log.facts.get("hold_seconds"):  # the splitting of the control's extreme levels
        return float(np.ptp(np.linalg.eigvalsh(operator))) * log.bias_hertz
    return None


def _entry(value: float, sigma: float, reason: str | None, controls: np.ndarray, log: RunLog) -> dict[str, Any]:
    """Of one control, or of a combination, which has hertz only if they are the same for all of its ``controls``."""
    figures, hertz = {"value": value, "sigma": sigma}, [_hertz(operator, log) or 0.0 for operator in controls]
    if hertz[0] and np.allclose(hertz, hertz[0]):
        figures |= {"hz": value * hertz[0], "sigma_hz": sigma * hertz[0]}
    entry: dict[str, Any] = {key: None if np.isnan(each) else float(each) for key, each in figures.items()}
    return entry | ({"withheld": reason} if reason and np.isnan(sigma) else {})


def _as_told(last: pd.Series, log: RunLog) -> dict[str, Any]:
    return {
        name: _entry(last[f"bias_{name}"], last.get(f"sigma_bias_{name}", np.nan), None, operator[None], log)
        for name, operator in zip(log.experiment.control_names, log.experiment.controls, strict=True)
        if f"bias_{name}" in last
    }


def _entries(frame: Frame, values: np.ndarray, sigmas: np.ndarray, reason: str, log: RunLog) -> dict[str, Any]:
    """Each control's part of the least input with these combinations, and the combinations of more than one."""
    names, controls, bounds = log.experiment.control_names, log.experiment.controls, log.experiment.u_max
    least = bounds * np.linalg.lstsq(frame.weights * bounds, values)[0]
    bias = {
        name: _entry(least[at], np.nan, COMBINED if frame.weights[:, at].any() else UNSEEN, controls[[at]], log)
        for at, name in enumerate(names)
    }
    combinations = {}
    for row, value, sigma in zip(frame.weights, values, sigmas, strict=True):
        weights = {names[at]: float(row[at]) for at in np.flatnonzero(row)}
        entry = _entry(value, sigma, reason, controls[row != 0], log)
        if len(weights) == 1:
            bias[next(iter(weights))] = entry
        else:
            combinations[combination(weights)] = {"weights": weights} | entry
    return {"bias": bias} | ({"bias_combinations": combinations} if combinations else {})


def bias_figures(trace: pd.DataFrame, log: RunLog) -> dict[str, Any]:
    """The summary's entries on the bias, from one lane's trace. Where an error is withheld, the value is the law's."""
    last, names = trace.iloc[-1], log.experiment.control_names
    if not (log.readings and isinstance(log.holds, GrowingHolds)):
        return {"bias": _as_told(last, log)}
    lane, jobs = int(last["lane"]), len(trace)
    probes = log.holds.probes(lane, jobs)
    frame = _frame(log.experiment.problem, probes.shape[1] // 2)
    own = frame.weights @ last[[f"bias_{name}" for name in names]].to_numpy(dtype=float)
    inputs = trace[[f"u_{name}" for name in names]].ffill().to_numpy()  # the last is not held, and counts for nothing
    values, variances = log.readings.of(lane, jobs, probes.shape[1])
    try:
        estimate = estimate_bias(History(probes, values, variances, inputs), frame)
    except WithheldError as reason:
        return _entries(frame, own, np.full(frame.rank, np.nan), str(reason), log)
    figures = _entries(frame, np.where(np.isnan(estimate.sigmas), own, estimate.values), estimate.sigmas, MOVED, log)
    figures["bias_from_step"] = jobs - estimate.steps
    if (lag := (np.abs(own - estimate.values) / estimate.sigmas).max()) > _LAGGING:  # not if a bias moved
        figures["bias_remark"] = (
            f"The law's own bias, which the trace shows, is still {lag:.0f} errors from the fitted one. "
            f"Unseen drift slows it, and here turns errors by about {estimate.turn:.1f} rad a hold."
        )
    if log.experiment.space.dimension > 2 and estimate.turn > _WIDE_TURN:
        caveat = "Under so strong an unseen drift, the errors of a system larger than a qubit may be too small."
        figures["bias_remark"] = f"{figures.get('bias_remark', '')} {caveat}".lstrip()
    return figures

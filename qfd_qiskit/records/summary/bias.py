"""The summary's entries on the bias: fitted to the run's data for the tracking law, and otherwise the law's own."""

from functools import lru_cache

import numpy as np
import pandas as pd

from qfd_qiskit.analysis.bias.coordinates import ErrorCoordinates, error_coordinates
from qfd_qiskit.analysis.bias.estimate import BiasEstimate, estimate_bias
from qfd_qiskit.analysis.bias.history import History
from qfd_qiskit.analysis.bias.reasons import NotReportedError
from qfd_qiskit.records.holds import GrowingHolds
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.bias_wording import COMBINED, MOVED, UNSEEN, combination
from qfd_qiskit.records.summary.schema import BiasFigures, Estimate, Estimates

_LAG_SIGMAS = 3.0  # between the law's own bias and the fitted one, above which the summary remarks on it
_NONLINEAR_ANGLE = 0.5  # radians per hold, above which the nonlinear terms matter. Only a qubit's fit corrects them

_cached_coordinates = lru_cache(1)(error_coordinates)  # all lanes have the same


def _hertz_per_unit(operator: np.ndarray, log: RunLog) -> float | None:
    """The frequency in hertz of a bias of 1 on a control, if the run has a physical time scale."""
    if log.experiment.units.time:  # in the convention of u_max
        return log.bias_hertz
    if log.facts.get("hold_seconds"):  # the splitting of the control's extreme levels
        return float(np.ptp(np.linalg.eigvalsh(operator))) * log.bias_hertz
    return None


def shared_hertz_per_unit(controls: np.ndarray, log: RunLog) -> float | None:
    """That frequency, if it is the same for all these controls."""
    hertz = [_hertz_per_unit(operator, log) or 0.0 for operator in controls]
    return hertz[0] if hertz[0] and np.allclose(hertz, hertz[0]) else None


def _none_if_nan(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _entry(value: float, sigma: float, reason: str | None, controls: np.ndarray, log: RunLog) -> Estimate:
    """The entry of one control, or of a combination, which is given in hertz only if its controls share a scale."""
    entry: Estimate = {"value": _none_if_nan(value), "sigma": _none_if_nan(sigma)}
    if hertz := shared_hertz_per_unit(controls, log):
        entry["hz"] = _none_if_nan(value * hertz)
        entry["sigma_hz"] = _none_if_nan(sigma * hertz)
    if reason and np.isnan(sigma):
        entry["withheld"] = reason
    return entry


def _entries_from_trace(last: pd.Series, log: RunLog) -> Estimates:
    return {
        name: _entry(last[f"bias_{name}"], last.get(f"sigma_bias_{name}", np.nan), None, operator[None], log)
        for name, operator in zip(log.experiment.control_names, log.experiment.controls, strict=True)
        if f"bias_{name}" in last
    }


def _entries_from_combinations(
    coordinates: ErrorCoordinates, values: np.ndarray, sigmas: np.ndarray, reason: str, log: RunLog
) -> BiasFigures:
    """An entry for each combination. A control that is not identifiable alone gets its minimum-norm value."""
    names = log.experiment.control_names
    controls = log.experiment.controls
    bounds = log.experiment.u_max
    minimum_norm = bounds * np.linalg.lstsq(coordinates.weights * bounds, values)[0]
    bias = {}
    for index, name in enumerate(names):
        why = COMBINED if coordinates.weights[:, index].any() else UNSEEN
        bias[name] = _entry(minimum_norm[index], np.nan, why, controls[[index]], log)
    combinations: Estimates = {}
    for row, value, sigma in zip(coordinates.weights, values, sigmas, strict=True):
        weights = {names[index]: float(row[index]) for index in np.flatnonzero(row)}
        entry = _entry(value, sigma, reason, controls[row != 0], log)
        if len(weights) == 1:
            bias[next(iter(weights))] = entry
        else:
            combinations[combination(weights)] = {"weights": weights, **entry}
    figures: BiasFigures = {"bias": bias}
    if combinations:
        figures["bias_combinations"] = combinations
    return figures


def _remark(estimate: BiasEstimate, law_bias: np.ndarray, dimension: int) -> str:
    sentences = []
    lag = (np.abs(law_bias - estimate.values) / estimate.sigmas).max()  # NaN if a bias varied in time
    if lag > _LAG_SIGMAS:
        sentences.append(
            f"The controller's running estimate is still {lag:.0f} standard errors from the fitted bias. It converges "
            f"slowly when the state precesses about the target, here by about {estimate.precession_angle:.1f} rad per "
            "hold."
        )
    if dimension > 2 and estimate.precession_angle > _NONLINEAR_ANGLE:
        sentences.append("With such fast precession, the uncertainties may be too small for more than two levels.")
    return " ".join(sentences)


def bias_figures(trace: pd.DataFrame, log: RunLog) -> BiasFigures:
    """Build the entries from one lane's trace. Where no standard error is reported, the value is the law's last."""
    last = trace.iloc[-1]
    names = log.experiment.control_names
    if not (log.probe_estimates and isinstance(log.holds, GrowingHolds)):
        return {"bias": _entries_from_trace(last, log)}
    lane = int(last["lane"])
    jobs = len(trace)
    probes = log.holds.probes(lane, jobs)
    coordinates = _cached_coordinates(log.experiment.problem, probes.shape[1] // 2)
    law_bias = coordinates.weights @ last[[f"bias_{name}" for name in names]].to_numpy(dtype=float)
    inputs = trace[[f"u_{name}" for name in names]].ffill().to_numpy()  # the last is never held, and has no effect
    values, variances = log.probe_estimates.for_lane(lane, jobs, probes.shape[1])
    try:
        estimate = estimate_bias(History(probes, values, variances, inputs), coordinates)
    except NotReportedError as reason:
        return _entries_from_combinations(coordinates, law_bias, np.full(coordinates.rank, np.nan), str(reason), log)
    bias = np.where(np.isnan(estimate.sigmas), law_bias, estimate.values)
    figures = _entries_from_combinations(coordinates, bias, estimate.sigmas, MOVED, log)
    figures["bias_from_step"] = jobs - estimate.steps
    if remark := _remark(estimate, law_bias, log.experiment.space.dimension):
        figures["bias_remark"] = remark
    return figures

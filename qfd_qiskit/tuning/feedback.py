"""Combining the estimates of successive jobs, and turning the result into the model that is compensated."""

import numpy as np
from scipy.linalg import cholesky, solve

from qfd_qiskit.circuits.compensation.model import Coupler, ErrorModel, GatePhases
from qfd_qiskit.tuning.estimation import Estimate, LinearModel

_JUMP = 4.0  # standard errors. A larger change between jobs is taken as a jump of that one unknown
_VARIANCES = np.concatenate([[0.0], np.geomspace(1e-14, 1.0, 141)])


def _excess_variance(model: LinearModel, values: np.ndarray, variances: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each unknown, the most likely variance of its quantity's values beyond the given ones."""
    quantities = np.array([unknown.quantity for unknown in model.unknowns])
    excess = np.zeros(len(values))
    for quantity in set(quantities):
        chosen = counted & (quantities == quantity)
        totals = variances[chosen] + _VARIANCES[:, None]
        deviance = (values[chosen] ** 2 / totals + np.log(totals)).sum(axis=1)
        excess[quantities == quantity] = _VARIANCES[deviance.argmin()]
    return excess


def combine(model: LinearModel, earlier: Estimate, latest: Estimate) -> Estimate:
    """One step of a Kalman filter, whose process noise is estimated from how the unknowns have changed."""
    change = latest.mean - earlier.mean
    variances = latest.variance + earlier.variance
    jumped = change**2 > _JUMP**2 * variances
    drift = np.maximum(_excess_variance(model, change, variances, ~jumped), jumped * 1.0)
    predicted = earlier.covariance + np.diag(drift)
    gain = solve(predicted + latest.covariance, predicted, assume_a="pos").T
    covariance = gain @ latest.covariance
    return Estimate(earlier.mean + gain @ change, (covariance + covariance.T) / 2)


def error_model(model: LinearModel, estimate: Estimate, idle_only: bool) -> ErrorModel:
    """The errors to compensate: their posterior mean, given how large each quantity is across the chip.

    So an error that is no larger than its uncertainty is mostly left alone, where compensating would only add noise.
    """
    mean = _shrunk(estimate.mean, _prior_variance(model, estimate), estimate.covariance)
    return _as_model(model, mean, estimate.resolved, idle_only)


def draw_models(
    model: LinearModel, estimate: Estimate, idle_only: bool, count: int, random: np.random.Generator
) -> list[ErrorModel]:
    """Draws from that posterior."""
    prior = _prior_variance(model, estimate)
    shape = (count, len(prior))
    truths = np.sqrt(prior) * random.standard_normal(shape)
    measured = truths + random.standard_normal(shape) @ cholesky(estimate.covariance)
    # The error of the posterior mean in such a simulated measurement has the posterior's covariance.
    draws = truths + _shrunk(estimate.mean - measured, prior, estimate.covariance)
    return [_as_model(model, draw, estimate.resolved, idle_only) for draw in draws]


def _prior_variance(model: LinearModel, estimate: Estimate) -> np.ndarray:
    return _excess_variance(model, estimate.mean, estimate.variance, estimate.resolved)


def _shrunk(measured: np.ndarray, prior: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The posterior mean for measured values (..., unknowns), under independent Gaussian priors about 0."""
    return np.asarray(prior * solve(np.diag(prior) + covariance, measured.T, assume_a="pos").T)


def _as_model(model: LinearModel, values: np.ndarray, measured_well: np.ndarray, idle_only: bool) -> ErrorModel:
    found = ErrorModel({}, idle_only=idle_only)
    phases = dict[tuple[str, Coupler, float], list[float]]()
    for unknown, value, resolved in zip(model.unknowns, (values * model.ranges).tolist(), measured_well, strict=True):
        if unknown.quantity == "detuning":
            if resolved:
                found.detunings[unknown.qubit] = value
        elif unknown.quantity == "zz":
            found.zz[unknown.coupler] = value
        elif unknown.quantity == "overrotation":
            found.overrotations[unknown.gate, unknown.qubit] = value
        elif unknown.quantity == "pulse phase":
            found.pulse_phases[unknown.gate, unknown.qubit] = value
        elif unknown.quantity == "spectator phase":
            by_qubit = found.spectator_phases.setdefault((unknown.gate, unknown.coupler), {})
            by_qubit.setdefault(unknown.qubit, {})[unknown.angle] = value
        else:
            part = unknown.coupler.index(unknown.qubit) if unknown.quantity == "phase" else 2
            phases.setdefault((unknown.gate, unknown.coupler, unknown.angle), [0.0] * 3)[part] = value
    for (gate, coupler, angle), (lower, upper, both) in phases.items():
        measured: dict[float, GatePhases] = found.gate_phases.setdefault((gate, coupler), {})
        measured[angle] = lower, upper, both
    return found

"""The drift, contrast and decay as they are reported, with their standard errors.

    σ² = posterior variance + non-Gaussian variance + model mismatch + (distance to a symmetric solution)²

A drift term is not identified, and has no σ, if σ exceeds 0.3 of its prior's or the model plainly fails.

A loss of over 10% of the contrast is treated as possible relaxation, which widens σ. It is therefore conservative above
a readout error of 0.05.
"""

import numpy as np

from qfd_qiskit.controllers.base import REPORTED_RANGE
from qfd_qiskit.controllers.learning.batch import propagated_variance
from qfd_qiskit.controllers.learning.estimation.non_gaussian import NOT_IDENTIFIED
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.estimation.state import Estimate
from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.model.parameters import (
    CONTRAST,
    DECAY,
    TYPICAL_CONTRAST_LOSS,
    log_contrast,
    total_decay,
)

_IDENTIFIED = 0.3  # the ratio of σ to the prior's standard deviation under which a term is identified
_MAX_DELAY_PHASE = REPORTED_RANGE * np.pi  # nearer to π, a phase per delay and its alias 2π away are equally likely
_RELAXATION_BIAS = 1.25  # the rms error of a drift over the horizon, in radians, per unit of decay exponent
# No term is identified by a fit that needs a larger state error than this, or has less contrast:
_MAX_STATE_ERROR = 0.6
_MIN_CONTRAST = 0.35


def _term_weights(model: Model) -> np.ndarray:
    """(terms, K): each drift term as the sum over hold and delay, and then each other coupling."""
    unit = np.eye(model.layout.size)
    layout = model.layout
    totals = unit[layout.drift].copy()
    totals[[model.terms.index(term) for term in model.delay_terms]] += unit[layout.delay]
    return np.vstack([totals, unit[layout.coupling]])


def relaxation_exponent(thetas: np.ndarray) -> np.ndarray:
    """(B,): how much of the lost signal may be relaxation during the sequence, and not readout error.

    The fit determines the total loss well, but not its two parts. Relaxation is taken to be at least the fitted
    decay. A loss above 0.1, which readout typically explains, counts increasingly, and in full from 0.2.
    """
    decay = total_decay(thetas)
    logarithm, _ = log_contrast(thetas)
    loss = (decay - logarithm).clip(0)
    return np.maximum(decay, 2 * (loss - TYPICAL_CONTRAST_LOSS)).clip(0, loss)


def mismatch_variance(model: Model, estimate: Estimate) -> np.ndarray:
    """(B,): the variance that unmodelled effects may have put into each drift term; infinite if the model fails.

    Whatever rotated the final state, or relaxed the state while the controls acted, may in part have been fitted as a
    drift of the same total angle.
    """
    theta = estimate.posterior.mean
    layout = model.layout
    preparation = np.square(theta[:, layout.preparation]).sum(axis=1)
    final = np.square(theta[:, layout.final_state]).sum(axis=1)
    relaxation = 0 if model.has_delays else np.square(_RELAXATION_BIAS * relaxation_exponent(theta))
    logarithm, _ = log_contrast(theta)
    faint = logarithm - total_decay(theta) / model.horizon < np.log(_MIN_CONTRAST)
    failed = (np.maximum(preparation, final) > _MAX_STATE_ERROR**2) | estimate.noise.is_gross | faint
    return np.where(failed, np.inf, (final + 4 * estimate.noise.common + relaxation) / model.horizon**2)


def _drift_columns(model: Model, estimate: Estimate, covariance: np.ndarray) -> dict[str, np.ndarray]:
    posterior = estimate.posterior
    weights = _term_weights(model)
    layout = model.layout
    angles = posterior.mean @ weights.T
    variances = propagated_variance(weights, covariance).clip(0) + mismatch_variance(model, estimate)[:, None]
    variances += np.square(angles @ model.symmetries - angles).max(axis=0)
    unidentified = variances > _IDENTIFIED**2 * np.square(posterior.prior_std) @ weights.T
    delayed = [model.terms.index(term) for term in model.delay_terms]
    unidentified[:, delayed] |= np.abs(posterior.mean[:, layout.delay]) > _MAX_DELAY_PHASE
    coupled = layout.includes(posterior.prior_std, layout.coupling)
    angles[~coupled, len(model.terms) :] = np.nan
    sigmas = np.where(unidentified | np.isnan(angles), np.nan, np.sqrt(variances))

    columns: dict[str, np.ndarray] = {}
    reported = model.terms + model.couplings if coupled.any() else model.terms
    for index, term in enumerate(reported):
        unit = term.splitting * model.problem.tau
        columns[f"drift_{term.name}"] = angles[:, index] / unit
        columns[f"sigma_drift_{term.name}"] = sigmas[:, index] / unit
    return columns


def _decay_columns(model: Model, posterior: Posterior, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """The decay exponent of one hold: that of V, or where the model separates them, that of each qubit's coherence."""
    unit = np.eye(model.layout.size)
    qubits = len(model.decoherence.masks) // 3
    if qubits:
        own_rates = {f"decay_{qubit}": unit[model.layout.decoherence][qubit] for qubit in range(qubits)}
    else:
        own_rates = {"decay": np.zeros(model.layout.size)}
    columns = {}
    shared = total_decay(posterior.mean)
    for name, own in own_rates.items():
        gradient = own + np.outer(1 + shared, unit[DECAY])
        columns[name] = (shared + posterior.mean @ own) / model.horizon
        variance = propagated_variance(gradient[:, None], covariance)[:, 0].clip(0)
        columns[f"sigma_{name}"] = np.sqrt(variance) / model.horizon
    return columns


def trace_columns(model: Model, estimate: Estimate, rejected: np.ndarray) -> dict[str, np.ndarray]:
    """Each (B,). A σ is NaN where a term is not identified, as all are after a ``rejected`` job (B,).

    A coupling other than ZZ is NaN where the model leaves it out.
    """
    posterior = estimate.posterior
    extra = estimate.extra_variance.copy()
    extra[rejected] += NOT_IDENTIFIED
    covariance = posterior.covariance + extra[..., None] * np.eye(model.layout.size)
    logarithm, slope = log_contrast(posterior.mean)
    error = np.exp(logarithm) * slope * np.sqrt(covariance[:, CONTRAST, CONTRAST].clip(0))
    contrast = {"contrast": np.exp(logarithm), "sigma_contrast": error}
    return _drift_columns(model, estimate, covariance) | contrast | _decay_columns(model, posterior, covariance)

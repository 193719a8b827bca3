"""The variance that a search's Laplace approximation misses. It is added to every uncertainty that is reported.

    extra variance = competing modes + curvature of the posterior's valley

Angles are in radians, so a variance of 1 marks a term as not identified.
"""

import numpy as np

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.map_fit import MAX_ITERATIONS, fit_map
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture, Posterior
from qfd_qiskit.controllers.learning.model.forward import Model

NOT_IDENTIFIED = 1.0  # the variance that marks a term so
_PRIOR_DRAWS = 2  # antithetic pairs of prior means
_MODE_PROBABILITY = 0.01  # from which a competing mode must lie within one standard error
_ALIAS_PROBABILITY = 0.001  # from which a mode on another fringe leaves a frequency not identified
_REDUNDANCY_TO_REPORT = 3  # spare estimates without which a frequency is not identified, as none would reveal an alias


def has_alias(model: Model, modes: Mixture) -> np.ndarray:
    """(B, K): the delay terms that a competing mode puts on another fringe."""
    delay = model.layout.delay
    found = np.zeros(modes.best.mean.shape, bool)
    apart = np.abs(modes.mean - modes.mean[:, :1])[..., delay] * model.horizon > np.pi / 2
    found[:, delay] = (apart & (modes.probabilities > _ALIAS_PROBABILITY)[..., None]).any(axis=1)
    return found


def competing_modes(modes: Mixture) -> np.ndarray:
    """(B, K): the largest squared distance from the best mode to another that is probable."""
    probable = (modes.probabilities > _MODE_PROBABILITY)[..., None]
    return np.asarray((np.square(modes.mean - modes.mean[:, :1]) * probable).max(axis=1))


def curved_valley(
    model: Model, data: Measurements, noise: ExcessNoise, best: Posterior, streams: RandomStreams
) -> np.ndarray:
    """(B, K): how far the fit moves, beyond its linear response, when the prior's mean is drawn at random."""
    starts = best.mean[:, None].repeat(2 * _PRIOR_DRAWS, axis=1)
    std = best.prior_std[:, None].repeat(2 * _PRIOR_DRAWS, axis=1)
    centres = std * streams.normal("other priors", _PRIOR_DRAWS, model.layout.size).repeat(2, axis=1)
    centres[:, ::2] *= -1
    moved = fit_map(model, data, noise, starts, std, MAX_ITERATIONS // 2, prior_means=centres)
    linear_response = (centres / std**2) @ best.covariance
    return np.asarray(np.square(moved.mean - starts - linear_response).mean(axis=1))


def extra_variance(
    model: Model, data: Measurements, noise: ExcessNoise, modes: Mixture, redundancy: np.ndarray, streams: RandomStreams
) -> np.ndarray:
    """(B, K) for the modes that a search of the data has found, with ``redundancy`` (B,) estimates to spare."""
    variance = competing_modes(modes)
    variance[has_alias(model, modes)] += NOT_IDENTIFIED
    variance += curved_valley(model, data, noise, modes.best, streams)
    variance[noise.is_gross, model.layout.time_varying] += NOT_IDENTIFIED
    variance[redundancy < _REDUNDANCY_TO_REPORT, model.layout.delay] += NOT_IDENTIFIED
    return np.asarray(variance)

"""From the fits of a window to the latest job's frequency, with its standard error.

Near a fit the model is linear, so the posterior is a mixture of Gaussians: one for each size of the frequency's random
walk, weighted by its evidence. A steady frequency is then averaged over the window, and a moving one is not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from scipy.stats import chi2

from qfd_qiskit.controllers.base import REPORTED_RANGE
from qfd_qiskit.controllers.learning.batch import Batch, matvec, propagated_variance
from qfd_qiskit.controllers.ramsey.fit import (
    FIXED,
    Hypotheses,
    chi_squared,
    fit,
    from_prior_mean,
    normal_equations,
    prior_precision,
)
from qfd_qiskit.controllers.ramsey.model import CONTRAST, GAUSSIAN, LATEST, SHARED, SPLITTING, Fringes, coherence

_WALKS = {0.0: 0.4, 0.03: 0.15, 0.1: 0.15, 0.3: 0.15, 1.0: 0.1, 3.0: 0.05}  # steps of ω per job, and their priors
_ALIAS_COST = 2 * np.log(1000)  # a frequency is not reported while another is within these odds of it,
_DISTINCT = 4.0  # and further away than this many standard errors
_NO_FRINGE_COST = 30.0  # the χ² by which a fringe must beat a constant V, since many frequencies were tried
_MIN_REDUNDANCY = 2.5  # estimates beyond the number of fitted parameters
_MAX_PHASE = REPORTED_RANGE * np.pi  # per hold. Nearer to π, a frequency and its alias are equally likely
_MISMATCH_PROBABILITY = 1e-4  # the model is rejected if its χ² is less probable than this,
_MISMATCH_SIZE = 0.04  # and the rms of V beyond its errors is larger than this
_SPLITTING_SIGNIFICANCE = 5.0
_TIMES = np.geomspace(1e-3, 1, 200)


@dataclass
class Spectrum(Batch):
    """What is known of each row's line, in radians per horizon. Each field has the shape (rows,)."""

    frequency: np.ndarray
    sigma: np.ndarray  # NaN if the frequency is not resolved
    contrast: np.ndarray
    sigma_contrast: np.ndarray
    decay: np.ndarray  # 1/T2*
    sigma_decay: np.ndarray
    splitting: np.ndarray  # the distance 2ε between two lines, or NaN if one line fits
    sigma_splitting: np.ndarray
    walk: np.ndarray  # the rms step of the frequency per job
    mismatch: np.ndarray  # 1 if the model does not fit, and otherwise 0

    @classmethod
    def unknown(cls, rows: int) -> "Spectrum":
        return cls(*(np.full(rows, np.nan) for _ in cls.__annotations__))

    @property
    def resolved(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.sigma))


def misfit(best: Hypotheses, fringes: Fringes) -> tuple[np.ndarray, np.ndarray]:
    """χ² and its degrees of freedom, each (rows,)."""
    information, _ = normal_equations(best.parameters, fringes)
    fitted = np.trace(np.linalg.solve(information + prior_precision(best), information), axis1=1, axis2=2)
    return chi_squared(best.parameters, fringes), np.count_nonzero(fringes.weights, axis=(1, 2)) - fitted


def is_mismatch(squares: np.ndarray, freedom: np.ndarray, fringes: Fringes) -> np.ndarray:
    """Whether the residuals are too large for the errors, and also large against the range of V."""
    freedom = freedom.clip(1)
    mean_weight = fringes.weights.sum(axis=(1, 2)) / (fringes.weights > 0).sum(axis=(1, 2)).clip(1)
    large = squares / freedom - 1 > _MISMATCH_SIZE**2 * mean_weight
    return np.asarray(large & (chi2.sf(squares, freedom) < _MISMATCH_PROBABILITY))


def _average_over_walks(best: Hypotheses, fringes: Fringes) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean and the variance of the latest ω, the rms step, and the covariance (rows, 6, 6) of the line's shape."""
    information, gradient = normal_equations(best.parameters, fringes)
    # Only differences of ω have a prior, and these are small enough to survive rounding.
    deviation = from_prior_mean(best.parameters)
    deviation[:, :-SHARED] -= deviation[:, LATEST, None]
    means = []
    covariances = []
    evidence = []
    for step, prior in _WALKS.items():
        precision = prior_precision(best, step)
        covariance = np.linalg.inv(information + precision)
        pull = matvec(precision, deviation)
        shift = matvec(covariance, gradient - pull)
        cost = (deviation * pull).sum(axis=1) - (shift * (gradient - pull)).sum(axis=1)
        links = np.count_nonzero(~best.jumps[:, 1:], axis=1)
        volume = np.linalg.slogdet(covariance)[1] - 2 * links * np.log(max(step, FIXED))
        evidence.append(np.log(prior) + (volume - cost) / 2)
        means.append(best.parameters[:, LATEST] + shift[:, LATEST])
        covariances.append(covariance)
    weights = softmax(evidence, axis=0)
    mean = (weights * means).sum(axis=0)
    covariance = np.einsum("wr,wrij->rij", weights, covariances)
    variance = covariance[:, LATEST, LATEST] + (weights * (means - mean) ** 2).sum(axis=0)
    rms_step = np.sqrt(np.square(list(_WALKS)) @ weights)
    return mean, variance, rms_step, covariance[:, -SHARED:, -SHARED:]


def _decay_rate(shared: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1/T2* and its standard error. If the coherence is above 1/e at the horizon, the mean rate up to there."""
    decayed = np.abs(coherence(shared, _TIMES)) < 1 / np.e
    has_decayed = decayed.any(axis=1)
    time = _TIMES[np.where(has_decayed, decayed.argmax(axis=1), -1)][:, None]

    def exponent(parameters: np.ndarray, times: np.ndarray = time) -> np.ndarray:
        return np.asarray(-np.log(np.abs(coherence(parameters, times)[:, 0]).clip(1e-300)))

    small = 1e-6
    reached = exponent(shared)
    local_slope = (reached - exponent(shared, time * (1 - small))) / small
    slope = np.where(has_decayed, local_slope, reached).clip(1e-9)
    gradient = np.stack([(exponent(shared + small * unit) - reached) / small for unit in np.eye(SHARED)], axis=1)
    rate = np.where(has_decayed, 1 + (reached - 1) / slope, reached) / time[:, 0]
    sigma = np.sqrt(propagated_variance(gradient[:, None], covariance)[:, 0].clip(0))
    return rate, sigma * np.where(has_decayed, 1 / slope, 1) / time[:, 0]


def _gain_over_one_line(best: Hypotheses, fringes: Fringes) -> np.ndarray:
    """How much lower χ² is than for a single line. A slow beat and a Gaussian decay differ only in the tail."""
    parameters = best.parameters.copy()
    parameters[:, GAUSSIAN] += parameters[:, SPLITTING] ** 2 / 2
    start = Hypotheses(parameters, best.jumps, np.zeros_like(best.asymmetric))
    single, _ = fit(start, fringes, beats=False)
    return np.asarray(chi_squared(single.parameters, fringes) - chi_squared(best.parameters, fringes))


def spectrum_of(fits: Hypotheses, costs: np.ndarray, fringes: Fringes, horizon: int) -> Spectrum:
    """From the fits (rows, fits), with the lowest of their ``costs`` first. The weights allow for excess scatter."""
    best = fits[:, 0]
    period = 2 * np.pi * horizon
    frequency, variance, walk, covariance = _average_over_walks(best, fringes)
    shared = best.parameters[:, -SHARED:]
    squares, freedom = misfit(best, fringes)

    distances = (fits.parameters[..., LATEST] - best.parameters[:, LATEST, None] + period / 2) % period - period / 2
    # A second line that is too weak to see would move the mean frequency, but is no alias of the line that is seen.
    excess = np.where(fits.asymmetric & ~best.asymmetric[:, None], np.inf, costs - costs[:, :1])
    distinct = distances**2 > _DISTINCT**2 * variance[:, None]
    nearby_weights = np.where(distinct, 0, np.exp(-excess / 2))
    variance = variance + (nearby_weights * distances**2).max(axis=1) / 2
    total = fringes.weights.sum(axis=(1, 2), keepdims=True).clip(1e-30)
    level = (fringes.weights * fringes.values).sum(axis=(1, 2), keepdims=True) / total
    frequency = (frequency + period / 2) % period - period / 2
    has_alias = (distinct & (excess < _ALIAS_COST)).any(axis=1)
    constant_squares = (fringes.weights * (fringes.values - level) ** 2).sum(axis=(1, 2))
    has_fringe = constant_squares - squares > _NO_FRINGE_COST
    in_range = np.abs(frequency) < _MAX_PHASE * horizon
    resolved = ~has_alias & has_fringe & (freedom > _MIN_REDUNDANCY) & in_range

    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).clip(0))
    splitting = shared[:, SPLITTING]
    split = resolved & (splitting > np.maximum(_SPLITTING_SIGNIFICANCE * errors[:, SPLITTING], np.pi / 2))
    if split.any():
        split[split] = _gain_over_one_line(best[split], fringes[split]) > _SPLITTING_SIGNIFICANCE**2
    decay, sigma_decay = _decay_rate(shared, covariance)
    return Spectrum(
        frequency=frequency,
        sigma=np.where(resolved, np.sqrt(variance), np.nan),
        contrast=shared[:, CONTRAST],
        sigma_contrast=errors[:, CONTRAST],
        decay=decay,
        sigma_decay=sigma_decay,
        splitting=np.where(split, 2 * splitting, np.nan),
        sigma_splitting=np.where(split, 2 * errors[:, SPLITTING], np.nan),
        walk=walk,
        mismatch=np.zeros(len(best)),
    )

"""The global search for the modes of the posterior, by MAP fits from many starting points.

    p(θ | recent jobs) ≈ Σ_h w_h·N(θ̂_h, Σ_h),    w_h ∝ the evidence of local optimum h

The previous modes are always refitted. Fits also start from the best frequencies of a scan, if there are delays, and
from random points while the best fit is poor or could be an accident.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation import aliasing
from qfd_qiskit.controllers.learning.estimation.map_fit import MAX_ITERATIONS, fit_map, full_posterior
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements, ResidualSums
from qfd_qiskit.controllers.learning.estimation.model_selection import select_model
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture, merge
from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.model.parameters import DECAY

_STARTS = 10  # random starting points, and as many for each further frequency
_START_SCALES = (0.3, 1.0, 0.5, 1.5, 0.7, 2.5)  # of random starting points, in the prior's standard deviations
_TEMPERING = 0.01**2  # the least variance of an estimate during the search, which smooths χ² for precise data
_REDUNDANCY_TO_TRUST = 6  # estimates beyond those that a fit uses up, from which a good fit is no accident
_SCAN_DECAY = 1.0  # the decay exponent that the first frequency scan assumes
_SCAN_STARTS = 5  # the best minima of a scan, from which fits start
_LENGTH_RATIO = 3  # between the sequence lengths that enter a fit one after another
_NOISE_ITERATIONS = 4
_NOISE_TOLERANCE = 0.2  # the change in the logarithm of a variance that calls for another fit


@dataclass(frozen=True)
class _Fitter:
    """Fits of one model to the same data under the same noise."""

    model: Model
    data: Measurements
    noise: ExcessNoise

    def __getitem__(self, rows: np.ndarray) -> "_Fitter":
        return _Fitter(self.model, self.data[rows], self.noise[rows])

    def refit(self, modes: Mixture) -> Mixture:
        used = np.isfinite(modes.log_evidence)
        fits = fit_map(self.model, self.data, self.noise, modes.mean, modes.prior_std, used=used)
        return merge(self.model.layout, fits)

    def add(self, modes: Mixture, starts: np.ndarray, prior_std: np.ndarray) -> Mixture:
        """The modes, and any others that fits from the starting points (B, S, K) find."""
        return merge(self.model.layout, modes, fit_map(self.model, self.data, self.noise, starts, prior_std))

    def add_aliases(self, modes: Mixture, thetas: np.ndarray, prior_std: np.ndarray) -> Mixture:
        """The modes, and those at the best frequencies of a scan about the parameters (B, K)."""
        return self.add(modes, aliasing.best_frequencies(self.model, thetas, self.data, _SCAN_STARTS), prior_std)

    def residual_sums(self, modes: Mixture) -> ResidualSums:
        predicted, jacobian = self.model.linearise(modes.best.mean, *self.data.sequences)
        return self.data.residual_sums(self.data.residuals(predicted), jacobian, modes.best.covariance, self.noise)

    def reselect(self, modes: Mixture) -> Mixture:
        """The modes, and the best one refitted with the optional blocks that the data now support."""
        best = modes.best
        mean, covariance = full_posterior(self.model, self.data, self.noise, best.mean)
        selected = select_model(self.model.layout, mean, covariance)
        rows = np.flatnonzero((selected.prior_std != best.prior_std).any(axis=1))
        if len(rows):
            modes[rows] = self[rows].add(modes[rows], best.mean[rows, None], selected.prior_std[rows, None])
        return modes


def _random_starts(model: Model, streams: RandomStreams) -> np.ndarray:
    """(B, S, K): drifts drawn from the prior at several scales."""
    count = _STARTS * max(1, len(model.delay_terms))
    starts = np.zeros((len(streams.keys), count, model.layout.size))
    drift = model.layout.time_varying
    scales = np.resize(_START_SCALES, count)[:, None] * model.layout.base_std[drift]
    starts[..., drift] = streams.normal("fit starts", *scales.shape) * scales
    return starts


def _continuation(fitter: _Fitter, starts: np.ndarray, streams: RandomStreams) -> np.ndarray:
    """Starting points moved by fits to ever longer sequences, since short ones have few aliases.

    After each length, the worse half of the points is drawn again from the fits of the better half.
    """
    model = fitter.model
    half = starts.shape[1] // 2
    for power in range(int(np.log(model.horizon) / np.log(_LENGTH_RATIO)), 0, -1):
        length = math.ceil(model.horizon / _LENGTH_RATIO**power)
        data = fitter.data.up_to(length)
        fits = fit_map(model, data, fitter.noise, starts, model.layout.base_std, MAX_ITERATIONS // 3)
        best_first = np.argsort(-fits.log_evidence, axis=1, kind="stable")
        fits = fits[np.arange(len(fits))[:, None], best_first]
        starts = np.hstack([fits.mean[:, :-half], fits[:, :half].sample(streams, half)])
    return starts


def _explore(fitter: _Fitter, previous: Mixture, streams: RandomStreams) -> Mixture:
    model = fitter.model
    layout = fitter.model.layout
    modes = fitter.refit(previous)
    if model.has_delays:  # a fit on an alias distorts the other parameters to suit it, so this scan starts without them
        thetas = np.zeros_like(modes.best.mean)
        thetas[:, layout.delay] = modes.best.mean[:, layout.delay]
        thetas[:, DECAY] = np.log1p(_SCAN_DECAY)
        modes = fitter.add_aliases(modes, thetas, layout.base_std)
    sums = fitter.residual_sums(modes)
    unconfirmed = (sums.excess_noise().total > _TEMPERING / 4) | (sums.redundancy < _REDUNDANCY_TO_TRUST)
    rows = np.flatnonzero(unconfirmed)
    if len(rows):
        starts = _random_starts(model, streams[rows])
        if len(model.delay_terms) > 1:  # a scan searches only one frequency at a time
            starts = _continuation(fitter[rows], starts, streams[rows])
        modes[rows] = fitter[rows].add(modes[rows], starts, layout.base_std)
    modes = fitter.reselect(modes)  # a block that this includes can make another fringe the best
    return fitter.add_aliases(modes, modes.best.mean, modes.prior_std[:, :1]) if model.has_delays else modes


def _fit_noise(fitter: _Fitter, modes: Mixture) -> tuple[Mixture, ResidualSums]:
    """Alternate between estimating the excess noise from the best mode's residuals, and refitting under it."""
    sums = fitter.residual_sums(modes)
    shot = fitter.data.variances[:, 0].mean(axis=1)
    for _ in range(_NOISE_ITERATIONS):
        assumed = fitter.noise
        seen = sums.excess_noise()
        ratios = [
            (seen.independent + shot) / (assumed.independent + shot),
            (seen.common + shot) / (assumed.common + shot),
        ]
        changed = np.asarray(np.abs(np.log(ratios)).max(axis=0) > _NOISE_TOLERANCE)
        if not changed.any():
            break
        fitter = replace(fitter, noise=seen.where(changed, assumed))
        subset = fitter[changed]
        refitted = subset.reselect(subset.refit(modes[changed]))
        modes[changed] = refitted
        sums[changed] = subset.residual_sums(refitted)
    return modes, sums


def find_modes(
    model: Model, data: Measurements, noise: ExcessNoise, previous: Mixture, streams: RandomStreams
) -> tuple[Mixture, ResidualSums]:
    """The modes after one more job, which is the first of the data, and the residual sums of the best."""
    tempering = (_TEMPERING - data.variances[:, 0].mean(axis=1)).clip(0)
    fitter = _Fitter(model, data, replace(noise, independent=noise.independent + tempering))
    return _fit_noise(fitter, _explore(fitter, previous, streams))

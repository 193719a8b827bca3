"""Gaussian posteriors θ ~ N(mean, covariance), alone and as the modes of a mixture."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from qfd_qiskit.controllers.learning.batch import Batch, RandomStreams, diagonal, matvec, propagated_variance, transpose
from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.model.parameters import Layout

MAX_MODES = 4
_DISTINCT = 9.0  # the squared Mahalanobis distance from which two fits are different modes
_NEGLIGIBLE = 12.0  # the log odds against a mode beyond which it is dropped


@dataclass
class Posterior(Batch):
    mean: np.ndarray  # (B, K)
    covariance: np.ndarray  # (B, K, K)
    prior_std: np.ndarray  # (B, K) of the prior behind it, which tells which optional blocks the model includes

    def expected_cost(self, model: Model, inputs: np.ndarray) -> np.ndarray:
        """(B,): tr(E Σ Eᵀ), the V that the covariance Σ is expected to add to sequences (B, N, m) of full length."""
        jacobian = model.final_error(self.mean, inputs, np.full(len(inputs), model.horizon)).by_theta
        return propagated_variance(jacobian, self.covariance).sum(axis=1)

    def with_excluded_zeroed(self, layout: Layout) -> "Posterior":
        """A copy with the excluded blocks at exactly zero, and not just near it.

        Holds that should be equal are then planned equal, and a device compiles each of them once.
        """
        mean = self.mean.copy()
        for block in layout.optional:
            mean[~layout.includes(self.prior_std, block), block] = 0
        return Posterior(mean, self.covariance.copy(), self.prior_std.copy())


@dataclass
class Mixture(Posterior):
    """H local optima of each loop's posterior: every field has that axis second."""

    log_evidence: np.ndarray  # (B, H), and −∞ for an empty slot

    @classmethod
    def prior(cls, layout: Layout, rows: int) -> Self:
        std = np.tile(layout.base_std, (rows, MAX_MODES, 1))
        log_evidence = np.full((rows, MAX_MODES), -np.inf)
        log_evidence[:, 0] = 0
        return cls(np.zeros_like(std), std[..., None] ** 2 * np.eye(layout.size), std, log_evidence)

    @property
    def best(self) -> Posterior:
        """The first mode, which after ``merge`` is the most probable."""
        return Posterior(self.mean[:, 0], self.covariance[:, 0], self.prior_std[:, 0])

    @property
    def probabilities(self) -> np.ndarray:
        return np.asarray(softmax(self.log_evidence, axis=1))

    def sample(self, streams: RandomStreams, count: int) -> np.ndarray:
        """Parameters (B, count, K), stratified over the modes."""
        quantiles = (np.arange(count) + 0.5) / count
        cumulative = self.probabilities.cumsum(axis=1)
        mode_indices = (quantiles[:, None] > cumulative[:, None]).sum(axis=2)
        modes = self[np.arange(len(self))[:, None], mode_indices]
        normals = streams.normal("posterior samples", count, self.mean.shape[2])
        variances, axes = np.linalg.eigh(modes.covariance)
        offsets = matvec(axes, np.sqrt(variances.clip(0)) * matvec(transpose(axes), normals))
        return modes.mean + offsets


def merge(layout: Layout, first: Mixture, *others: Mixture) -> Mixture:
    """The most probable distinct modes among the mixtures, in descending order."""
    modes = first.joined(*others)
    loops = np.arange(len(modes))
    drift = layout.time_varying
    scores = modes.log_evidence
    scores = np.where(scores > scores.max(axis=1, keepdims=True) - _NEGLIGIBLE, scores, -np.inf)
    order = []
    kept = []
    for _ in range(MAX_MODES):
        top = scores.argmax(axis=1)
        order.append(top)
        kept.append(scores[loops, top])
        covariance = modes.covariance[loops, top][:, drift, drift].copy()
        diagonal(covariance)[:] += 1e-12
        offsets = transpose(modes.mean[..., drift] - modes.mean[loops, top, None, drift])
        squared_distances = (offsets * np.linalg.solve(covariance, offsets)).sum(axis=1)
        scores[squared_distances < _DISTINCT] = -np.inf
    chosen = modes[loops[:, None], np.transpose(order)]
    chosen.log_evidence = np.transpose(kept)
    return chosen

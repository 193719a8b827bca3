"""Estimates of V with the sequences that gave them, and the noise in them that shots do not explain.

A job is the current sequence and then pairs of probes, on either side of a plan. Most model mismatch raises both probes
of a pair alike, so that their difference still points to the target. The covariance of a pair is therefore modelled as

    diag(shot variances) + σ²_independent·I + σ²_common·[[1, 1], [1, 1]],

and the two excess variances are estimated from the residuals of the pairs' differences and sums, by their moments.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qfd_qiskit.controllers.learning.batch import Batch, propagated_variance

_SIGNIFICANCE = 2.0  # standard deviations by which residuals must exceed shot noise to count as excess noise
_GROSS_INDEPENDENT = 0.06**2
_GROSS_COMMON = 0.025**2


@dataclass
class ExcessNoise(Batch):
    """Variances beyond shot noise."""

    independent: np.ndarray  # (B,) of each estimate
    common: np.ndarray  # (B,) shared by the two probes of a pair

    @classmethod
    def none(cls, rows: int) -> Self:
        return cls(np.zeros(rows), np.zeros(rows))

    @property
    def total(self) -> np.ndarray:
        return self.independent + self.common

    @property
    def is_gross(self) -> np.ndarray:
        """(B,): whether it is so large that the fit has failed."""
        return (self.independent > _GROSS_INDEPENDENT) | (self.common > _GROSS_COMMON)


@dataclass
class ResidualSums(Batch):
    """Sums over pairs of probes, each (B, 2): for the pairs' differences, and for their sums."""

    squares: np.ndarray  # of a fit's residuals
    expected: np.ndarray  # what shot noise alone would give
    freedom: np.ndarray  # the degrees of freedom that the fit has left

    @property
    def redundancy(self) -> np.ndarray:
        """(B,): the number of estimates beyond those that the fit uses up."""
        return self.freedom.sum(axis=1)

    def excess_noise(self) -> ExcessNoise:
        freedom = self.freedom.clip(1)
        excess = (self.squares - self.expected) / freedom
        threshold = _SIGNIFICANCE * np.sqrt(2 / freedom) * (self.expected / freedom) * (1 + 2 / np.sqrt(freedom))
        significant = excess > threshold
        excess *= significant
        in_differences, in_sums = excess.T
        return ExcessNoise(independent=in_differences, common=(in_sums - in_differences).clip(0) / 2)


@dataclass
class Measurements(Batch):
    """J jobs of C sequences each, the newest first. An estimate that is absent has an infinite variance."""

    inputs: np.ndarray  # (B, J, C, N, m)
    lengths: np.ndarray  # (B, J, C)
    values: np.ndarray  # (B, J, C)
    variances: np.ndarray  # (B, J, C) from shot noise

    @classmethod
    def empty(cls, rows: int, jobs: int, sequences: int, shape: tuple[int, ...]) -> Self:
        size = (rows, jobs, sequences)
        return cls(np.zeros(size + shape), np.zeros(size, np.int64), np.zeros(size), np.full(size, np.inf))

    def push(self, job: "Measurements") -> None:
        """Put one job first, and drop the oldest."""
        for name, array in vars(self).items():
            array[:] = np.concatenate([vars(job)[name], array[:, :-1]], axis=1)

    def up_to(self, length: int) -> "Measurements":
        """With the estimates of longer sequences absent."""
        kept = self.lengths <= length
        return Measurements(
            self.inputs, np.where(kept, self.lengths, 0), self.values, np.where(kept, self.variances, np.inf)
        )

    @property
    def sequences(self) -> tuple[np.ndarray, np.ndarray]:
        """The inputs (B, J·C, N, m) and the lengths (B, J·C), as a model takes them."""
        return self.inputs.reshape(len(self), -1, *self.inputs.shape[3:]), self.lengths.reshape(len(self), -1)

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        """(B, J·C): the estimates less a model's prediction."""
        return self.values.reshape(predicted.shape) - predicted

    def whiten(self, columns: np.ndarray, noise: ExcessNoise) -> np.ndarray:
        """L⁻¹·columns (B, J·C, k), where L·Lᵀ is the covariance of the estimates."""
        independent = noise.independent[:, None, None]
        common = noise.common[:, None, None]
        variances = self.variances + independent + common
        result = columns.reshape(*self.values.shape, -1).copy()
        if common.any():
            regression = common / variances[:, :, 1::2]
            result[:, :, 2::2] -= regression[..., None] * result[:, :, 1::2]
            variances[:, :, 2::2] -= regression * common
        result /= np.sqrt(variances)[..., None]
        return result.reshape(columns.shape)

    def residual_sums(
        self, residuals: np.ndarray, jacobian: np.ndarray, covariance: np.ndarray, noise: ExcessNoise
    ) -> ResidualSums:
        """Of a fit with the residuals (B, J·C), the Jacobian (B, J·C, K) and the posterior covariance (B, K, K)."""
        shot = (self.variances[:, :, 1::2] + self.variances[:, :, 2::2]) / 2
        present = np.isfinite(shot)
        residuals = residuals.reshape(self.values.shape)
        shot = np.where(present, shot, 1)
        jacobian = jacobian.reshape(*residuals.shape, -1)
        sums = []
        for sign, excess in [(-1, noise.independent), (1, noise.independent + 2 * noise.common)]:
            residual = residuals[:, :, 1::2] + sign * residuals[:, :, 2::2]
            slope = jacobian[:, :, 1::2] + sign * jacobian[:, :, 2::2]
            leverage = propagated_variance(slope, covariance[:, None]) / 2 / (shot + excess[:, None, None])
            freedom = present * (1 - leverage).clip(0)
            squares = present * residual**2 / 2
            expected = freedom * shot
            sums.append([terms.sum(axis=(1, 2)) for terms in (squares, expected, freedom)])
        return ResidualSums(*np.moveaxis(np.array(sums), 0, 2))

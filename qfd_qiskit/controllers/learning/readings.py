"""Estimates of V with the sequences that gave them, and the noise in them that shots do not explain.

A job is the kept sequence and then pairs of probes, set either side of a plan. Most of what a model gets wrong lifts
both probes of a pair alike, so that their difference still says truly which way the target lies. Noise is therefore
of two kinds: ``scatter``, a variance of each estimate, and ``common``, one that a pair shares.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning.rows import Rows

LEAST_ERROR = 1e-4  # that an estimate is credited with, since a linearised fit cannot use more
_CHANCE = 2.0  # standard deviations by which residuals must exceed the shots' noise to count as more


@dataclass
class Readings(Rows):
    """J jobs of C sequences each. A job that is not there has an infinite variance."""

    inputs: np.ndarray  # (B, J, C, N, m)
    lengths: np.ndarray  # (B, J, C)
    values: np.ndarray  # (B, J, C)
    variances: np.ndarray  # (B, J, C)

    @classmethod
    def empty(cls, rows: int, jobs: int, circuits: int, shape: tuple[int, ...]) -> "Readings":
        size = (rows, jobs, circuits)
        return cls(np.zeros(size + shape), np.zeros(size, np.int64), np.zeros(size), np.full(size, np.inf))

    def push(self, job: "Readings") -> None:
        """Put one job first, and drop the oldest."""
        for name, array in vars(self).items():
            array[:] = np.concatenate([getattr(job, name), array[:, :-1]], axis=1)

    def without(self, dropped: np.ndarray) -> "Readings":
        return Readings(self.inputs, self.lengths * ~dropped, self.values, np.where(dropped, np.inf, self.variances))

    @property
    def count(self) -> np.ndarray:
        return np.isfinite(self.variances).sum(axis=(1, 2))

    @property
    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """The inputs (B, J·C, N, m) and the lengths (B, J·C), as a model takes them."""
        return self.inputs.reshape(len(self), -1, *self.inputs.shape[3:]), self.lengths.reshape(len(self), -1)

    def whitened(self, columns: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Columns (B, J·C, k), mixed so that under the noise (B, 2) the estimates' errors are independent and 1."""
        scatter, common = noise[:, 0, None, None], noise[:, 1, None, None]
        variances, result = self.variances + scatter + common, columns.reshape(*self.values.shape, -1).copy()
        if common.any():
            share = common / variances[:, :, 1::2]
            result[:, :, 2::2] -= share[..., None] * result[:, :, 1::2]
            variances[:, :, 2::2] -= share * common
        result /= np.sqrt(variances)[..., None]
        return result.reshape(columns.shape)

    def tally(self, residuals: np.ndarray, slopes: np.ndarray, covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """(B, 2, 3) for the pairs' differences and their sums: the squared residuals of a fit, what shots explain of
        them, and the degrees of freedom that the fit has left.
        """
        shots = (self.variances[:, :, 1::2] + self.variances[:, :, 2::2]) / 2
        present, residuals = np.isfinite(shots), residuals.reshape(self.values.shape)
        shots, slopes, totals = np.where(present, shots, 1), slopes.reshape(*residuals.shape, -1), []
        for sign, more in [(-1, noise[:, 0]), (1, noise[:, 0] + 2 * noise[:, 1])]:
            residual, slope = (each[:, :, 1::2] + sign * each[:, :, 2::2] for each in (residuals, slopes))
            explained = ((slope @ covariance[:, None]) * slope).sum(axis=-1) / 2
            freedom = present * (1 - explained / (shots + more[:, None, None])).clip(0)
            totals.append([each.sum(axis=(1, 2)) for each in (present * residual**2 / 2, freedom * shots, freedom)])
        return np.moveaxis(np.array(totals), 2, 0)


def noise_from(tally: np.ndarray) -> np.ndarray:
    """(B, 2): the scatter and the common variance that a tally shows."""
    squares, shots, freedom = np.moveaxis(tally, 2, 0)
    freedom = freedom.clip(1)
    excess = (squares - shots) / freedom
    excess *= excess > _CHANCE * np.sqrt(2 / freedom) * (shots / freedom) * (1 + 2 / np.sqrt(freedom))
    return np.stack([excess[:, 0], (excess[:, 1] - excess[:, 0]).clip(0) / 2], axis=1)

"""One job's results, in the scale in which each check is modelled, and split by symmetry.

A failure probability p is modelled as y = −ln(1 − 2p)/2, in which independent errors add. Above ``KNEE`` the map
continues as a straight line, so that rates of 1/2 and more stay finite. Any other check has y = p. The map does not
change what is minimised, since each check's weight is multiplied by dp/dy.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.local.design import JobSize

KNEE = 0.35
KNEE_LEVEL = -np.log1p(-2 * KNEE) / 2
PLATEAU = 0.1  # the share of a quadratic's variance, below which a check counts as saturated


@dataclass(frozen=True)
class Responses:
    """The responses y of C checks to P pairs of sets.

    Attributes:
        odd: (C, P) (y₊ − y₋)/2, which is gᵀd for the offset d.
        even: (C, P) (y₊ + y₋)/2, which is y₀ + dᵀHd/2.
        centre: (C,) the mean of the unprobed sets, which is y₀.
        scatter: (C,) the sample variance of the unprobed sets.
        stated: (C,) the mean variance of one set, from the standard errors given.
        additive: (C,) whether the check is modelled as a failure probability.
        bounded: Whether the checks are probabilities, even those that are too high to be modelled as such.
        size: The numbers of sets.
    """

    odd: np.ndarray
    even: np.ndarray
    centre: np.ndarray
    scatter: np.ndarray
    stated: np.ndarray
    additive: np.ndarray
    bounded: bool
    size: JobSize

    @property
    def slopes(self) -> np.ndarray:
        """(C,) dp/dy at the mean of the probed sets."""
        slopes = np.exp(-2 * np.clip(self.even.mean(axis=1), 0, KNEE_LEVEL))
        return np.where(self.additive, slopes, 1.0)

    @property
    def shifts(self) -> np.ndarray:
        """(C,) the mean change by the probes."""
        return self.even.mean(axis=1) - self.centre

    @property
    def shift_variance(self) -> float:
        """The variance of that, in units of a pair's."""
        return 2 / self.size.unprobed + 1 / self.size.pairs

    def saturated(self, spread: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """(C,) whether the probes took a check to a plateau, where no quadratic describes it.

        ``spread`` (C,) is the relative variance over the pairs of |u|², and so about that of a quadratic's shift.
        """
        shifts = self.shifts
        significant = shifts**2 > 25 * noise * self.shift_variance
        level = self.even.var(axis=1) < PLATEAU * spread * shifts**2
        return significant & (level | (self.additive & (shifts > KNEE_LEVEL)))


def split(rates: np.ndarray, errors: np.ndarray, additive: np.ndarray, bounded: bool, size: JobSize) -> Responses:
    """Split (sets, C) rates. ``additive`` (C,) marks the checks that are modelled as failure probabilities."""
    values = rates
    if additive.any():
        below = np.clip(rates, 0, KNEE) * additive  # 0 leaves a check as it is
        contrast = 1 - 2 * below
        values = (rates - below) / contrast - np.log(contrast) / 2
        errors = errors / contrast
    plus = values[0 : 2 * size.pairs : 2]
    minus = values[1 : 2 * size.pairs : 2]
    unprobed = values[2 * size.pairs :]
    return Responses(
        odd=np.ascontiguousarray((plus - minus).T / 2),
        even=np.ascontiguousarray((plus + minus).T / 2),
        centre=unprobed.mean(axis=0),
        scatter=unprobed.var(axis=0, ddof=1),
        stated=np.einsum("sc,sc->c", errors, errors) / size.sets,
        additive=additive,
        bounded=bounded,
        size=size,
    )


def are_probabilities(rates: np.ndarray) -> bool:
    return bool(rates.min() >= 0 and rates.max() <= 1)

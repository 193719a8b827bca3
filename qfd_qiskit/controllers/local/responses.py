"""One job's results, in the scale in which each check is modelled, and split by symmetry.

A failure probability p is modelled as y = −ln(1 − 2p)/2, in which independent errors add. Above ``KNEE`` the map
continues as a straight line, so that rates of 1/2 and more stay finite. Any other check has y = p. The map does not
change what is minimised, since each check's weight is multiplied by dp/dy.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.local.design import JobSize

KNEE = 0.35


@dataclass(frozen=True)
class Responses:
    """The responses y of C checks to P pairs of sets.

    Attributes:
        odd: (C, P) (y₊ − y₋)/2, which is gᵀd for the offset d.
        even: (C, P) (y₊ + y₋)/2, which is y₀ + dᵀHd/2.
        centre: (C,) the mean of the unprobed sets, which is y₀.
        scatter: (C,) the sample variance of the unprobed sets.
        stated: (C,) the mean variance of one set, from the standard errors given.
        size: The numbers of sets.
    """

    odd: np.ndarray
    even: np.ndarray
    centre: np.ndarray
    scatter: np.ndarray
    stated: np.ndarray
    size: JobSize


def split(rates: np.ndarray, errors: np.ndarray, additive: np.ndarray, size: JobSize) -> Responses:
    """Split (sets, C) rates. ``additive`` (C,) marks the checks that are modelled as failure probabilities."""
    below = np.clip(rates, 0, KNEE)
    slopes = np.where(additive, 1 / (1 - 2 * below), 1.0)
    values = np.where(additive, -np.log1p(-2 * below) / 2 + slopes * (rates - below), rates)
    plus = values[0 : 2 * size.pairs : 2]
    minus = values[1 : 2 * size.pairs : 2]
    unprobed = values[2 * size.pairs :]
    return Responses(
        odd=((plus - minus) / 2).T,
        even=((plus + minus) / 2).T,
        centre=unprobed.mean(axis=0),
        scatter=unprobed.var(axis=0, ddof=1),
        stated=np.mean((slopes * errors) ** 2, axis=0),
        size=size,
    )


def rate_slopes(levels: np.ndarray, additive: np.ndarray) -> np.ndarray:
    """(C,) dp/dy at the levels y."""
    slopes = np.maximum(np.exp(-2 * np.maximum(levels, 0)), 1 - 2 * KNEE)
    return np.where(additive, slopes, 1.0)


def are_probabilities(rates: np.ndarray) -> bool:
    return bool(rates.min() >= 0 and rates.max() <= 1)

"""The recorded data of one loop, which are all that the fit sees."""

from dataclasses import dataclass

import numpy as np

MIN_STEPS = 8  # fewer do not constrain the precession angle


@dataclass(frozen=True)
class History:
    """One loop's N steps. The probes come in pairs, in the order +, −, +, −, …"""

    probes: np.ndarray  # (N, 2p, m)
    values: np.ndarray  # (N, 1 + 2p) estimates of V: without a probe, and then after each probe
    variances: np.ndarray  # (N, 1 + 2p) from shot noise
    inputs: np.ndarray  # (N, m) chosen after each step


def moving_average(values: np.ndarray, half_width: int) -> np.ndarray:
    """Average along the first axis, over ``half_width`` steps on either side or as many as there are."""
    sums = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    steps = np.arange(len(values))
    first = (steps - half_width).clip(0)
    last = (steps + half_width + 1).clip(max=len(values))
    return ((sums[last] - sums[first]).T / (last - first)).T

"""The bias for two directions, marginalised over the precession angle and the damping rate.

At each grid point k the bias is normal, so its posterior is a Gaussian mixture:

    p(b) = Σ_k p(k | data)·N(b; b_k, σ_k²).

The estimate is its mean. The uncertainty is the least σ for which ±σ, ±2σ and ±3σ contain 68%, 95% and 99% of it. The
peak at φ = 0 is narrow and can contain 68% by itself, so the first condition alone would hide a competing angle.
"""

import numpy as np
from scipy.special import ndtr

from qfd_qiskit.analysis.bias.precession import AngleScan

_CREDIBLE_LEVELS = {1: 0.6827, 2: 0.9545, 3: 0.99}  # the probability that so many σ must contain


def marginalise_angle(scan: AngleScan) -> tuple[np.ndarray, np.ndarray]:
    """Return the bias (r,) and its uncertainty (r,)."""
    weights = np.exp((scan.deviances.min() - scan.deviances) / 2)
    weights /= weights.sum()
    biases = scan.parameters[:, : scan.variances.shape[1]]
    sigmas = np.sqrt(scan.variances)
    mean = weights @ biases
    offsets = biases - mean
    multiples = np.array(list(_CREDIBLE_LEVELS), float)[:, None]
    levels = np.array(list(_CREDIBLE_LEVELS.values()))[:, None]
    low = sigmas.min(axis=0) / 2
    high = np.abs(offsets).max(axis=0) + 2 * sigmas.max(axis=0)
    for _ in range(20):  # bisection of log σ, for all directions and levels at once
        middle = np.sqrt(low * high)
        half_widths = (multiples * middle)[:, None]
        contained = weights @ (ndtr((offsets + half_widths) / sigmas) - ndtr((offsets - half_widths) / sigmas))
        wide_enough = (contained >= levels).all(axis=0)
        low = np.where(wide_enough, low, middle)
        high = np.where(wide_enough, middle, high)
    return mean, high

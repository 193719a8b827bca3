"""The score interval for the mean of outcomes with several values, which is Wilson's interval if there are two.

It contains the mean of every distribution q that Pearson's test accepts, Σ_s n Σ_k (p_sk − q_sk)²/q_sk ≤ z², where p
are the frequencies of n shots in each of S settings. Such a q may give weight to an outcome that was never seen, so
the interval allows for a rare outcome with an extreme value, which the sample variance misses.

With x_sk the outcome values less their setting's sample mean, Lagrange duality bounds the upper arm by

    S·D − (Σ_sk p_sk √(D − x_sk))² / (S + z²/n)    for every D ≥ max x.

The least of these bounds is the arm for one setting, and is close to it for several.
"""

import numpy as np

from qfd_qiskit.loop.estimation import Z95

# Where D is tried, as fractions of the way from max x to that plus the optimum for normal errors. Any D gives a bound.
_TRIALS = np.linspace(0, 1, 9) ** 1.5


def _upper_arm(frequencies: np.ndarray, deviations: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    settings = frequencies.shape[1]
    normal_optimum = np.sqrt((frequencies * deviations**2).sum(axis=(1, 2)) / threshold) / 2
    trials = deviations.max(axis=(1, 2)) + _TRIALS[:, None] * normal_optimum
    roots = np.einsum("bsk,tbsk->tb", frequencies, np.sqrt(trials[..., None, None] - deviations))
    return np.asarray((settings * trials - roots**2 / (settings + threshold)).min(axis=0).clip(0))


def score_arms(counts: np.ndarray, shots: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the 95% limits (B,) lie below and above the estimate, for counts (B, S, K) and values (B or 1, S, K)."""
    frequencies = counts / shots[:, None, None]
    threshold = Z95**2 / shots
    deviations = table - (frequencies * table).sum(axis=-1, keepdims=True)
    return _upper_arm(frequencies, -deviations, threshold), _upper_arm(frequencies, deviations, threshold)

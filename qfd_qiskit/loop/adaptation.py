"""Adaptive shot counts and observable weights for the next job, chosen from past estimates alone."""

import numpy as np

COUNTS_TO_RESOLVE = 16  # expected failures per estimate of V, which gives a relative error of 25%
_SMALL_VIOLATION = 0.02  # added to every violation, so that smaller ones hardly change the weights


def next_shots(
    shots: np.ndarray, value: np.ndarray, previous: np.ndarray, error: np.ndarray, min_shots: int, max_shots: int
) -> np.ndarray:
    """Enough shots to resolve V, and at least twice the previous count while the change in V is within its noise."""
    enough = COUNTS_TO_RESOLVE / value.clip(1 / shots)
    unresolved = (np.abs(value - previous) < 2 * error) & (value < 0.5)
    wanted = np.where(unresolved, np.maximum(enough, 2 * shots), enough)
    return wanted.clip(min_shots, max_shots).astype(np.int64)


def next_weights(base: np.ndarray, violations: np.ndarray) -> np.ndarray:
    """Weights (B, terms) that favour the terms with the largest measured violations (B, terms).

    Each weight stays between half and twice its base value, so V keeps its zero and most of its curvature. Near the
    target, where violations are much less than 0.02, the weights return to the base values.
    """
    regularised = violations.clip(0) + _SMALL_VIOLATION
    relative = regularised / (regularised @ base)[:, None]
    weights = base * relative.clip(2**-0.5, 2**0.5)
    return weights / weights.sum(axis=1, keepdims=True)

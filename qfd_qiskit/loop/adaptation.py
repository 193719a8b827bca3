"""Choices made for the next job from past estimates alone: its shots, and the observable's weights."""

import numpy as np

COUNTS_TO_RESOLVE = 16  # failures wanted in an estimate of V, for a relative error of a quarter


def next_shots(
    shots: np.ndarray, value: np.ndarray, previous: np.ndarray, error: np.ndarray, least: int, most: int
) -> np.ndarray:
    """Enough shots to resolve V, and twice the last count while V's change is lost in its noise."""
    enough = COUNTS_TO_RESOLVE / value.clip(1 / shots)
    unresolved = (np.abs(value - previous) < 2 * error) & (value < 0.5)
    return np.where(unresolved, np.maximum(enough, 2 * shots), enough).clip(least, most).astype(np.int64)


def next_weights(base: np.ndarray, violations: np.ndarray) -> np.ndarray:
    """Weights (B, terms) that lean towards the terms last seen to be most violated, (B, terms).

    Each stays between half and twice its base weight, so V keeps its zero and most of its curvature. Near the
    target, where violations are small against 0.02, the weights return to the base.
    """
    softened = violations.clip(0) + 0.02
    weights = base * (softened / (softened @ base)[:, None]).clip(2**-0.5, 2**0.5)
    return weights / weights.sum(axis=1, keepdims=True)

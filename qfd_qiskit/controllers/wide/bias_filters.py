"""A bank of Kalman filters for each direction's ideal input w and its bias b.

The ideal input is the one that would reach the target in one hold. After a hold with the input u it is w − u + b, since
the drift acts again. The filters differ in how fast they expect w and b to change otherwise, and are averaged with
weights from their recent likelihoods: those of the direction itself, and those of all directions as a prior.
"""

import numpy as np
from scipy import special

# Each filter's process noise of w and of b, in units of a measurement's variance.
_INPUT_NOISE, _BIAS_NOISE = np.array(
    [(0, 0), (0, 1e-4), (0, 3e-3), (0, 0.1), (0, 3), (0, 100), (0.1, 0), (3, 0), (100, 0)]
).T[:, :, None]
_SCORE_MEMORY = 0.95
_POOLED_DIRECTIONS = 20  # the most that count as independent evidence for the prior


class BiasFilters:
    """F filters for each of r directions, in each of B loops. All arrays are (B, F, r).

    Args:
        loops: B.
        prior: (r,) the variance of w and of b before any measurement.
    """

    state_fields = ("input", "bias", "input_variance", "covariance", "bias_variance", "scores")

    def __init__(self, loops: int, prior: np.ndarray) -> None:
        shape = (loops, len(_BIAS_NOISE), len(prior))
        self.input = np.zeros(shape)
        self.bias = np.zeros(shape)
        self.input_variance = np.broadcast_to(2 * prior, shape).copy()  # w is the initial error plus b
        self.covariance = np.broadcast_to(prior, shape).copy()
        self.bias_variance = self.covariance.copy()
        self.scores = np.zeros(shape)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """(B, r) the weighted mean over the filters."""
        pooled = min(_POOLED_DIRECTIONS, self.scores.shape[2]) - 1
        weights = special.softmax(self.scores + pooled * np.median(self.scores, axis=2, keepdims=True), axis=1)
        return np.asarray((weights * values).sum(axis=1))

    def bias_estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """(B, r) b, and its variance, which includes the disagreement among the filters."""
        bias = self.mean(self.bias)
        return bias, self.mean(self.bias_variance + (self.bias - bias[:, None]) ** 2)

    def update(self, measured: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Take a measurement (B, r) of w, and return the gain (B, r) on it."""
        innovation = measured[:, None] - self.input
        total = self.input_variance + variance[:, None]
        log_likelihoods = -(innovation**2 / total + np.log(total)) / 2
        self.scores = _SCORE_MEMORY * self.scores + log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)
        gain = self.input_variance / total
        bias_gain = self.covariance / total
        self.input = self.input + gain * innovation
        self.bias = self.bias + bias_gain * innovation
        self.bias_variance = (self.bias_variance - bias_gain * self.covariance).clip(0)
        self.covariance = bias_gain * variance[:, None]
        self.input_variance = gain * variance[:, None]
        return self.mean(gain)

    def predict(self, applied: np.ndarray, variance: np.ndarray, model_variance: np.ndarray) -> None:
        """Advance by a hold of the inputs ``applied``, whose effect is known to ``model_variance``. All are (B, r)."""
        noise = variance[:, None]
        self.bias_variance = self.bias_variance + _BIAS_NOISE * noise
        self.input = self.input - applied[:, None] + self.bias
        added = _INPUT_NOISE * noise + model_variance[:, None]
        self.input_variance = self.input_variance + 2 * self.covariance + self.bias_variance + added
        self.covariance = self.covariance + self.bias_variance

"""A bank of Kalman filters that follows each input's optimum θ*.

Each job measures θ* as the present value plus the Newton step, with the variance R. Every filter has a position and a
velocity, and its own process noise for each, in units of R. They range from a constant optimum to a fast drift. Their
predictions are averaged with weights from their recent squared errors: those of the input itself, and those of all
inputs as a prior. An innovation that is too large for the bank is a jump, and raises the variance of every filter.
"""

import numpy as np
from scipy import special

# The process noise of the position and of the velocity, in units of R.
MODELS = (
    *((noise, 0.0) for noise in (0.0, 1e-3, 1e-2, 0.05, 0.2, 1.0, 5.0)),
    *((0.0, noise) for noise in (1e-6, 2e-5, 2e-4, 1.5e-3, 0.01, 0.05, 0.25, 1.5)),
)
POSITION_NOISE, VELOCITY_NOISE = np.array(MODELS).T[:, :, None]
PERSISTENCE = 0.99  # of a velocity, per job
SCORE_MEMORY = 0.95
POOLED_INPUTS = 20  # the most inputs that count as independent evidence for the prior
OWN_PRIOR = 0.02  # the prior probability that an input drifts unlike the others
SCALE_MEMORY = 0.9
JUMP_SQUARE = 14.0  # the squared standard score from which one input's innovation is a jump
MODEL_ERROR = 0.3**2  # the variance that a move adds to the optimum, per squared length of that move


class DriftFilters:
    """M filters for each input. Covariances are in units of the latest R.

    Attributes:
        position, velocity: (M, inputs) the predictions for the next job.
        covariance: (3, M, inputs) of position, of position with velocity, and of velocity.
        scores: (M, inputs) discounted log likelihoods.
        weights: (M, inputs) of the filters in the average.
        scale: (inputs,) the observed variance of the innovations, relative to the predicted one.
    """

    def __init__(self, initial: np.ndarray) -> None:
        shape = (len(MODELS), len(initial))
        self.position = np.broadcast_to(initial, shape).copy()
        self.velocity = np.zeros(shape)
        self.covariance = np.zeros((3, *shape))
        self.scores = np.zeros(shape)
        self.weights = np.full(shape, 1 / len(MODELS))
        self.scale = np.ones(len(initial))

    def average(self, values: np.ndarray) -> np.ndarray:
        """(inputs,) the weighted mean of (M, inputs) values."""
        return np.einsum("mn,mn->n", self.weights, values)

    @property
    def relative_variance(self) -> np.ndarray:
        """(inputs,) the variance of the predicted optimum, in units of R."""
        return self.scale * self.average(self.covariance[0])

    def start(self, measured: np.ndarray, variance: np.ndarray) -> None:
        """Begin at the first (inputs,) measurement."""
        moved = measured - self.position
        self.position[:] = measured
        self.covariance[0] = 1 + MODEL_ERROR * moved**2 / variance
        self.covariance[2] = VELOCITY_NOISE**0.75
        self._predict()

    def update(self, measured: np.ndarray, variance: np.ndarray, precision_gain: np.ndarray) -> None:
        """Add a later measurement, whose precision is ``precision_gain`` times that of the one before."""
        self.covariance *= precision_gain
        innovations = measured - self.position
        expected = variance * (1 + self.average(self.covariance[0]))
        innovation = self.average(innovations)
        squares = innovation**2 / (self.scale * expected)
        jump = _jump(squares)
        self._weigh(innovations**2 / (self.scale * expected * np.maximum(1 + jump, squares / 4)))
        self.covariance[0] += jump * expected / variance
        self._rescale(np.minimum(squares / (1 + jump), 6))
        total = self.covariance[0] + 1
        position_gain, velocity_gain = self.covariance[:2] / total
        self.position += position_gain * innovations
        self.velocity += velocity_gain * innovations
        self.covariance[2] -= velocity_gain * self.covariance[1]
        self.covariance[:2] /= total
        self.covariance[0] += MODEL_ERROR * (position_gain * innovations) ** 2 / variance
        self._predict()

    def _weigh(self, squares: np.ndarray) -> None:
        self.scores = SCORE_MEMORY * self.scores - squares / 2
        self.scores -= self.scores.max(axis=0)
        pooled = self.scores.mean(axis=1, keepdims=True) * min(self.scores.shape[1], POOLED_INPUTS)
        prior = (1 - OWN_PRIOR) * special.softmax(pooled) + OWN_PRIOR / len(MODELS)
        weights = prior * np.exp(self.scores)
        self.weights = weights / weights.sum(axis=0)

    def _rescale(self, squares: np.ndarray) -> None:
        observed = self.scale * squares
        observed = (observed + observed.mean()) / 2
        self.scale = np.clip(SCALE_MEMORY * self.scale + (1 - SCALE_MEMORY) * observed, 0.25, 4)

    def _predict(self) -> None:
        position, mixed, velocity = self.covariance
        self.position += self.velocity
        self.velocity *= PERSISTENCE
        position += 2 * mixed + velocity + POSITION_NOISE + VELOCITY_NOISE / 3
        mixed[:] = PERSISTENCE * (mixed + velocity) + VELOCITY_NOISE / 2
        velocity[:] = PERSISTENCE**2 * velocity + VELOCITY_NOISE


def _jump(squares: np.ndarray) -> np.ndarray:
    """(inputs,) the variance of a jump in units of the expected one, from the innovations' squared standard scores."""
    own = np.where(squares > JUMP_SQUARE, squares - 1, 0)
    mean = np.minimum(squares, JUMP_SQUARE).mean()
    if mean > 1.3 + 5 * np.sqrt(2 / len(squares)):
        return np.maximum(own, mean - 1)
    return own

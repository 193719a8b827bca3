"""A bank of Kalman filters that follows the optimum θ* along each axis.

Each job measures θ* as the present value plus the Newton step, with the variance R. Every filter has a position x and
a velocity v, with x″ = −ω²(x − mean) + noise. The bank has random walks, drifts of nearly constant velocity, and
oscillations, each from weak to strong. Their predictions are averaged with weights from their recent squared errors:
those of the axis itself, and those of all axes as a prior. An innovation that is too large for the bank is a jump, and
raises the variance of every filter.
"""

import numpy as np
from scipy import special

from qfd_qiskit.controllers.local.axes import Rotation

# Each filter's process noise of position and of velocity, in units of R, and its ω in radians per job.
WALKS = [(noise, 0.0, 0.0) for noise in (0.0, 1e-3, 1e-2, 0.05, 0.2, 1.0, 5.0)]
RAMPS = [(0.0, noise, 0.0) for noise in (1e-6, 2e-5, 2e-4, 1.5e-3, 0.01, 0.05, 0.25, 1.5)]
WAVES = [(0.0, noise * rate**2, rate) for rate in 2 * np.pi / np.geomspace(8, 64, 8) for noise in (0.01, 0.15)]
POSITION_NOISE, VELOCITY_NOISE, FREQUENCY = np.array(WALKS + RAMPS + WAVES).T
FILTERS = len(FREQUENCY)
PERSISTENCE = 0.99  # of a velocity, per job
MEAN_JOBS = 100  # over which the mean of an oscillation is taken
SCORE_MEMORY = 0.95
POOLED_AXES = 20  # the most axes that count as independent evidence for the prior
OWN_PRIOR = 0.02  # the prior probability that an axis drifts unlike the others
SCALE_MEMORY = 0.9
SCALE_RANGE = (0.25, 4.0)
JUMP_SQUARE = 14.0  # the squared standard score from which one axis's innovation is a jump
MODEL_ERROR = 0.3**2  # the variance that a move adds to the optimum, per squared length of that move
MAX_VELOCITY_GAIN = 4.0  # on the variance of a velocity, when the measurements become more precise


def _transitions() -> tuple[np.ndarray, np.ndarray]:
    """One job's (M, 2, 2) maps F of (x, v), and the (M, 3, 3) maps P → FPFᵀ of the covariances (xx, xv, vv)."""
    a = np.cos(FREQUENCY)
    b = np.sinc(FREQUENCY / np.pi)
    c = -PERSISTENCE * FREQUENCY**2 * b
    d = PERSISTENCE * a
    of_state = np.array([[a, b], [c, d]])
    of_covariance = np.array([[a * a, 2 * a * b, b * b], [a * c, a * d + b * c, b * d], [c * c, 2 * c * d, d * d]])
    return of_state.transpose(2, 0, 1), of_covariance.transpose(2, 0, 1)


STATE_MAPS, COVARIANCE_MAPS = _transitions()
PROCESS_NOISE = np.column_stack([POSITION_NOISE + VELOCITY_NOISE / 3, VELOCITY_NOISE / 2, VELOCITY_NOISE])


class DriftFilters:
    """M filters for each axis. Covariances are in units of the latest R.

    Attributes:
        state: (M, 2, inputs) the predicted position and velocity in the next job.
        covariance: (M, 3, inputs) of position, of position with velocity, and of velocity.
        scores: (M, inputs) discounted log likelihoods.
        weights: (M, inputs) of the filters in the average.
        scale: (inputs,) the observed variance of the innovations, relative to the predicted one.
        mean: (inputs,) of the optimum over the last jobs.
    """

    state_fields = ("state", "covariance", "scores", "weights", "scale", "mean")

    def __init__(self, inputs: int) -> None:
        self.state = np.zeros((FILTERS, 2, inputs))
        self.covariance = np.zeros((FILTERS, 3, inputs))
        self.scores = np.zeros((FILTERS, inputs))
        self.weights = np.full((FILTERS, inputs), 1 / FILTERS)
        self.scale = np.ones(inputs)
        self.mean = np.zeros(inputs)

    @property
    def position(self) -> np.ndarray:
        """(inputs,) the predicted optimum."""
        return self._average(self.state[:, 0])

    @property
    def velocity(self) -> np.ndarray:
        """(inputs,) its change per job."""
        return self._average(self.state[:, 1])

    @property
    def relative_variance(self) -> np.ndarray:
        """(inputs,) its variance, in units of R."""
        return self.scale * self._average(self.covariance[:, 0])

    def shift(self, position: np.ndarray, velocity: np.ndarray) -> None:
        """Add these (inputs,) changes to every filter."""
        self.state += np.array([position, velocity])

    def rotate(self, rotation: Rotation) -> None:
        self.state = rotation.vector(self.state)
        self.mean = rotation.vector(self.mean)
        self.covariance = rotation.variance(self.covariance)
        self.scores = rotation.variance(self.scores)
        self.weights = rotation.variance(self.weights)
        self.scale = rotation.variance(self.scale)

    def start(self, measured: np.ndarray, variance: np.ndarray) -> None:
        """Begin at the first (inputs,) measurement."""
        self.state[:, 0] = measured
        self.covariance[:, 0] = 1 + MODEL_ERROR * measured**2 / variance
        self.covariance[:, 2] = VELOCITY_NOISE[:, None] ** 0.75  # about its steady state
        self._predict(0)

    def update(
        self, measured: np.ndarray, variance: np.ndarray, precision_gain: np.ndarray, active: np.ndarray, step: int
    ) -> None:
        """Add a later measurement. All arrays are (inputs,).

        Args:
            measured: The optimum.
            variance: R.
            precision_gain: The factor by which the gradient is more precise than in the job before.
            active: The probability that the axis has an effect. Only such axes are evidence on the drift.
            step: The job's number.
        """
        velocity_gain = np.minimum(precision_gain, MAX_VELOCITY_GAIN)
        self.covariance *= np.array([precision_gain, np.sqrt(precision_gain * velocity_gain), velocity_gain])
        active = active + 1e-9
        innovations = measured - self.state[:, 0]
        expected = 1 + self._average(self.covariance[:, 0])
        usual = self.scale * expected * variance
        squares = self._average(innovations) ** 2 / usual
        jump = _jump(squares, active)
        self._weigh(innovations**2 / (usual * np.maximum(1 + jump, squares / 4)), active)
        self._rescale(squares / (1 + jump), active)
        self.covariance[:, 0] += jump * expected
        self.state[:, 1] /= np.sqrt(1 + jump)  # a velocity from before a jump says little about the time after it
        self._correct(innovations, variance)
        self._predict(step)

    def _average(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("mn,mn->n", self.weights, values)

    def _weigh(self, squares: np.ndarray, active: np.ndarray) -> None:
        """Score all filters against the same variance, so that a wrong R does not favour a wrong gain."""
        self.scores = SCORE_MEMORY * self.scores - squares / 2
        self.scores -= self.scores.max(axis=0)
        pooled = (self.scores @ active) * min(1, POOLED_AXES / active.sum())
        prior = (1 - OWN_PRIOR) * special.softmax(pooled) + OWN_PRIOR / FILTERS
        weights = prior[:, None] * np.exp(self.scores)
        self.weights = weights / weights.sum(axis=0)

    def _rescale(self, squares: np.ndarray, active: np.ndarray) -> None:
        observed = self.scale * np.minimum(squares, JUMP_SQUARE / 2)
        observed = (observed + np.average(observed, weights=active)) / 2
        self.scale = np.clip(SCALE_MEMORY * self.scale + (1 - SCALE_MEMORY) * observed, *SCALE_RANGE)

    def _correct(self, innovations: np.ndarray, variance: np.ndarray) -> None:
        gains = self.covariance[:, :2] / (self.covariance[:, :1] + 1)
        changes = gains * innovations[:, None]
        self.state += changes
        self.covariance[:, 2] = np.maximum(self.covariance[:, 2] - gains[:, 1] * self.covariance[:, 1], 0)
        self.covariance[:, :2] = gains
        self.covariance[:, 0] += changes[:, 0] ** 2 * (MODEL_ERROR / variance)

    def _predict(self, step: int) -> None:
        self.mean += (self.position - self.mean) / min(step + 1, MEAN_JOBS)
        self.state[:, 0] -= self.mean
        self.state = STATE_MAPS @ self.state
        self.state[:, 0] += self.mean
        self.covariance = COVARIANCE_MAPS @ self.covariance
        self.covariance += PROCESS_NOISE[:, :, None]


def _jump(squares: np.ndarray, active: np.ndarray) -> np.ndarray:
    """(inputs,) the variance of a jump in units of the expected one, from the innovations' squared standard scores.

    A jump of one axis must be large to be seen. One of many axes shows in their mean.
    """
    own = np.where(squares > JUMP_SQUARE, squares - 1, 0) * active
    mean = np.average(np.minimum(squares, JUMP_SQUARE), weights=active)
    if mean > 1.3 + 5 * np.sqrt(2 / active.sum()):
        return np.maximum(own, mean - 1)
    return own

"""A bank of Kalman filters that follows the optimum θ* along each axis.

Each job measures θ* as the present value plus the Newton step, with the variance R. Every filter has a position x, a
velocity v and a displacement d from an unknown mean, with x″ = d″ = −ω²d + noise. The bank has random walks, drifts of
nearly constant velocity, and oscillations, each from weak to strong. All axes share an oscillation's ω, which a
frequency-locked loop adjusts. The predictions are averaged with weights from the filters' recent likelihoods: those on
the axis itself, and those on all axes as a prior. An innovation that is too large for the bank is a jump, and raises
the variance of every filter.
"""

import numpy as np
from scipy import special

from qfd_qiskit.controllers.local.axes import Rotation

FREQUENCIES = 2 * np.pi / np.geomspace(4, 300, 12)  # in radians per job
# Each filter's process noise of position and of velocity, in units of R, and its first ω.
WALKS = [(noise, 0.0, 0.0) for noise in (0.0, 2e-3, 0.01, 0.03, 0.1, 0.4, 3.0)]
RAMPS = [(0.0, noise, 0.0) for noise in (1e-6, 3e-5, 1e-3, 0.03, 1.0)]
WAVES = [(0.0, noise * rate**2, rate) for rate in FREQUENCIES for noise in (5e-4, 0.03)]
POSITION_NOISE, VELOCITY_NOISE, FIRST_FREQUENCY = np.array(WALKS + RAMPS + WAVES).T
FILTERS = len(FIRST_FREQUENCY)
AMPLITUDE_VARIANCE = 50.0  # the prior of an oscillation, in units of the first R
RAMP_VARIANCE = 0.1  # and of a steady drift per job
FIRST_VELOCITY_VARIANCE = np.where(FIRST_FREQUENCY > 0, AMPLITUDE_VARIANCE * FIRST_FREQUENCY**2, RAMP_VARIANCE)
FIRST_VELOCITY_VARIANCE[: len(WALKS)] = 0
LOCKING_GAIN = 0.7  # the relative change of ω per radian by which a job corrects the phase
LOCKING_RANGE = FREQUENCIES[0] / FREQUENCIES[1]  # the largest factor by which ω leaves its first value
SCORE_MEMORY = 0.95
MOTION_SCORE = -0.4  # the first score of a filter with a velocity, lest it take the first descent for drift
POOLED_AXES = 20  # the most axes that count as independent evidence for the prior
OWN_PRIOR = 0.1  # the prior probability that an axis drifts unlike the others
SCALE_MEMORY = 0.9
SCALE_RANGE = (0.25, 4.0)
JUMP_SQUARE = 22.0  # the squared standard score from which one axis's innovation is a jump
JUMP_SIGMAS = 4.0  # from which the recent innovations of all axes together are one
JUMP_MEMORY = 0.6  # the weight per job of earlier innovations in that test
MODEL_ERROR = 0.3**2  # the variance that a move adds to the optimum, per squared length of that move

# A covariance is kept as its elements xx, xv, xd, vv, vd and dd.
ROWS, COLUMNS = np.triu_indices(3)
XX, VV, DD = np.flatnonzero(ROWS == COLUMNS)
PROCESS_NOISE = np.outer(VELOCITY_NOISE, [1 / 3, 1 / 2, 1 / 3, 1, 1 / 2, 1 / 3])
PROCESS_NOISE[:, XX] += POSITION_NOISE


def transitions(frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One job's (M, 3, 3) maps F of (x, v, d), and the (M, 6, 6) maps P → FPFᵀ of the covariances."""
    cosine = np.cos(frequency)
    sinc = np.sinc(frequency / np.pi)
    of_state = np.zeros((len(frequency), 3, 3))
    of_state[:, 0, 0] = 1
    of_state[:, :, 1] = np.column_stack([sinc, cosine, sinc])
    of_state[:, :, 2] = np.column_stack([cosine - 1, -(frequency**2) * sinc, cosine])
    left = of_state[:, ROWS]
    right = of_state[:, COLUMNS]
    of_covariance = left[:, :, ROWS] * right[:, :, COLUMNS] + left[:, :, COLUMNS] * right[:, :, ROWS]
    of_covariance[:, :, ROWS == COLUMNS] /= 2
    return of_state, of_covariance


class DriftFilters:
    """M filters for each axis. Covariances are in units of the latest R.

    Attributes:
        state: (M, 3, inputs) the predicted x, v and d in the next job.
        covariance: (M, 6, inputs) of those.
        frequency: (M,) ω.
        scores: (M, inputs) discounted log likelihoods.
        weights: (M, inputs) of the filters in the average.
        scale: (inputs,) the observed variance of the innovations, relative to the predicted one.
        recent: (inputs,) the discounted sum of the innovations' standard scores since the last jump.
    """

    state_fields = ("state", "covariance", "frequency", "scores", "weights", "scale", "recent")

    def __init__(self, inputs: int) -> None:
        self.state = np.zeros((FILTERS, 3, inputs))
        self.covariance = np.zeros((FILTERS, len(ROWS), inputs))
        self.frequency = FIRST_FREQUENCY.copy()
        self.scores = np.zeros((FILTERS, inputs))
        self.scores[len(WALKS) :] = MOTION_SCORE
        self.weights = np.zeros((FILTERS, inputs))
        self.weights[: len(WALKS)] = 1 / len(WALKS)
        self.scale = np.ones(inputs)
        self.recent = np.zeros(inputs)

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
        return self.scale * self._average(self.covariance[:, XX])

    def shift(self, position: np.ndarray, velocity: np.ndarray) -> None:
        """Add these (inputs,) changes to every filter."""
        self.state[:, 0] += position
        self.state[len(WALKS) :, 1] += velocity

    def stop(self, axes: np.ndarray) -> None:
        """End all motion of the marked (inputs,) axes."""
        self.state[:, 1:, axes] = 0

    def rotate(self, rotation: Rotation) -> None:
        for index in range(FILTERS):  # one at a time, to save memory
            self.state[index] = rotation.vector(self.state[index])
            self.covariance[index] = rotation.variance(self.covariance[index])
        self.scores = rotation.variance(self.scores)
        self.weights = rotation.variance(self.weights)
        self.scale = rotation.variance(self.scale)
        self.recent = rotation.vector(self.recent)

    def start(self, measured: np.ndarray, variance: np.ndarray) -> None:
        """Begin at the first (inputs,) measurement."""
        self.state[:, 0] = measured
        self.covariance[:, XX] = 1 + MODEL_ERROR * measured**2 / variance
        self.covariance[:, VV] = FIRST_VELOCITY_VARIANCE[:, None]
        self.covariance[-len(WAVES) :, DD] = AMPLITUDE_VARIANCE
        self._predict()

    def update(
        self, measured: np.ndarray, variance: np.ndarray, precision_gain: np.ndarray, active: np.ndarray
    ) -> None:
        """Add a later measurement. All arrays are (inputs,).

        Args:
            measured: The optimum.
            variance: R.
            precision_gain: The factor by which the gradient is more precise than in the job before.
            active: The probability that the axis has an effect. Only such axes are evidence on the drift.
        """
        self._change_unit(precision_gain)
        active = active + 1e-9
        innovations = measured - self.state[:, 0]
        expected = 1 + self._average(self.covariance[:, XX])
        standard = self._average(innovations) / np.sqrt(self.scale * expected * variance)
        jump = self._jump(standard, active)
        self.covariance[:, XX] += jump * expected
        self._weigh(innovations**2 / (self.scale * variance), active)
        self._rescale(standard**2 / (1 + jump), active)
        self._correct(innovations, variance, active)
        self._predict()

    def _average(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("mn,mn->n", self.weights, values)

    def _change_unit(self, precision_gain: np.ndarray) -> None:
        """The motion gets no wider than its prior, which would be far too wide in the R of a useless first job."""
        room = FIRST_VELOCITY_VARIANCE[:, None] / (self.covariance[:, VV] + 1e-30)
        motion_gain = np.minimum(precision_gain, np.maximum(room, 1))[:, None]
        self.covariance[:, XX] *= precision_gain
        self.covariance[:, XX + 1 : VV] *= np.sqrt(precision_gain * motion_gain)
        self.covariance[:, VV:] *= motion_gain

    def _jump(self, standard: np.ndarray, active: np.ndarray) -> np.ndarray:
        """(inputs,) the variance of a jump in units of the expected one, from the innovations' standard scores.

        A jump of one axis must be large to be seen. One of many axes shows in their mean, over a few jobs if need be.
        """
        own = np.where(standard**2 > JUMP_SQUARE, standard**2 - 1, 0) * active
        self.recent = JUMP_MEMORY * self.recent + standard / np.sqrt(1 + own)
        excess = (1 - JUMP_MEMORY**2) * np.average(self.recent**2, weights=active) - 1
        if excess < 0.1 + JUMP_SIGMAS * np.sqrt(2 / active.sum()):
            return own
        self.recent[:] = 0
        return np.maximum(own, excess)

    def _weigh(self, squares: np.ndarray, active: np.ndarray) -> None:
        """From the (M, inputs) squared innovations in units of R."""
        expected = 1 + self.covariance[:, XX]
        self.scores = SCORE_MEMORY * self.scores - (squares / expected + np.log(expected)) / 2
        self.scores -= self.scores.max(axis=0)
        pooled = (self.scores @ active) * min(1, POOLED_AXES / active.sum())
        prior = (1 - OWN_PRIOR) * special.softmax(pooled) + OWN_PRIOR / FILTERS
        weights = prior[:, None] * np.exp(self.scores)
        self.weights = weights / weights.sum(axis=0)

    def _rescale(self, squares: np.ndarray, active: np.ndarray) -> None:
        observed = self.scale * np.minimum(squares, JUMP_SQUARE / 3)
        observed = (observed + np.average(observed, weights=active)) / 2
        self.scale = np.clip(SCALE_MEMORY * self.scale + (1 - SCALE_MEMORY) * observed, *SCALE_RANGE)

    def _correct(self, innovations: np.ndarray, variance: np.ndarray, active: np.ndarray) -> None:
        with_position = self.covariance[:, :3]
        gains = with_position / (1 + self.covariance[:, XX, None])
        changes = gains * innovations[:, None]
        self._lock_frequencies(changes, variance, active)
        self.state += changes
        for element in range(3, len(ROWS)):
            self.covariance[:, element] -= gains[:, ROWS[element]] * with_position[:, COLUMNS[element]]
        self.covariance[:, :3] = gains
        self.covariance[:, XX] += changes[:, 0] ** 2 * (MODEL_ERROR / variance)

    def _lock_frequencies(self, changes: np.ndarray, variance: np.ndarray, active: np.ndarray) -> None:
        """Raise an oscillation's ω if the (M, 3, inputs) changes advance its phase, on average over the axes."""
        waves = slice(-len(WAVES), None)
        frequency = self.frequency[waves]
        velocity = self.state[waves, 1]
        displacement = self.state[waves, 2]
        weights = active / variance
        advance = frequency * ((velocity * changes[waves, 2] - displacement * changes[waves, 1]) @ weights)
        displacement_squares = displacement**2 @ weights + self.covariance[waves, DD] @ active
        velocity_squares = velocity**2 @ weights + self.covariance[waves, VV] @ active
        phase = advance / (frequency**2 * displacement_squares + velocity_squares)
        first = FIRST_FREQUENCY[waves]
        locked = frequency * (1 + LOCKING_GAIN * phase)
        self.frequency[waves] = np.clip(locked, first / LOCKING_RANGE, first * LOCKING_RANGE)

    def _predict(self) -> None:
        of_state, of_covariance = transitions(self.frequency)
        self.state = of_state @ self.state
        self.covariance = of_covariance @ self.covariance
        self.covariance += PROCESS_NOISE[:, :, None]

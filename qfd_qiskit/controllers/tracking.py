"""The tracking law. Internal arrays have the shape (r, B) in the coordinates of ``Geometry``, or (m, B)."""

from typing import Any, ClassVar, NamedTuple, TypedDict

import numpy as np

from qfd_qiskit.controllers.base import TIE_TOLERANCE, Controller, Problem, symmetric_probes
from qfd_qiskit.controllers.exploration import Explorer
from qfd_qiskit.controllers.geometry import Geometry

MAX_PROBE_CENTRE = 0.85  # the fraction of u_max that the probes' centre may use; the rest is headroom for probing
PROBE_ANGLES = (0.01, 1.0)  # the smallest and the largest rotation by a probe, in radians
SETTLING_STEPS = 25.0  # α stays close to 1 for this many steps, while the bias is learned
SMOOTHING_WEIGHTS = np.array([1.0, 0.25, 0.06])[:, None, None]  # weights of the moving averages that detect change
CHANGE_THRESHOLD = 3.5  # standard errors at which a moving average starts to shorten the filter's memory

# A probe should raise V by this multiple of V plus this multiple of its standard error.
_PROBE_RISE_PER_VALUE = 4
_PROBE_RISE_PER_ERROR = 40

# The filter's memory, in measurements.
_FAR_FROM_TARGET = -1.0  # the memory length that marks a loop as far from the target
_MAX_VALUE_NEAR_TARGET = 0.65  # from this V the memory is cleared and the bias is not updated
_MAX_CLIPPED_ANGLE = 0.3  # radians that clipping may remove from a hold before the loop counts as far from the target
_MEMORY_TO_DETECT_CHANGE = 2  # from this length, innovations enter the moving averages
_MEMORY_AFTER_CHANGE = 1.5  # a change shortens the memory to no less than this
_MAX_SCORE = 20  # standard errors to which an innovation is clipped in the moving averages
_MIN_VARIANCE_WEIGHT = 0.2  # the least weight of a new measurement in the moving average of the variance of w

# The variance of V that is estimated from its changes.
_EMPIRICAL_WEIGHT = 0.1  # of the latest change in the moving average
_PEAK_DECAY = 0.3  # the factor by which the recent peak falls at each step
_MAX_AVERAGE_PER_PEAK = 10  # the estimate is at most this multiple of the recent peak

# A plateau: V is high, and its slope is not significant. A kick leaves it.
_PLATEAU_FIDELITY = 0.25  # the fidelity below which a loop can be on a plateau
_PLATEAU_SLOPE_VARIANCES = 2  # a squared slope below this multiple of its variance is not significant,
_PLATEAU_SQUARED_SLOPE = 1e-4  # with this added for exact values
_MIN_VALUE_TO_KICK = 0.6  # a loop whose V has ever been this low is not kicked off a plateau
_MIN_FIDELITY = 1e-6  # keeps the estimated angle to the target finite

# Overshoot: a large innovation is followed by one in the opposite direction.
_REVERSAL_FRACTION = 0.7  # of the earlier innovation, which the later one must undo
_REVERSAL_SIGMAS = 5  # standard errors from which the earlier innovation is large,
_REVERSAL_SQUARED_NORM = 1e-6  # with this added to its squared threshold for exact values
_STEP_SCALE_REDUCTION = 0.8  # the factor on the step scale after an overshoot
_MIN_STEP_SCALE = 0.25
_STEP_SCALE_RECOVERY = 0.01  # the fraction of its distance from 1 that the step scale recovers at any other step

_TINY = 1e-30  # guards a division by zero
_REPORTED_DIGITS = 4  # of a control's share in a direction that does not change V


class TrackingDescription(TypedDict):
    unseen: list[dict[str, float]]  # the combinations of controls that do not change V at the target
    hidden_directions: int  # the number of directions of error that no single hold can remove


class _Measurement(NamedTuple):
    """What the probes of one step show."""

    ideal_input: np.ndarray  # (p, B) w
    variance: np.ndarray  # (p, B) of w
    on_plateau: np.ndarray  # (B,)


class Tracking(Controller):
    """An adaptive α–β filter that learns the bias b, the constant input that cancels the drift.

    Probes around b measure w, the input that would reach the target in one hold. With the innovation ν = w − b − s,

        u = clip(b + s + α·ν),    b ← b + β·ν,    s ← the part of the input that clipping removed.

    The gains α and β fall as the filter's memory grows. The memory is shortened when a moving average of ν differs
    significantly from zero. Keeping s apart stops b from growing while the input is at its bound. With a memory
    of n measurements, the gains approach those of a least-squares line:

        α = max(1/(1 + (n/25)²), 4/(n + 4)),    β = 2α/(n + 2).

    With r the error of w divided by the largest input, α ≤ 1/r and β ≤ 1/(4r²), and the probes centre on b/(1 + r²).
    V has the same curvature along each probed direction, so the controls' scales and overlaps do not matter.
    """

    _saved_keys: ClassVar[dict[str, str]] = {
        "bias": "bias",
        "clipped_input": "shortfall",
        "memory_length": "memory",
        "innovation_means": "trends",
        "variance": "variance",
        "empirical_variance": "scatter",
        "previous_value": "previous",
        "probe_angle": "angle",
        "gain": "gain",
        "step_scale": "trust",
        "lowest_value": "lowest",
        "last_innovation": "last_innovation",
        **{f"explorer.{name}": f"explorer.{key}" for name, key in Explorer.saved_keys.items()},
    }
    state_fields = tuple(_saved_keys)

    def __init__(self, problem: Problem, keys: np.ndarray, probe_pairs: int | None = None) -> None:
        super().__init__(problem, keys)
        self.geometry = Geometry(problem)
        rank = self.geometry.rank
        rows = len(keys)
        self.pairs = min(probe_pairs or rank, rank)
        if self.pairs < rank:
            self.geometry = Geometry(problem, rotated=True)
        self.explorer = Explorer(self.geometry, rows)
        self.bias = np.zeros((rank, rows))
        self.clipped_input = np.zeros((rank, rows))
        self.memory_length = np.full(rows, _FAR_FROM_TARGET)  # measurements averaged so far
        self.innovation_means = np.zeros((len(SMOOTHING_WEIGHTS), rank, rows))
        self.variance = np.zeros((rank, rows))  # of one measurement of w
        self.empirical_variance = np.zeros((2, rows))  # of V: a moving average, and a recent peak
        self.previous_value = np.zeros(rows)
        self.probe_angle = np.full(rows, PROBE_ANGLES[1])
        self.gain = np.ones(rows)
        self.step_scale = np.ones(rows)  # below 1 if the controls are stronger than their nominal values
        self.lowest_value = np.ones(rows)
        self.last_innovation = np.zeros((rank, rows))
        self._cached_layout: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def probe_count(self) -> int:
        return 2 * self.pairs

    @property
    def _probed(self) -> np.ndarray | slice:
        """The directions probed at this step: all of them, or a few in cyclic order."""
        if self.pairs == self.geometry.rank:
            return slice(None)
        return (self.step * self.pairs + np.arange(self.pairs)) % self.geometry.rank

    def _relative_variance(self) -> np.ndarray:
        """(r, B): the variance of w over the squared control authority. Short holds or few shots raise it."""
        return self.variance / np.square(self.geometry.authority)[:, None]

    def _probe_layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre of the probes (m, B), and their amplitude along each probed direction (p, B)."""
        if self._cached_layout is None:
            geometry = self.geometry
            probed = self._probed
            # Shrink a noisy bias, so that it does not push the probes against a bound.
            shrunk_bias = self.bias / (1 + self._relative_variance())
            wanted_centre = geometry.directions @ shrunk_bias + self.explorer.dither
            centre = geometry.project_to_bounds(wanted_centre, MAX_PROBE_CENTRE)
            headroom_use = np.abs(geometry.directions.T[probed, :, None]) / (1 - np.abs(centre))
            wanted_amplitude = self.probe_angle / geometry.frequencies[probed, None]
            amplitude = np.minimum(wanted_amplitude, 1 / headroom_use.max(axis=1))
            self._cached_layout = centre, amplitude
        return self._cached_layout

    def ask(self) -> np.ndarray:
        centre, amplitude = self._probe_layout()
        bounds = self.problem.u_max[:, None]
        offsets = (bounds * self.geometry.directions).T[self._probed, :, None] * amplitude[:, None]
        return symmetric_probes(bounds * centre, offsets)

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        geometry = self.geometry
        probed = self._probed
        value = values[:, 0]
        noise_variance = self._update_empirical_variance(value)
        if not self.pairs:  # no control changes V at the target, so there is nothing to feed back
            return np.zeros_like(self.explorer.dither.T)
        ideal_input, variance, on_plateau = self._measure_ideal_input(values.T[1:], errors.T[1:], noise_variance)
        innovation = ideal_input - self.bias[probed] - self.clipped_input[probed]
        self._update_step_scale(innovation, variance)
        alpha, beta = self._update_gains(innovation, variance, value)

        requested = self.bias + self.clipped_input
        requested[probed] += alpha * innovation
        inputs = geometry.project_to_bounds(geometry.directions @ requested + self.explorer.dither)
        self.clipped_input = requested - geometry.coordinates @ inputs
        self.bias[probed] += beta * innovation
        self.bias = geometry.coordinates @ geometry.project_to_bounds(geometry.directions @ self.bias)
        saturated = np.square(self.clipped_input).sum(axis=0) > _MAX_CLIPPED_ANGLE**2
        self.memory_length[saturated] = _FAR_FROM_TARGET
        self.lowest_value = np.minimum(self.lowest_value, value)
        # If V has been lower before, decoherence caused the plateau, and a kick would do harm.
        stuck = on_plateau & (self.lowest_value > _MIN_VALUE_TO_KICK)
        error = np.maximum(errors[:, 0], np.sqrt(noise_variance))
        self.gain = alpha.max(axis=0)
        if geometry.uncorrectable_count:
            noise_floor = self.gain * self.variance.sum(axis=0) / 4  # since V ≈ |x|²/4
            stuck |= self.explorer.update(self.step, value, error, noise_floor, lambda: self.uniform(len(inputs)))
        if stuck.any():
            inputs[:, stuck] = self.explorer.kick(self.uniform(len(inputs), stuck))
            self.memory_length[stuck] = _FAR_FROM_TARGET

        # Probes should raise V well above its floor and its noise, but no more: large probes distort the slope.
        wanted_rise = _PROBE_RISE_PER_VALUE * value.clip(0) + _PROBE_RISE_PER_ERROR * error
        self.probe_angle = (2 * np.sqrt(wanted_rise)).clip(*PROBE_ANGLES)
        self._cached_layout = None
        return (inputs * self.problem.u_max[:, None]).T

    def _update_empirical_variance(self, value: np.ndarray) -> np.ndarray:
        """Estimate the variance of V from its step-to-step changes, which include noise that the errors omit.

        At the target V is stationary, so its changes there are noise. The decaying peak limits the effect of a
        transient.
        """
        at_target = self.memory_length >= 1
        change = np.where(at_target, np.square(value - self.previous_value) / 2, 0)
        average, peak = self.empirical_variance  # views, which are updated in place
        average += _EMPIRICAL_WEIGHT * (change - average)
        peak[:] = np.maximum(change, _PEAK_DECAY * peak)
        self.previous_value = value.copy()
        return np.minimum(average, _MAX_AVERAGE_PER_PEAK * peak)

    def _measure_ideal_input(self, values: np.ndarray, errors: np.ndarray, noise_variance: np.ndarray) -> _Measurement:
        """Measure w from the probes' values and their errors, both (2p, B)."""
        geometry = self.geometry
        probed = self._probed
        centre, amplitude = self._probe_layout()
        frequencies = geometry.frequencies[probed, None]
        sine = np.sin(amplitude * frequencies)
        slope_factor = frequencies / sine
        slope = (values[1::2] - values[::2]) * slope_factor
        stated_variance = np.square(errors[::2]) + np.square(errors[1::2])
        difference_variance = np.maximum(stated_variance, 2 * noise_variance + TIE_TOLERANCE**2)
        variance = difference_variance * np.square(slope_factor)

        # A pure state at the angle θ has the slope 2·F·tan(θ/2), where F is its fidelity at the probes' centre.
        probe_offset = ((1 - np.sqrt(1 - sine * sine)) / (2 * frequencies**2)).mean(axis=0)
        curvature_weight = min(1.0, 2 / geometry.rank)
        fidelity = 1 - values.mean(axis=0) - curvature_weight * probe_offset
        fidelity = (fidelity / (1 - (1 + curvature_weight) * probe_offset)).clip(_MIN_FIDELITY, 1)
        squared_slope = np.square(slope).sum(axis=0) + _TINY
        slope_norm = np.sqrt(squared_slope)
        angle_per_slope = 2 * self.step_scale * np.arctan(slope_norm / (2 * fidelity)) / slope_norm
        is_flat = squared_slope < _PLATEAU_SLOPE_VARIANCES * variance.sum(axis=0) + _PLATEAU_SQUARED_SLOPE
        on_plateau = (fidelity < _PLATEAU_FIDELITY) & is_flat
        ideal_input = geometry.coordinates[probed] @ centre + angle_per_slope * slope
        return _Measurement(ideal_input, variance * angle_per_slope**2, on_plateau)

    def _detect_change(self, innovation: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Update the moving averages of ν, and return (B,) the largest squared one over its threshold, at least 1."""
        probed = self._probed
        standard_error = np.sqrt(np.maximum(self.variance[probed], variance))
        score = innovation / standard_error * (self.memory_length >= _MEMORY_TO_DETECT_CHANGE)
        means = self.innovation_means[:, probed]
        means += SMOOTHING_WEIGHTS * (score.clip(-_MAX_SCORE, _MAX_SCORE) - means)
        self.innovation_means[:, probed] = means
        # The second term allows for taking the largest of several scores.
        threshold = CHANGE_THRESHOLD**2 + 2 * np.log(self.geometry.rank)
        inverse_variances = (2 - SMOOTHING_WEIGHTS) / SMOOTHING_WEIGHTS  # of the moving averages of unit noise
        excess = (np.square(means) * (inverse_variances / threshold)).max(axis=(0, 1)).clip(1)
        changed = excess > 1
        if changed.any():
            self.innovation_means[:, :, changed] /= np.sqrt(excess[changed])  # so that one change is not detected twice
        return np.asarray(excess)

    def _update_gains(self, innovation: np.ndarray, variance: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
        """Update the memory length, and return the gains α and β (p, B) for it."""
        probed = self._probed
        probed_fraction = self.pairs / self.geometry.rank
        near_target = (self.memory_length >= 0) & (value < _MAX_VALUE_NEAR_TARGET)
        weight = np.maximum(_MIN_VARIANCE_WEIGHT, 1 / np.maximum(self.memory_length + 1, 1))
        self.variance[probed] += weight * (variance - self.variance[probed])
        excess = self._detect_change(innovation, variance)
        is_noisy = variance.max(axis=0) > TIE_TOLERANCE  # exact values need no averaging
        retained = self.memory_length / excess**2 * is_noisy
        least_memory = np.minimum(self.memory_length, _MEMORY_AFTER_CHANGE)
        memory = np.where(near_target, np.maximum(retained, least_memory), 0)
        learned_fraction = np.where(near_target, probed_fraction, 0)
        self.memory_length = memory + learned_fraction
        settling_gain = 1 / (1 + np.square(memory / SETTLING_STEPS))
        averaging_gain = 4 / (memory + 4)  # for a long memory n, a least-squares line has α = 4/n
        alpha = np.maximum(settling_gain, averaging_gain)
        beta = learned_fraction * alpha * 2 / (memory + 2)
        # One noisy measurement must not drive the input from bound to bound.
        inverse_noise = 1 / self._relative_variance()[probed].clip(_TINY)
        return np.minimum(alpha, np.sqrt(inverse_noise)), np.minimum(beta, inverse_noise / 4)

    def _update_step_scale(self, innovation: np.ndarray, variance: np.ndarray) -> None:
        """Reduce the step scale when successive large innovations reverse direction, and let it recover slowly."""
        last = self.last_innovation[self._probed]
        squared_norm = np.square(last).sum(axis=0)
        reverses = (last * innovation).sum(axis=0) < -_REVERSAL_FRACTION * squared_norm
        is_large = squared_norm > _REVERSAL_SIGMAS**2 * variance.sum(axis=0) + _REVERSAL_SQUARED_NORM
        reduced = np.maximum(_STEP_SCALE_REDUCTION * self.step_scale, _MIN_STEP_SCALE)
        recovered = self.step_scale + _STEP_SCALE_RECOVERY * (1 - self.step_scale)
        self.step_scale = np.where(reverses & is_large, reduced, recovered)
        self.last_innovation[self._probed] = innovation

    def diagnostics(self) -> dict[str, np.ndarray]:
        """The gain α and the filter's bias. The bias uncertainty is NaN: it depends on drift that is not learned."""
        bias = (self.geometry.directions * self.problem.u_max[:, None]) @ self.bias
        unknown = np.full_like(bias, np.nan)
        return {"gain": self.gain} | self.by_control("bias", bias) | self.by_control("sigma_bias", unknown)

    def _shares(self, direction: np.ndarray) -> dict[str, float]:
        """The controls that make up a direction (m,), scaled so that the largest share is 1."""
        largest = direction[np.argmax(np.abs(direction).round(9))]
        shares = zip(self.problem.names, (direction / largest).tolist(), strict=True)
        return {name: round(share, _REPORTED_DIGITS) for name, share in shares if abs(share) > 10**-_REPORTED_DIGITS}

    def describe(self) -> TrackingDescription:
        unseen = self.geometry.null_directions.T * self.problem.u_max
        return {
            "unseen": [self._shares(direction) for direction in unseen],
            "hidden_directions": self.geometry.uncorrectable_count,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._cached_layout = None

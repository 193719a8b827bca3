"""The tracking law. Internal arrays have the shape (r, B) in the coordinates of ``Geometry``, or (m, B)."""

from typing import Any, ClassVar

import numpy as np

from qfd_qiskit.controllers.base import TIE_TOLERANCE, Controller, Problem, symmetric_probes
from qfd_qiskit.controllers.exploration import Explorer
from qfd_qiskit.controllers.geometry import Geometry

MAX_PROBE_CENTRE = 0.85  # the fraction of u_max that the probes' centre may use; the rest is headroom for probing
PROBE_ANGLES = (0.01, 1.0)
SETTLING_STEPS = 25.0  # α stays close to 1 for this many steps, while the bias is learned
SMOOTHING_WEIGHTS = np.array([1.0, 0.25, 0.06])[:, None, None]  # weights of the moving averages that detect change
CHANGE_THRESHOLD = 3.5  # standard errors at which a moving average starts to shorten the filter's memory


class Tracking(Controller):
    """An adaptive α–β filter that learns the bias b, the constant input that cancels the drift.

    Probes around b measure w, the input that would reach the target in one hold. With the innovation ν = w − b − s,

        u = clip(b + s + α·ν),    b ← b + β·ν,    s ← the part of the input that clipping removed.

    The gains α and β fall as the filter's memory grows. The memory is shortened when a moving average of ν differs
    significantly from zero. docs/concepts/laws.md gives the full rule and its reasons.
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
        self.memory_length = np.full(rows, -1.0)  # measurements averaged so far; −1 far from the target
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
            centre = geometry.project_to_bounds(
                geometry.directions @ shrunk_bias + self.explorer.dither, MAX_PROBE_CENTRE
            )
            headroom_use = np.abs(geometry.directions.T[probed, :, None]) / (1 - np.abs(centre))
            amplitude = np.minimum(self.probe_angle / geometry.frequencies[probed, None], 1 / headroom_use.max(axis=1))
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
        measurement, variance, stuck = self._measure_correction(values.T[1:], errors.T[1:], noise_variance)
        innovation = measurement - self.bias[probed] - self.clipped_input[probed]
        self._update_step_scale(innovation, variance)
        alpha, beta = self._update_gains(innovation, variance, value)

        requested = self.bias + self.clipped_input
        requested[probed] += alpha * innovation
        inputs = geometry.project_to_bounds(geometry.directions @ requested + self.explorer.dither)
        self.clipped_input = requested - geometry.coordinates @ inputs
        self.bias[probed] += beta * innovation
        self.bias = geometry.coordinates @ geometry.project_to_bounds(geometry.directions @ self.bias)
        self.memory_length[np.square(self.clipped_input).sum(axis=0) > 0.3**2] = -1
        self.lowest_value = np.minimum(self.lowest_value, value)
        # If V has been lower before, decoherence caused the plateau, and a kick would do harm.
        stuck &= self.lowest_value > 0.6
        error = np.maximum(errors[:, 0], np.sqrt(noise_variance))
        self.gain = alpha.max(axis=0)
        if geometry.uncorrectable_count:
            noise_floor = self.gain * self.variance.sum(axis=0) / 4
            stuck |= self.explorer.update(self.step, value, error, noise_floor, lambda: self.uniform(len(inputs)))
        if stuck.any():
            inputs[:, stuck] = self.explorer.kick(self.uniform(len(inputs), stuck))
            self.memory_length[stuck] = -1

        # Probes should raise V well above its floor and its noise, but no more: large probes distort the slope.
        self.probe_angle = (2 * np.sqrt(4 * value.clip(0) + 40 * error)).clip(*PROBE_ANGLES)
        self._cached_layout = None
        return (inputs * self.problem.u_max[:, None]).T

    def _update_empirical_variance(self, value: np.ndarray) -> np.ndarray:
        """Estimate the variance of V from its step-to-step changes, which include noise that the errors omit.

        At the target V is stationary, so its changes there are noise. The decaying peak limits the effect of a
        transient.
        """
        change = np.square(value - self.previous_value) / 2 * (self.memory_length >= 1)
        self.empirical_variance[0] += 0.1 * (change - self.empirical_variance[0])
        self.empirical_variance[1] = np.maximum(change, 0.3 * self.empirical_variance[1])
        self.previous_value = value.copy()
        return np.minimum(self.empirical_variance[0], 10 * self.empirical_variance[1])

    def _measure_correction(
        self, values: np.ndarray, errors: np.ndarray, noise_variance: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """From the probes' values (2p, B): w, its variance, and a mask of the loops on a plateau of high V."""
        geometry = self.geometry
        probed = self._probed
        centre, amplitude = self._probe_layout()
        frequencies = geometry.frequencies[probed, None]
        sine = np.sin(amplitude * frequencies)
        slope_factor = frequencies / sine
        slope = (values[1::2] - values[::2]) * slope_factor
        difference_variance = np.maximum(
            np.square(errors[::2]) + np.square(errors[1::2]), 2 * noise_variance + TIE_TOLERANCE**2
        )
        variance = difference_variance * np.square(slope_factor)

        # A pure state at the angle θ has the slope 2·F·tan(θ/2), where F is its fidelity at the probes' centre.
        probe_offset = ((1 - np.sqrt(1 - sine * sine)) / (2 * frequencies**2)).mean(axis=0)
        curvature_weight = min(1.0, 2 / geometry.rank)
        fidelity = 1 - values.mean(axis=0) - curvature_weight * probe_offset
        fidelity = (fidelity / (1 - (1 + curvature_weight) * probe_offset)).clip(1e-6, 1)
        squared_slope = np.square(slope).sum(axis=0) + 1e-30
        slope_norm = np.sqrt(squared_slope)
        angle_per_slope = 2 * self.step_scale * np.arctan(slope_norm / (2 * fidelity)) / slope_norm
        on_plateau = (fidelity < 0.25) & (squared_slope < 2 * variance.sum(axis=0) + 1e-4)
        measurement = geometry.coordinates[probed] @ centre + angle_per_slope * slope
        return measurement, variance * angle_per_slope**2, on_plateau

    def _update_gains(self, innovation: np.ndarray, variance: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, ...]:
        """Update the memory length, and return the gains α and β (p, B) for it."""
        probed = self._probed
        probed_fraction = self.pairs / self.geometry.rank
        near_target = (self.memory_length >= 0) & (value < 0.65)
        weight = np.maximum(0.2, 1 / np.maximum(self.memory_length + 1, 1))
        self.variance[probed] += weight * (variance - self.variance[probed])
        score = innovation / np.sqrt(np.maximum(self.variance[probed], variance)) * (self.memory_length >= 2)
        means = self.innovation_means[:, probed]
        means += SMOOTHING_WEIGHTS * (score.clip(-20, 20) - means)
        if probed_fraction < 1:
            self.innovation_means[:, probed] = means
        # The second term allows for taking the largest of several scores.
        threshold = CHANGE_THRESHOLD**2 + 2 * np.log(self.geometry.rank)
        excess = (np.square(means) * ((2 - SMOOTHING_WEIGHTS) / SMOOTHING_WEIGHTS / threshold)).max(axis=(0, 1)).clip(1)
        if (changed := excess > 1).any():
            self.innovation_means[:, :, changed] /= np.sqrt(excess[changed])  # so that one change is not detected twice
        # Exact values need no averaging.
        retained = self.memory_length / excess**2 * (variance.max(axis=0) > TIE_TOLERANCE)
        memory = np.where(near_target, np.maximum(retained, np.minimum(self.memory_length, 1.5)), 0)
        self.memory_length = memory + probed_fraction * near_target
        alpha = np.maximum(1 / (1 + np.square(memory / SETTLING_STEPS)), 4 / (memory + 4))
        beta = near_target * probed_fraction * alpha * 2 / (memory + 2)
        # One noisy measurement must not drive the input from bound to bound.
        inverse_noise = 1 / self._relative_variance()[probed].clip(1e-30)
        return np.minimum(alpha, np.sqrt(inverse_noise)), np.minimum(beta, inverse_noise / 4)

    def _update_step_scale(self, innovation: np.ndarray, variance: np.ndarray) -> None:
        """Reduce the step scale when successive large corrections reverse direction, and let it recover slowly."""
        last = self.last_innovation[self._probed]
        squared_norm = np.square(last).sum(axis=0)
        reverses = ((last * innovation).sum(axis=0) < -0.7 * squared_norm) & (
            squared_norm > 25 * variance.sum(axis=0) + 1e-6
        )
        self.step_scale = np.where(
            reverses, np.maximum(0.8 * self.step_scale, 0.25), self.step_scale + 0.01 * (1 - self.step_scale)
        )
        self.last_innovation[self._probed] = innovation

    def diagnostics(self) -> dict[str, np.ndarray]:
        """The gain α and the filter's bias. The bias uncertainty is NaN: it depends on drift that is not learned."""
        bias = (self.geometry.directions * self.problem.u_max[:, None]) @ self.bias
        unknown = np.full_like(bias, np.nan)
        return {"gain": self.gain} | self.by_control("bias", bias) | self.by_control("sigma_bias", unknown)

    def describe(self) -> dict[str, Any]:
        unseen = self.geometry.null_directions.T * self.problem.u_max
        scaled = (row / row[np.argmax(np.abs(row).round(9))] for row in unseen)
        names = self.problem.names
        return {
            "unseen": [
                {n: round(c, 4) for n, c in zip(names, row.tolist(), strict=True) if abs(c) > 1e-4} for row in scaled
            ],
            "hidden_directions": self.geometry.uncorrectable_count,
        }

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._cached_layout = None

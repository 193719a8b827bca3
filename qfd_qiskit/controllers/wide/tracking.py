"""The tracking law at any width. Internal arrays are (B, r), in radians along each of ``Directions``."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers.base import Controller
from qfd_qiskit.controllers.local.design import Design, JobSize
from qfd_qiskit.controllers.local.gradient import fit_gradients
from qfd_qiskit.controllers.local.responses import KNEE, split
from qfd_qiskit.controllers.local.structure import Structure
from qfd_qiskit.controllers.tracking import MAX_PROBE_CENTRE
from qfd_qiskit.controllers.wide.bias_filters import BiasFilters
from qfd_qiskit.controllers.wide.directions import Directions
from qfd_qiskit.controllers.wide.problem import WideProblem
from qfd_qiskit.controllers.wide.strengths import Strengths
from qfd_qiskit.errors import InputError

# The probes should raise a check's failure rate well above its floor and its resolution, but within these limits.
_RISES = (1e-4, 0.1)
_MAX_PROBE_ANGLE = 0.25  # rms, in radians; larger ones leave the range in which a check is quadratic
_RISE_PER_RATE = 4
_RISE_PER_ERROR = 20
_STEP_ERROR = 0.2  # the relative error of a Newton step
_UNKNOWN_ANGLE = 3  # in the largest angles that the bounds allow, the uncertainty of w when nothing is known
_LEAST_VARIANCE = 1e-14  # of an angle
_KICK_RATE = 0.75  # from this failure rate, a check is near a maximum, where its gradient vanishes


class _Measurement(NamedTuple):
    """What the probes of one loop show. All are (r,)."""

    step: np.ndarray  # from the probes' centre to the input that would reach the target
    variance: np.ndarray
    worst_rate: np.ndarray  # at the centre, of the checks that a direction reaches


def _job_size(pairs: int) -> int:
    """The fewest sets that have so many pairs."""
    return next(sets for sets in range(2 * pairs, 4 * pairs + 3) if JobSize(sets).pairs >= pairs)


class WideTracking(Controller):
    """Each probe moves all controls at once, and each direction learns only from the checks that it reaches.

    The checks' gradients and their curvatures at the target give w, the input that would reach the target in one
    hold. Kalman filters then estimate w and the bias, and the estimate of w is held. ``tell`` takes the failure rate of
    each check, (B, 1 + P, C), in place of V.
    """

    state_fields = (
        *("rise", "gain"),
        *(f"filters.{name}" for name in BiasFilters.state_fields),
        *(f"strengths.{name}" for name in Strengths.state_fields),
    )

    def __init__(self, problem: WideProblem, keys: np.ndarray, probe_pairs: int | None = None) -> None:
        super().__init__(problem, keys)
        assert problem.errors is not None
        self.directions = Directions(problem.errors, problem.tau, problem.u_max)
        if not self.directions.rank:
            raise InputError("no control changes any check of the target, so there is nothing to feed back")
        self._structure = Structure(self.directions.mask.astype(float))
        self._design = Design(self._structure, _job_size(probe_pairs) if probe_pairs else None)
        self._widths = self._structure.max_by_input(self._structure.widths[self._structure.entry_checks])
        # A direction that hardly moves the target still rotates any error by a large angle. So its probes, its steps
        # and the biases that are expected along it are all smaller by that factor.
        self._leverage = self.directions.typical_angles.clip(1)
        self._largest_angles = abs(self.directions.coordinates) @ problem.u_max / self._leverage
        self.filters = BiasFilters(len(keys), self._largest_angles**2)
        self.strengths = Strengths(len(keys), self._structure, self.directions.check_curvatures)
        self.rise = np.full(len(keys), _RISES[1])
        self.gain = np.ones(len(keys))

    @property
    def probe_count(self) -> int:
        return self._design.later.sets

    def _generator(self, loop: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([int(self.keys[loop]), self.step, purpose])

    def _within_bounds(self, angles: np.ndarray, fraction: float = 1.0) -> np.ndarray:
        """(B, m) inputs."""
        bounds = fraction * self.problem.u_max
        return np.asarray(np.clip((self.directions.inputs @ angles.T).T, -bounds, bounds))

    def _angles_of(self, inputs: np.ndarray) -> np.ndarray:
        return np.asarray((self.directions.coordinates @ inputs.T).T)

    def _wanted(self) -> np.ndarray:
        """The bias, and the rotation that undoes the present error."""
        bias = self.filters.mean(self.filters.bias)
        return np.asarray(bias + (self.filters.mean(self.filters.input) - bias) / self._leverage)

    def _centres(self) -> np.ndarray:
        return self._within_bounds(self._wanted(), MAX_PROBE_CENTRE)

    def _offsets(self, loop: int, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probes' amplitude (r,) and their pattern (r, pairs), such that they stay within the bounds."""
        pattern = self._design.directions(self._design.later.pairs, self._generator(loop, 0))
        amplitude = np.minimum(2 * np.sqrt(self.rise[loop] / self._widths), _MAX_PROBE_ANGLE)
        amplitude /= np.sqrt(self.strengths.squares[loop]) * self._leverage
        largest = np.abs(self.directions.inputs @ (amplitude[:, None] * pattern)).max(axis=1)
        excess = np.maximum(largest / (self.problem.u_max - np.abs(centre)), 1)
        by_direction = (self.directions.inputs != 0).multiply(excess[:, None]).max(axis=0).toarray().ravel()
        return amplitude / by_direction, pattern

    def ask(self) -> np.ndarray:
        centres = self._centres()
        probes = np.repeat(centres[:, None], self.probe_count, axis=1)
        for loop, centre in enumerate(centres):
            amplitude, pattern = self._offsets(loop, centre)
            offsets = (self.directions.inputs @ (amplitude[:, None] * pattern)).T
            probes[loop, 0 : 2 * len(offsets) : 2] += offsets
            probes[loop, 1 : 2 * len(offsets) : 2] -= offsets
        return probes

    def tell(self, values: ArrayLike, errors: ArrayLike | None = None) -> np.ndarray:
        """Take the checks' failure rates (B, 1 + P, C) and their standard errors. One loop may omit the first axis."""
        shape = (len(self.keys), 1 + self.probe_count, self._structure.checks)
        try:
            given = np.asarray(values, dtype=float)
            rates = given[None] if given.ndim == 2 else given
            sigmas = np.broadcast_to(np.asarray(0.0 if errors is None else errors, dtype=float), shape)
        except (TypeError, ValueError):
            raise InputError(f"tell needs numbers, with rates and errors of the shape {shape}") from None
        if rates.shape != shape:
            raise InputError(f"tell needs each check's failure rate in each circuit, shape {shape}, got {given.shape}")
        if not (np.isfinite(rates.sum() + sigmas.sum()) and sigmas.min() >= 0):
            raise InputError("tell needs finite rates, and errors that are finite and not negative")
        inputs = self.decide(rates, sigmas)
        self.step += 1
        return inputs[0] if given.ndim == 2 else inputs

    def _measure(self, loop: int, centre: np.ndarray, rates: np.ndarray, errors: np.ndarray) -> _Measurement:
        """From the probes' rates and errors, (P, C)."""
        structure = self._structure
        amplitude, pattern = self._offsets(loop, centre)
        responses = split(rates, errors, np.ones(structure.checks, bool), True, self._design.later)
        gradients = fit_gradients(structure, responses, pattern, amplitude, _LEAST_VARIANCE)
        self.strengths.update(loop, responses, amplitude[:, None] * pattern, gradients.noise)
        strength = np.sqrt(self.strengths.squares[loop])
        curvatures = self.directions.curvatures * strength
        # A qubit at the angle θ has the slope tan(θ)/2 in the scale in which failure rates add.
        tangent = -structure.sum_by_input(gradients.mean) / curvatures
        variance = structure.sum_by_input(gradients.variance) / (curvatures * strength * (1 + tangent**2)) ** 2
        at_centre = rates[2 * self._design.later.pairs :].mean(axis=0).clip(0)
        worst_rate = structure.max_by_input(at_centre[structure.entry_checks])
        # A direction with leverage acts quite differently on a state at the angle 2·√rate from the target.
        off_target = (self._leverage**2 - 1) * (4 * worst_rate) ** 2
        return _Measurement(np.arctan(tangent) / strength, variance + off_target + _LEAST_VARIANCE, worst_rate)

    def _model_variance(self, step: np.ndarray, error: np.ndarray, worst_rate: np.ndarray) -> np.ndarray:
        """Of a hold's effect. Rotations add only to first order, and far from the target nothing is known of w."""
        nearby = np.array([self._structure.mean_nearby(squares) for squares in step**2 + error**2])
        variance = np.where(worst_rate > KNEE, np.inf, (_STEP_ERROR * step) ** 2 + nearby**2)
        return np.asarray(np.minimum(variance, (_UNKNOWN_ANGLE * self._largest_angles) ** 2))

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        centres = self._centres()
        loops = range(len(centres))
        measurements = [self._measure(loop, centres[loop], values[loop, 1:], errors[loop, 1:]) for loop in loops]
        steps, variance, worst_rate = (np.array(field) for field in zip(*measurements, strict=True))
        origin = self._angles_of(centres)
        self.gain = self.filters.update(origin + steps, variance).mean(axis=1)
        wanted = self._wanted()
        kicks = np.array([self._generator(loop, 1).uniform(-1, 1, self.directions.rank) for loop in loops])
        is_stationary = (worst_rate > _KICK_RATE) & (np.abs(steps) < np.abs(kicks))
        inputs = self._within_bounds(wanted + np.where(is_stationary, kicks / self._leverage**2, 0))
        error = wanted - self.filters.mean(self.filters.bias)
        model_variance = self._model_variance(wanted - origin, error, worst_rate)
        self.filters.predict(self._angles_of(inputs), variance / self._leverage**4, model_variance)
        unprobed = slice(1 + 2 * self._design.later.pairs, None)
        floor = values[:, unprobed].mean(axis=(1, 2)).clip(0)
        self.rise = np.clip(_RISE_PER_RATE * floor + _RISE_PER_ERROR * errors[:, unprobed].mean(axis=(1, 2)), *_RISES)
        return inputs

    def diagnostics(self) -> dict[str, np.ndarray]:
        """The mean gain and the bias. A control that is not identifiable has no uncertainty."""
        angles, variance = self.filters.bias_estimate()
        inputs = self.directions.inputs
        sigma = np.where(self.directions.is_identifiable[:, None], np.sqrt(inputs**2 @ variance.T), np.nan)
        return {"gain": self.gain} | self.by_control("bias", inputs @ angles.T) | self.by_control("sigma_bias", sigma)

    def describe(self) -> Mapping[str, Any]:
        names = np.array(self.problem.names, dtype=object)
        return {"unseen_controls": names[~self.directions.is_seen].tolist()}

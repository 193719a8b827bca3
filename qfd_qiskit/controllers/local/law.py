"""``LocalFeedback``: the ask and tell protocol, and the order of the steps within a job."""

import zlib
from operator import attrgetter
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers.local import arguments, lengths
from qfd_qiskit.controllers.local.curvature import Curvatures, Job
from qfd_qiskit.controllers.local.design import MAX_SETS, MIN_SETS, Design
from qfd_qiskit.controllers.local.drift import DriftFilters
from qfd_qiskit.controllers.local.gradient import Gradients, fit_gradients
from qfd_qiskit.controllers.local.newton import Quadratic, newton_step
from qfd_qiskit.controllers.local.relevance import Relevance
from qfd_qiskit.controllers.local.responses import KNEE, Responses, are_probabilities, rate_slopes, split
from qfd_qiskit.controllers.local.structure import Structure
from qfd_qiskit.errors import InputError, format_value

OBJECTIVES = ("final", "running")
NOISE_SAMPLES = 8
RADIUS = 3.0
UNSEEN_GROWTH = 10.0
MAX_GROWTH = 1e3
MIN_RUNNING_PROBE = 0.05
PROBE_PER_ERROR = 0.7

_STATE = [
    "_values",
    "_initial",
    "_variance",
    "_probe",
    "_length",
    "_radius",
    "_moved",
    "_gradient",
    "_noise",
    "_additive",
    "_curvatures.measured",
    "_curvatures.uncertainty",
    "_curvatures.shares",
    "_curvatures.mean",
    "_curvatures.variance",
    "_relevance.flat_sum",
    "_relevance.slope_sum",
    "_relevance.log_odds",
    "_filters.position",
    "_filters.velocity",
    "_filters.covariance",
    "_filters.scores",
    "_filters.weights",
    "_filters.scale",
]


class LocalFeedback:
    """Model-free feedback that minimises a weighted sum V of checks, each of which depends on a few inputs.

    Each job probes all the inputs at once. ``ask`` gives the parameter sets, you measure every check at each of them,
    and ``tell`` moves ``values`` to the predicted optimum. The law measures the curvatures itself and follows drift, so
    it has no gain to set. Its choices depend only on the seed and on what it is told.

    Args:
        mask: (checks, inputs), dense or sparse, and nonzero where the input can change the check.
        initial: The starting values: one number, or one per input.
        probe: A first guess of a useful step, in the inputs' own units: one number, or one per input.
        seed: The seed of the probes' directions.
        objective: ``"final"`` seeks the best values, with large probes. ``"running"`` seeks the lowest mean V over all
            sets, probes included.
        weights: (checks,) the weights in V. The default is 1 for each.
        sets: The parameter sets per job. The default is 32, 64 or 128, by the mask. The first job may have up to four
            times as many.
        probabilities: True if the checks are failure probabilities, and False if they are any other real values. The
            default decides by whether all of the first job's are between 0 and 1.
        max_probe: An upper bound on the root mean square of the probes: one number, or one per input.

    Attributes:
        step: The number of jobs told so far.

    Raises:
        InputError: If an argument has the wrong shape or value, or an input reaches no check.

    Examples:
        >>> import numpy as np
        >>> import qfd_qiskit as qfd
        >>> law = qfd.LocalFeedback(np.eye(2), initial=[0.0, 0.0], probe=0.2, seed=1)
        >>> for _ in range(6):
        ...     rows = law.ask()
        ...     law.tell(0.02 + np.sin((rows - [0.3, -0.1]) / 2) ** 2)
        >>> law.values.round(2).tolist()
        [0.3, -0.1]
    """

    def __init__(
        self,
        mask: arguments.Mask,
        initial: ArrayLike | None = None,
        probe: ArrayLike = 0.2,
        seed: int = 0,
        *,
        objective: Literal["final", "running"] = "final",
        weights: ArrayLike | None = None,
        sets: int | None = None,
        probabilities: bool | None = None,
        max_probe: ArrayLike | None = None,
    ) -> None:
        matrix, self._weights = arguments.read_mask(mask, weights)
        checks, inputs = matrix.shape
        if objective not in OBJECTIVES:
            raise InputError(f"objective must be 'final' or 'running', got {format_value(objective)}")
        if probabilities not in (None, True, False):
            raise InputError(f"probabilities must be True, False or None, got {format_value(probabilities)}")
        if sets is not None and arguments.read_integer("sets", sets, MIN_SETS) > MAX_SETS:
            raise InputError(f"sets must be at most {MAX_SETS}, got {format_value(sets)}")
        self._objective = objective
        self._probabilities = probabilities
        self._seed = arguments.read_integer("seed", seed, 0)
        self._initial = arguments.read_vector("initial", 0.0 if initial is None else initial, inputs, "input")
        self._first_probe = arguments.read_step("probe", probe, inputs)
        self._max_probe = MAX_GROWTH * self._first_probe
        if max_probe is not None:
            self._max_probe = arguments.read_step("max_probe", max_probe, inputs)
        self._structure = Structure(matrix)
        self._design = Design(self._structure, sets)
        self._curvatures = Curvatures(self._structure)
        self._relevance = Relevance(self._structure)
        self._filters = DriftFilters(self._initial)
        self._values = self._initial.copy()
        self._probe = np.minimum(self._first_probe, self._max_probe)
        self._length = self._probe.copy()
        self._variance = self._probe**2
        self._radius = np.full(inputs, RADIUS)
        self._moved = np.zeros(inputs)
        self._gradient = np.zeros(inputs)
        self._noise = np.ones(inputs)
        self._additive = np.zeros(checks, bool)
        self._asked = False
        self.step = 0

    @property
    def values(self) -> np.ndarray:
        """(inputs,) the best values for the next job."""
        return self._values.copy()

    @property
    def sigma(self) -> np.ndarray:
        """(inputs,) the standard error of ``values``, without directions in which V does not change."""
        return np.sqrt(self._variance)

    @property
    def probe(self) -> np.ndarray:
        """(inputs,) the root mean square of the next job's probes."""
        return self._probe.copy()

    @property
    def first_sets(self) -> int:
        """The number of rows in the first job."""
        return self._design.first.sets

    @property
    def sets(self) -> int:
        """The number of rows in each later job."""
        return self._design.later.sets

    @property
    def unprobed(self) -> np.ndarray:
        """(sets,) whether each row that ``ask`` now gives equals ``values``. Read it before ``tell``."""
        size = self._design.size(self.step)
        return np.arange(size.sets) >= 2 * size.pairs

    def ask(self) -> np.ndarray:
        """Choose the parameter sets of the next job. Until ``tell``, every call returns the same.

        Returns:
            (sets, inputs) values. Give each row about the same number of shots.
        """
        size = self._design.size(self.step)
        offsets = self._directions().T * self._probe
        rows = np.tile(self._values, (size.sets, 1))
        rows[0 : 2 * size.pairs : 2] += offsets
        rows[1 : 2 * size.pairs : 2] -= offsets
        self._asked = True
        return rows

    def tell(self, rates: ArrayLike, errors: ArrayLike | None = None) -> None:
        """Take the results of the rows from ``ask``, and update ``values``.

        Args:
            rates: (sets, checks) the measured value of each check.
            errors: (sets, checks) their standard errors, which may be 0. Without them, the noise is estimated from the
                residuals.

        Raises:
            InputError: If nothing was asked, or the results have the wrong shape or are not finite. The law is then
                unchanged.
        """
        if not self._asked:
            raise InputError("tell needs the results of a new job: call ask first, and measure its rows")
        size = self._design.size(self.step)
        measured, sigmas = arguments.read_results(rates, errors, (size.sets, self._structure.checks))
        if self.step == 0:
            bounded = are_probabilities(measured) if self._probabilities is None else self._probabilities
            self._additive = bounded & (measured[self.unprobed].mean(axis=0) < KNEE) & (self._weights > 0)
        self._learn(split(measured, sigmas, self._additive, size))
        self._asked = False
        self.step += 1

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))

    def _directions(self) -> np.ndarray:
        return self._design.directions(self._design.size(self.step).pairs, self._generator(0, self.step))

    def _learn(self, responses: Responses) -> None:
        structure = self._structure
        directions = self._directions()
        gradients = fit_gradients(structure, responses, directions, self._probe)
        job = Job(responses, directions * self._probe[:, None], gradients.noise)
        if self.step == 0:
            self._curvatures.start(job, self._length)
        else:
            self._curvatures.update(job, self._length, self._moved)
        self._relevance.weigh_inputs(gradients, self._curvatures)
        levels = self._levels(responses)
        self._adapt_lengths(responses, gradients, levels)
        weights = self._weights * rate_slopes(responses.even.mean(axis=1), self._additive)
        model = self._model(gradients, weights)
        length = self._length
        noise = structure.sum_by_input(weights[structure.entry_checks] ** 2 * gradients.variance)
        self._adapt_radius(model.gradient / length, noise)
        samples = self._design.directions(NOISE_SAMPLES, self._generator(1))
        step, variance = newton_step(model, self._radius, (self._values - self._initial) / length, samples)
        variance = (variance + 1e-24) * length**2
        limit = self._radius * length + 3 * np.sqrt(variance)
        measured = self._values + np.clip(step * length, -limit, limit)
        if self.step == 0:
            self._filters.start(measured, variance)
        else:
            self._filters.update(measured, variance, self._noise / noise)
        self._noise = noise
        optimum = self._filters.average(self._filters.position)
        values = self._initial + self._relevance.probability * (optimum - self._initial)
        self._moved = values - self._values
        self._values = values
        self._variance = variance * self._filters.relative_variance
        self._probe = length.copy()
        if self._objective == "running":
            diagonal = np.abs(model.hessian.diagonal()) + np.sqrt(model.doubt)
            rows = model.hessian.power(2).sum(axis=1)
            alike = np.maximum(rows / (model.hessian.diagonal() ** 2 + model.doubt), 1)
            unknown = np.clip(4 * (np.sqrt(model.doubt) / diagonal - 0.4), MIN_RUNNING_PROBE, 1)
            self._probe = np.clip(np.sqrt(PROBE_PER_ERROR * alike * self._variance), unknown * length, length)

    def _levels(self, responses: Responses) -> np.ndarray:
        effects = np.zeros(self._structure.checks)
        for block in self._structure.blocks:
            diagonal = block.terms_of(self._curvatures.mean)[:, : block.width]
            effects[block.checks] = np.sum(diagonal * self._probe[block.inputs] ** 2, axis=1) / 2
        return (responses.even.mean(axis=1) - effects + responses.centre) / 2

    def _adapt_lengths(self, responses: Responses, gradients: Gradients, levels: np.ndarray) -> None:
        targets = lengths.target_effects(responses, gradients, levels, self._additive)
        length = self._length * lengths.length_factors(self._structure, self._curvatures, self._length, targets)
        if self.step > 2:
            length = np.sqrt(length * self._length)
        excess = lengths.overreach(self._structure, responses, gradients, targets)
        length = np.where(excess > 0, np.minimum(length, self._probe / np.maximum(excess, 1)), length)
        length = np.maximum(length, np.minimum(self._length, 0.2 * np.abs(self._moved)))
        unseen = self._relevance.probability < 0.99
        length[unseen] = np.minimum(length, UNSEEN_GROWTH * self._first_probe)[unseen]
        self._length = np.clip(length, self._first_probe / MAX_GROWTH, self._max_probe)

    def _model(self, gradients: Gradients, weights: np.ndarray) -> Quadratic:
        structure = self._structure
        length = self._length
        mean, variance = self._relevance.denoise(gradients, self._curvatures, length)
        entry_weights = weights[structure.entry_checks]
        terms = np.empty_like(self._curvatures.mean)
        doubt = np.empty_like(mean)
        for block in structure.blocks:
            factors = weights[block.checks, None] * block.products(length[block.inputs])
            block.terms_of(terms)[:] = factors * block.terms_of(self._curvatures.mean)
            block.entries_of(doubt)[:] = block.matrices(factors**2 * block.terms_of(self._curvatures.variance)).sum(2)
        return Quadratic(
            gradient=structure.sum_by_input(entry_weights * mean) * length,
            noise=structure.sum_by_input(entry_weights**2 * variance) * length**2,
            hessian=structure.assemble(terms),
            doubt=structure.sum_by_input(doubt),
        )

    def _adapt_radius(self, gradient: np.ndarray, noise: np.ndarray) -> None:
        nearby = self._structure.sum_nearby
        before = nearby(self._gradient * self._moved)
        after = nearby(gradient * self._moved)
        error = np.sqrt(
            nearby(noise * self._moved**2) * self._structure.sum_by_input(np.ones(len(self._structure.entry_inputs)))
        )
        overshot = after > np.maximum(0.5 * np.abs(before), 3 * error)
        limited = (after < np.minimum(0.5 * before, -3 * error)) & (
            np.abs(self._moved) > 0.5 * self._radius * self._length
        )
        radius = np.where(
            self._radius < RADIUS, np.minimum(1.2 * self._radius, RADIUS), np.maximum(0.8 * self._radius, RADIUS)
        )
        radius[overshot] = self._radius[overshot] / 2
        radius[limited] = self._radius[limited] * 2
        self._radius = np.clip(radius, 0.01, 1e3)
        self._gradient = gradient

    def _signature(self) -> int:
        mask = self._structure.mask
        return zlib.crc32(np.concatenate([mask.indptr, mask.indices, [self.sets]]).astype("<i8").tobytes())

    def get_state(self) -> dict[str, Any]:
        """Capture everything that has changed since construction.

        Returns:
            JSON values, which ``set_state`` accepts.
        """
        arrays = {name: attrgetter(name)(self).tolist() for name in _STATE}
        return {"step": self.step, "asked": self._asked, "seed": self._seed, "mask": self._signature()} | arrays

    def set_state(self, state: dict[str, Any]) -> None:
        """Continue from a saved state.

        Args:
            state: What ``get_state`` returned, for a law with the same mask and options.

        Raises:
            InputError: If the state does not fit this law, which is then unchanged.
        """
        try:
            if state["mask"] != self._signature():
                raise ValueError("it has another mask, or another number of sets")
            step, seed, asked = int(state["step"]), int(state["seed"]), bool(state["asked"])
            arrays = {}
            for name in _STATE:
                present = attrgetter(name)(self)
                arrays[name] = np.array(state[name], present.dtype).reshape(present.shape)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the saved state does not fit this controller: {error}") from None
        self.step, self._seed, self._asked = step, seed, asked
        for name, array in arrays.items():
            attrgetter(name)(self)[...] = array

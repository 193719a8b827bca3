"""The order of the steps within a job, in the coordinates of ``axes``, in which the first probes have the size 1."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from qfd_qiskit.controllers.local import lengths
from qfd_qiskit.controllers.local.axes import Axes, Rotation
from qfd_qiskit.controllers.local.curvature import Curvatures, Job
from qfd_qiskit.controllers.local.drift import DriftFilters
from qfd_qiskit.controllers.local.gradient import Gradients, fit_gradients
from qfd_qiskit.controllers.local.newton import Quadratic, escape_step, newton_step
from qfd_qiskit.controllers.local.relevance import Relevance
from qfd_qiskit.controllers.local.responses import Responses
from qfd_qiskit.controllers.local.structure import Structure
from qfd_qiskit.controllers.local.trust import TrustRegion

MIN_LENGTH = 0.005  # without noise the lengths would vanish, and the trust region with them
MAX_UNSEEN_LENGTH = 10.0  # of an axis that has shown no effect
LENGTH_PER_MOVE = 0.2  # a length does not shrink below this share of the last move
SETTLING_JOBS = 3  # after which the lengths adapt at half the rate, to average their noise
FLAT_FRICTION = 0.3  # the share per job of a velocity that is lost in flat directions, where no gradient checks it
UNCERTAIN_RADIUS = 0.25  # the share of the trust region for an axis whose effect is not yet certain
STOPPING_RADIUS = 0.5  # a shorter step confirms any prediction, so a filter's own oscillation would never end
MIN_VARIANCE = 1e-24  # of a step, in squared lengths


class _Part(Protocol):
    @property
    def state_fields(self) -> tuple[str, ...]: ...


class Optimiser:
    """Everything that the law has learned.

    Args:
        structure: The mask.
        weights: (checks,) the weights in V.
        max_length: (inputs,) bounds on the probes.
        samples: (inputs, S) fixed random numbers, for ``newton_step``.
        running: Whether the probes count against V.

    Attributes:
        position: (inputs,) the present z.
        variance: (inputs,) of the optimum about it.
        moved: (inputs,) its last change.
        probe, length: (inputs,) the root mean square of the next probes, and the lengths.
        noise: (inputs,) the variance of the last gradient of V.
        least_noise: The least variance of a pair, over the checks of the last job.
    """

    state_fields = ("position", "variance", "moved", "probe", "length", "noise", "least_noise")

    def __init__(
        self, structure: Structure, weights: np.ndarray, max_length: np.ndarray, samples: np.ndarray, running: bool
    ) -> None:
        self.structure = structure
        self.weights = weights
        self.samples = samples
        self.running = running
        self.axes = Axes(structure)
        self.curvatures = Curvatures(structure)
        self.relevance = Relevance(structure)
        self.trust = TrustRegion(structure)
        self.filters = DriftFilters(structure.inputs)
        self.max_length = self.axes.group_minimum(max_length)
        self.position = np.zeros(structure.inputs)
        self.variance = np.ones(structure.inputs)
        self.moved = np.zeros(structure.inputs)
        self.probe = np.minimum(1.0, self.max_length)
        self.length = self.probe.copy()
        self.noise = np.ones(structure.inputs)
        self.least_noise = np.array(0.0)

    def arrays(self) -> dict[str, np.ndarray]:
        """All arrays that change from job to job, by name. Writing into them restores a state."""
        parts: dict[str, _Part] = {
            "optimiser": self,
            "axes": self.axes,
            "curvatures": self.curvatures,
            "relevance": self.relevance,
            "trust": self.trust,
            "filters": self.filters,
        }
        return {f"{key}.{name}": getattr(part, name) for key, part in parts.items() for name in part.state_fields}

    def learn(self, responses: Responses, directions: np.ndarray, step: int) -> None:
        """Take job number ``step``, whose offsets were ``probe`` times the (inputs, pairs) directions."""
        gradients = fit_gradients(self.structure, responses, directions, self.probe, float(self.least_noise))
        self.least_noise[...] = gradients.noise.min()
        job = Job(responses, directions * self.probe[:, None], gradients.noise)
        if step == 0:
            self.curvatures.start(job, self.length)
        else:
            self.curvatures.update(job, self.length, self.moved, step)
        levels = self.curvatures.levels(responses, self.probe)
        effects = lengths.best_effects(responses, gradients, levels)
        weights = self.weights * responses.slopes
        if self.axes.groups:
            rotation = self.axes.align(*self.curvatures.total(weights))
            if rotation is not None:
                gradients = self._rotate(rotation, gradients)
        self.relevance.weigh_inputs(gradients, self.curvatures, self.axes.mixed, step)
        self._adapt_lengths(responses, gradients, effects, step)
        model = self._model(gradients, weights)
        noise = self.structure.sum_by_input(weights[self.structure.entry_checks] ** 2 * gradients.variance)
        self._move(model, noise, step)
        self.probe = self.length.copy()
        if self.running:
            unsettled = self.relevance.unsettled(self.axes.mixed)
            self.probe = lengths.running_probes(self.variance, self.length, unsettled, step)

    def _rotate(self, rotation: Rotation, gradients: Gradients) -> Gradients:
        """Express everything in the new coordinates."""
        self.position = rotation.vector(self.position)
        self.moved = rotation.vector(self.moved)
        self.probe = np.sqrt(rotation.variance(self.probe**2))
        self.length = np.sqrt(rotation.variance(self.length**2))
        self.noise = rotation.variance(self.noise)
        self.trust.rotate(rotation)
        self.filters.rotate(rotation)
        self.relevance.rest = rotation.vector(self.relevance.rest)
        self.relevance.seen = rotation.variance(self.relevance.seen)
        mean = gradients.mean.copy()
        variance = gradients.variance.copy()
        for block in self.structure.blocks:
            matrices = rotation.of_block(block)
            self.curvatures.rotate(block, matrices)
            for entries in (mean, self.relevance.flat_sum, self.relevance.slope_sum):
                block.entries_of(entries)[:] = np.einsum("bi,bij->bj", block.entries_of(entries), matrices)
            block.entries_of(variance)[:] = np.einsum("bi,bij->bj", block.entries_of(variance), matrices**2)
        self.curvatures.infer(self.length, self.structure.blocks)
        return replace(gradients, mean=mean, variance=variance)

    def _adapt_lengths(self, responses: Responses, gradients: Gradients, effects: lengths.Effects, step: int) -> None:
        factors = lengths.length_factors(self.curvatures, self.axes.matrix, self.length, effects)
        if step >= SETTLING_JOBS:
            factors = np.sqrt(factors)
        largest = lengths.largest_lengths(self.structure, responses, gradients, self.probe, effects)
        faded = (self.relevance.seen > 0.5) & ~self.relevance.certain & ~self.axes.mixed
        largest = np.minimum(largest, lengths.growth_limits(self.curvatures, self.length, faded))
        length = np.minimum(self.length * factors, largest)
        length = np.maximum(length, np.minimum(self.length, LENGTH_PER_MOVE * np.abs(self.moved)))
        length = np.where(self.relevance.certain, length, np.minimum(length, MAX_UNSEEN_LENGTH))
        self.length = np.minimum(np.maximum(length, MIN_LENGTH), self.max_length)

    def _model(self, gradients: Gradients, weights: np.ndarray) -> Quadratic:
        """Sum the checks' models with the (checks,) weights."""
        structure = self.structure
        mean, variance = self.relevance.denoise(gradients, self.curvatures, self.length)
        hessian, element_variance = self.curvatures.total(weights, self.length)
        entry_weights = weights[structure.entry_checks]
        return Quadratic(
            gradient=structure.sum_by_input(entry_weights * mean) * self.length,
            noise=structure.sum_by_input(entry_weights**2 * variance) * self.length**2,
            hessian=hessian,
            row_variance=element_variance.sum(axis=1),
            diagonal_variance=element_variance.diagonal(),
        )

    def _move(self, model: Quadratic, noise: np.ndarray, step: int) -> None:
        """Measure the optimum by a Newton step, and move to the filters' prediction of it."""
        self.trust.update(model.gradient / self.length, noise, self.moved, self.length)
        self.filters.stop(self.trust.radius < STOPPING_RADIUS)
        velocity = self.filters.velocity / self.length
        radius = self.trust.radius * np.where(self.relevance.certain, 1, UNCERTAIN_RADIUS)
        newton = newton_step(model, radius, self.position / self.length, velocity, self.samples)
        measured = self.position + newton.shift * self.length
        variance = (newton.variance + MIN_VARIANCE) * self.length**2
        if step == 0:
            self.filters.start(measured, variance)
        else:
            self.filters.update(measured, variance, self.noise / noise, self.relevance.probability)
        escape = escape_step(model, self.trust.radius) * self.length * self.relevance.probability
        self.filters.shift(escape, -FLAT_FRICTION * newton.flat_velocity * self.length)
        keeps_moves = self.axes.mixed & (not self.running)  # small probes are too noisy for that
        position = self.relevance.admit(self.filters.position, keeps_moves)
        self.moved = position - self.position
        self.position = position
        self.variance = variance * self.filters.relative_variance
        self.noise = noise

"""The feedback loop for a batch: from probes to counts, to estimates of V, to the next input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from qfd_qiskit.backend import Backend, Job, Outcome
from qfd_qiskit.controllers import Controller, RevisingController
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop import adaptation, estimation
from qfd_qiskit.loop.controller_adapter import ControllerAdapter
from qfd_qiskit.loop.validation import requested_sequences, validate_inputs
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.sequences import Sequences

GROUND_POPULATION = "ground_population"  # in a step's ``info``, with one value per lane, and in the trace


def tail_start(steps: int) -> int:
    """The first step of the second half."""
    return min(steps, steps // 2 + 1)


def calibration_circuits(experiment: Experiment) -> int:
    """The number of circuits per row and job that calibrate the readout: all qubits in |0⟩, and all in |1⟩."""
    return 2 if experiment.loop.mitigate_readout else 0


class LoopSnapshot(TypedDict):
    """The loop's own state, without that of the controller and the backend."""

    step: int
    weights: np.ndarray  # (B or 1, terms)
    previous: np.ndarray  # (B,) the last estimate of V
    shots: np.ndarray | None  # (B,) for the next job


@dataclass(frozen=True)
class Estimates:
    """A job's estimates of V, as they are passed to the controller."""

    values: np.ndarray  # (B, 1 + P)
    variances: np.ndarray  # (B, 1 + P) sampling variances from the job's shots
    errors: np.ndarray  # (B, 1 + P)
    offsets: np.ndarray | float  # (B,) the bounded error added to the first value
    table: np.ndarray  # (B or 1, S, K) outcome values, after any readout mitigation
    raw_table: np.ndarray
    weights: np.ndarray  # (B or 1, terms)


@dataclass(frozen=True)
class StepResult:
    """One step of the whole batch."""

    job: Job
    outcome: Outcome
    estimates: Estimates
    inputs: np.ndarray  # (B, m) to hold next; with a horizon, the next sequence (B, N, m)
    shots_spent: np.ndarray  # (B,)

    @property
    def true_value(self) -> np.ndarray | None:
        """(B,) the exact V, where the backend knows it."""
        if self.outcome.truth is None:
            return None
        if self.outcome.truth.value is not None:
            return self.outcome.truth.value
        values, _ = estimation.estimate(self.outcome.truth.probabilities[:, None], None, self.estimates.raw_table)
        return values[:, 0]


class Loop:
    """Connects a controller to a backend. ``lanes`` means that all rows run in one job, with equal shots."""

    def __init__(
        self, experiment: Experiment, backend: Backend, controller: Controller, seeds: Seeds, lanes: bool
    ) -> None:
        self.experiment = experiment
        self.backend = backend
        self.controller = controller
        self.seeds = seeds
        self.lanes = lanes
        self.step = 0
        self._job: Job | None = None
        observable = experiment.wide.observable if experiment.wide else experiment.observable
        self._weights = observable.weights[None]
        self._previous_value = np.full(seeds.rows, np.inf)
        max_shots = experiment.shots
        self._shots = None if max_shots is None else np.full(seeds.rows, experiment.loop.min_shots or max_shots)
        self._problem = experiment.problem_over(experiment.horizon) if experiment.horizon else None
        self._bounds = self._problem.bounds if self._problem else experiment.u_max
        backend.admit(self.circuits)

    @property
    def _revising_controller(self) -> RevisingController | ControllerAdapter:
        """The controller of a loop with a horizon."""
        assert isinstance(self.controller, RevisingController | ControllerAdapter)
        return self.controller

    @property
    def job(self) -> Job:
        """The job of the current step."""
        if self._job is None:
            self._job = self._ask()
        return self._job

    def _ask(self) -> Job:
        rows = self.seeds.rows
        source = f"ask at step {self.step}"
        if self._problem:
            sequences = requested_sequences(self._revising_controller, self._problem, rows, source)
            return Job.of(self.step, sequences, self._shots)
        probes = validate_inputs(self.controller.ask(), self._bounds, rows, source, probes=True)
        return Job(self.step, probes, self._shots)

    def substitute(self, sequences: Sequences) -> None:
        """Replace the current job's sequences by recorded ones, from which the law's may differ through rounding."""
        self._job = replace(self.job, sequences=sequences)
        self._revising_controller.played(sequences)

    @property
    def circuits(self) -> int:
        """The number of circuits per row in the current job."""
        wide = self.experiment.wide
        settings = wide.observable.settings if wide else len(self.experiment.observable.settings)
        return (1 + self.job.probe_count) * settings + calibration_circuits(self.experiment)

    def advance(self, recorded: tuple[Outcome, np.ndarray] | None = None) -> StepResult:
        """Run the current step, or replay it from a recorded outcome and the inputs that followed it."""
        job = self.job
        outcome = recorded[0] if recorded else self._measure(job)
        population = self._ground_population(outcome) if self.backend.context.traced else None
        if population is not None:
            outcome = replace(outcome, info=outcome.info | {GROUND_POPULATION: population.clip(0, 1).tolist()})
        estimates = self._estimate(job, outcome)
        inputs = self._next_inputs(estimates, outcome)
        if self._problem is None:
            self.backend.hold(recorded[1] if recorded else inputs)
        spent = np.zeros(self.seeds.rows, dtype=np.int64) if job.shots is None else job.shots * self.circuits
        self._adapt(outcome, estimates)
        self.step += 1
        self._job = None
        return StepResult(job, outcome, estimates, inputs, spent)

    def follow(self, estimates: Estimates, outcome: Outcome) -> np.ndarray:
        """Advance on what another loop has measured, without the backend, and return the law's inputs."""
        inputs = self._next_inputs(estimates, outcome)
        self.step += 1
        self._job = None
        return inputs

    def _next_inputs(self, estimates: Estimates, outcome: Outcome) -> np.ndarray:
        chosen = self._tell(estimates, outcome)
        inputs = validate_inputs(chosen, self._bounds, self.seeds.rows, f"tell at step {self.step}")
        if self._problem is not None:
            inputs = inputs + self._problem.fixed
            self._revising_controller.sequence = inputs.copy()
        return inputs

    def _measure(self, job: Job) -> Outcome:
        return self.backend.measure(job)

    def _tell(self, estimates: Estimates, outcome: Outcome) -> np.ndarray:
        self.controller._measured_probes = self.job.probe_count
        try:
            return self.controller.tell(estimates.values, estimates.errors)
        finally:
            self.controller._measured_probes = None

    def snapshot(self) -> LoopSnapshot:
        return {"step": self.step, "weights": self._weights, "previous": self._previous_value, "shots": self._shots}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.step = snapshot["step"]
        self._weights = snapshot["weights"]
        self._previous_value = snapshot["previous"]
        self._shots = snapshot["shots"]
        self._job = None

    def _ground_population(self, outcome: Outcome) -> np.ndarray | None:
        """(B,) the true population of H's ground space, if a simulator gives the state or H is diagonal."""
        lowering = self.experiment.energy_problem
        truth = outcome.truth
        if not (lowering and truth):
            return None
        energy = lowering.energy
        if truth.densities is not None:
            return 1 - energy.ground.infidelity(truth.densities)
        if not energy.is_diagonal:
            return None
        in_ground = np.square(np.abs(energy.ground.vectors)).sum(axis=1)
        return np.asarray(truth.probabilities[:, 0, self.experiment.space.indices] @ in_ground)

    def _bounded_errors(self, step: int, shape: tuple[int, ...]) -> np.ndarray:
        """The paper's errors of the estimates of V, (B, 1 + P)."""
        size = self.experiment.settings.disturbance.bounded_error
        streams = self.seeds.generators(Stream.BOUNDED_ERROR, step)
        return np.concatenate([rng.uniform(-size, size, (self.seeds.block_size, *shape[1:])) for _, rng in streams])

    def _estimate(self, job: Job, outcome: Outcome) -> Estimates:
        terms = self.experiment.observable.values
        raw_table = (self._weights @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])
        table = raw_table
        if outcome.calibration is not None:
            table = estimation.mitigated_table(raw_table, estimation.readout_rates(outcome.calibration))
        values, variances = estimation.estimate(outcome.counts, job.shots, table)
        offsets: np.ndarray | float = 0.0
        if self.experiment.settings.disturbance.bounded_error:
            draws = self._bounded_errors(job.step, values.shape)
            values = values + draws
            offsets = draws[:, 0]
        errors = estimation.standard_errors(variances, job.shots, table)
        return Estimates(values, variances, errors, offsets, table, raw_table, self._weights)

    def _adapt(self, outcome: Outcome, estimates: Estimates) -> None:
        experiment = self.experiment
        value = estimates.values[:, 0]
        if experiment.settings.observable.adaptive and not experiment.revises:
            frequencies = outcome.counts[:, 0] / outcome.counts[:, 0].sum(axis=-1, keepdims=True)
            violations = np.einsum("bsk,tsk->bt", frequencies, experiment.observable.values)
            self._weights = adaptation.next_weights(experiment.observable.weights, violations)
        if self._shots is not None and experiment.loop.min_shots:
            error = estimates.errors[:, 0]
            shots = adaptation.next_shots(
                self._shots, value, self._previous_value, error, experiment.loop.min_shots, experiment.loop.shots
            )
            self._shots = np.full_like(shots, shots.max()) if self.lanes else shots
            self._previous_value = value

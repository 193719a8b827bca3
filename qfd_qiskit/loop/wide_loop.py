"""The loop of a wide run, which reduces each job's bits to the failure rates of its checks."""

from dataclasses import dataclass, field

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.backend import Job, Outcome, Truth
from qfd_qiskit.controllers import Controller
from qfd_qiskit.controllers.wide.tracking import WideTracking
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop.bit_strings import BestSamples, best_samples
from qfd_qiskit.loop.engine import Estimates, Loop, StepResult
from qfd_qiskit.loop.wide_estimation import CheckEstimates, Mitigation, estimate_checks
from qfd_qiskit.physics.wide.energy import PauliEnergy
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.wide_backend import WideBackend, WideSamples

NO_COUNTS = np.empty((0, 0, 0, 0))


@dataclass(frozen=True, kw_only=True)
class WideOutcome(Outcome):
    """It has estimates in place of ``counts``."""

    checks: CheckEstimates
    best: list[BestSamples] = field(default_factory=list)  # for each lane, if H is diagonal


class WideLoop(Loop):
    backend: WideBackend

    def __init__(
        self, experiment: Experiment, backend: WideBackend, controller: Controller, seeds: Seeds, lanes: bool
    ) -> None:
        self._observable = backend.model.observable
        self._best: list[BestSamples] = []
        super().__init__(experiment, backend, controller, seeds, lanes)
        bits = seeds.rows * self.circuits * (experiment.shots or 0) * backend.model.qubits
        if bits > limits.JOB_BITS:
            raise InputError(
                f"a job of {self.circuits:,} circuits would measure {bits:,} bits, past the limit of "
                f"{limits.JOB_BITS:,}; lower loop.shots, or set controller.probe_pairs"
            )

    def _check_estimates(self, samples: WideSamples) -> CheckEstimates:
        if samples.bits is None:
            assert samples.rates is not None
            return CheckEstimates(samples.rates, np.zeros_like(samples.rates), np.zeros(samples.rates.shape[:2]))
        lanes = []
        for lane, bits in enumerate(samples.bits):
            mitigation = None if samples.calibration is None else Mitigation(samples.calibration[lane])
            lanes.append(estimate_checks(self._observable, bits, mitigation))
        return CheckEstimates(*(np.array(arrays) for arrays in zip(*lanes, strict=True)))

    def _best_samples(self, step: int, samples: WideSamples) -> list[BestSamples]:
        energy = self.experiment.energy
        if not (isinstance(energy, PauliEnergy) and energy.is_diagonal and self.backend.context.traced):
            return []
        if samples.bits is None:
            return []
        _, generator = next(self.seeds.generators(Stream.RANDOM_BITS, step))
        return [
            best_samples(self._best[lane] if self._best else None, energy, bits[:, 0], generator)
            for lane, bits in enumerate(samples.bits)
        ]

    def _measure(self, job: Job) -> Outcome:
        samples = self.backend.sample(job)
        truth = None if samples.true_values is None else Truth(NO_COUNTS, value=samples.true_values)
        best = self._best_samples(job.step, samples)
        return WideOutcome(NO_COUNTS, truth, info=samples.info, checks=self._check_estimates(samples), best=best)

    def advance(self, recorded: tuple[Outcome, np.ndarray] | None = None) -> StepResult:
        step = super().advance(recorded)
        assert isinstance(step.outcome, WideOutcome)
        self._best = step.outcome.best
        return step

    def _estimate(self, job: Job, outcome: Outcome) -> Estimates:
        assert isinstance(outcome, WideOutcome)
        weights = self._observable.weights
        values = self._observable.values(outcome.checks.rates)
        draws = self._bounded_errors(job.step, values.shape)
        resolution = 0.0 if job.shots is None else weights.max() / job.shots[:, None]
        errors = np.sqrt(outcome.checks.variances + resolution**2)
        table = weights[None, None]
        return Estimates(values + draws, outcome.checks.variances, errors, draws[:, 0], table, table, weights[None])

    def _tell(self, estimates: Estimates, outcome: Outcome) -> np.ndarray:
        if not isinstance(self.controller, WideTracking):
            return super()._tell(estimates, outcome)
        assert isinstance(outcome, WideOutcome)
        draws = self._bounded_errors(self.step, estimates.values.shape)
        return self.controller.tell(outcome.checks.rates + draws[..., None], outcome.checks.errors)

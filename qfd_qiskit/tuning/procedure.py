"""The jobs of a tuning. Each runs the trials, and each after the first also verifies the compensation so far."""

import math
from collections import deque
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.colouring import neighbours_of
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.circuits.user.reading import stored_circuit
from qfd_qiskit.execution import CircuitJob, Executor, Pub, Samples
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.packing import decode, encode
from qfd_qiskit.plans import PlanEntries
from qfd_qiskit.records.schema import StepRecord
from qfd_qiskit.tuning import feedback, prediction
from qfd_qiskit.tuning.batch_verification import BatchVerification, pooled
from qfd_qiskit.tuning.estimation import Estimate, LinearModel, Residuals
from qfd_qiskit.tuning.records import TuningHeader, TuningLog, TuningStep, stored_circuits
from qfd_qiskit.tuning.trial_circuits import count_trial, inverted_qubits, trial_pub
from qfd_qiskit.tuning.trials import PROBES, Trial
from qfd_qiskit.tuning.truth import truth_record
from qfd_qiskit.tuning.unexplained import UnexplainedErrors

_TESTED_JOBS = 4  # the latest ones, whose tests are averaged


class TuningProcedure(Procedure[TuningHeader, TuningStep]):
    """The estimator sees the ideal circuit, the durations and the counts, and nothing else of the device."""

    def __init__(self, log: TuningLog, baselines: list[QuantumCircuit] | None = None) -> None:
        super().__init__(log)
        self.stored = stored_circuits(self.header)
        self.baselines = baselines or [stored_circuit(entry["circuit"]) for entry in self.stored]
        self.qubits = self.header["qubits"]
        self.couplers = [(a, b) for a, b in self.header["couplers"]]
        self.timing = Timing.from_json(self.header["chip"]["timing"])
        self.neighbours = neighbours_of(self.qubits, self.couplers)
        self.trials = [Trial(**fields) for fields in self.header["trials"]]
        self.linear_model = LinearModel(self.trials, self.neighbours)
        self._estimate: Estimate | None = None
        self._estimated_jobs = 0
        self._residuals = deque[dict[str, Residuals]](maxlen=_TESTED_JOBS)

    def counts(self, step: int) -> np.ndarray:
        stored = np.frombuffer(decode(self.log.steps[step]["counts"]), dtype="<u4")
        return stored.reshape(-1, len(PROBES), 2).astype(int)

    def estimate(self) -> Estimate | None:
        """The errors as of the latest job."""
        for step in range(self._estimated_jobs, self.log.jobs):
            latest = self.linear_model.fit(self.counts(step))
            self._residuals.append(self.linear_model.residuals(self.counts(step), latest))
            earlier = self._estimate
            self._estimate = latest if earlier is None else feedback.combine(self.linear_model, earlier, latest)
            self._estimated_jobs = step + 1
        return self._estimate

    def error_model(self) -> ErrorModel:
        estimate = self.estimate()
        idle_only = self.header["idle_only"]
        return feedback.error_model(self.linear_model, estimate, idle_only) if estimate else ErrorModel({})

    def unexplained(self) -> UnexplainedErrors:
        """What the tests show, once a job has finished."""
        self.estimate()
        return UnexplainedErrors(self.trials, self._residuals)

    def draws(self, count: int) -> list[prediction.Draw]:
        """Draws of what the true errors may be, given the data."""
        estimate = self.estimate()
        if estimate is None:
            return []
        random = np.random.default_rng(0)
        models = feedback.draw_models(self.linear_model, estimate, self.header["idle_only"], count, random)
        return prediction.completed(models, self.unexplained(), random)

    @cached_property
    def _trial_pubs(self) -> list[Pub]:
        width = max(baseline.num_qubits for baseline in self.baselines)
        return [trial_pub(trial, self.qubits, width, self.timing) for trial in self.trials]

    @cached_property
    def _verification(self) -> BatchVerification:
        qubits = [entry["qubits"] for entry in self.stored]
        return BatchVerification(self.baselines, qubits, self.couplers, self.timing)

    def _job(self, verifying_pubs: list[Pub]) -> CircuitJob:
        return CircuitJob(self._trial_pubs + verifying_pubs, self.header["shots"])

    def planned_jobs(self) -> tuple[CircuitJob, CircuitJob]:
        verifying_pubs = 2 * self._verification.untuned if self.log.last else []
        return self._job([]), self._job(verifying_pubs)

    def job(self, step: int) -> CircuitJob:
        if step == 0:
            return self._job([])
        return self._job(self._verification.untuned + self._verification.tuned(self.error_model()))

    def _count_trials(self, bits: list[np.ndarray]) -> np.ndarray:
        inverted = inverted_qubits(self.trials, bits, self.qubits)  # their phases would all be off by π
        readable = {
            qubit: [neighbour for neighbour in neighbours if neighbour not in inverted]
            for qubit, neighbours in self.neighbours.items()
        }
        pairs = zip(self.trials, bits, strict=True)
        counts = np.concatenate([count_trial(trial, own_bits, self.qubits, readable) for trial, own_bits in pairs])
        probed = [qubit for trial in self.trials for qubit in trial.probed]
        counts[np.isin(probed, inverted)] = 0
        return counts

    def reduce(self, record: StepRecord, samples: Samples) -> TuningStep:
        counts = self._count_trials(samples.bits[: len(self.trials)])
        step: TuningStep = {**record, "counts": encode(counts.astype("<u4").tobytes())}
        verifying_bits = samples.bits[len(self.trials) :]
        if not verifying_bits:
            return step
        comparisons = self._verification.compare(verifying_bits)
        step = {**step, **pooled(comparisons)}
        if len(comparisons) > 1:
            step["circuits"] = comparisons
        return step

    def add_truth(self, record: TuningStep, executor: Executor) -> None:
        chip = executor.simulated_chip(record["step"])
        if chip is not None:
            record["truth"] = truth_record(chip.parameters, self.header)

    def measured_value(self, record: TuningStep) -> float:
        return record["tuned"]["value"] if "tuned" in record else math.nan

    def plan_entries(self) -> PlanEntries:
        return {"verification": self._verification.kind if self.log.last else None, "notes": self.header["notes"]}

"""The jobs of a tuning. Each runs the trials, and each after the first also verifies the corrections so far."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.colouring import neighbours_of
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.transpiler_pass import uncertain_timing_message
from qfd_qiskit.circuits.random_errors import random_infidelity
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.timeline import Timing, all_operations
from qfd_qiskit.circuits.user import reading
from qfd_qiskit.circuits.user.baseline import Baseline
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.jobs import chip
from qfd_qiskit.jobs.session import JobLog, Procedure
from qfd_qiskit.records.journal import Record
from qfd_qiskit.tuning import feedback
from qfd_qiskit.tuning.estimation import Estimate, LinearModel
from qfd_qiskit.tuning.trials import (
    PROBES,
    Trial,
    count_trial,
    design_trials,
    inverted_qubits,
    measured_couplers,
    trial_pub,
)
from qfd_qiskit.tuning.verification import Verification

if TYPE_CHECKING:
    from qfd_qiskit.tuning.result import TuningResult

KIND = "tuning"


def header_entries(baseline: Baseline, target: Any) -> Record:
    """All that the jobs and the result are made from, so that a stored tuning needs no device."""
    operations = baseline.operations
    qubits = baseline.qubits
    names = {each.name for each in all_operations(operations)}
    idle_only = bool(names & {"cx", "ecr"}) or not {"cz", "rzz"} & set(target.operation_names)
    couplers = measured_couplers(operations, qubits, couplers_of(target))
    trials = design_trials(operations, qubits, couplers, Timing.from_target(target), idle_only)
    notes = [f"T{uncertain_timing_message(baseline.circuit, baseline.uncertain)[1:]}."] * bool(baseline.uncertain)
    if idle_only:
        notes.append(
            "This device's two-qubit gates are ECR or CX, so only phase errors during idle time are corrected."
        )
    if any(each.name == "rzz" and each.instruction.is_parameterized() for each in all_operations(operations)):
        notes.append(
            "An rzz whose angle is a free parameter keeps that angle, since a correction could exceed its range."
        )
    if free_delays := any(
        each.name == "delay" and each.instruction.is_parameterized() for each in all_operations(operations)
    ):
        notes.append(
            "Delays whose length is a free parameter are corrected, but V and the infidelities do not include them."
        )
    random = random_infidelity(target, operations)
    return {
        "free_delays": free_delays,
        "circuit": reading.encode(reading.qpy_bytes(baseline.circuit)),
        "qubits": qubits,
        "couplers": couplers,
        "idle_only": idle_only,
        "fractional_gates": bool(names & {"rx", "rzz"}),
        "trials": [asdict(each) for each in trials],
        "chip": chip.chip_record(target, baseline.circuit.num_qubits),
        "stated": chip.stated_record(target, qubits, operations),
        "random_infidelity": random.value,
        "state_known": random.state_known,
        "random_gate_errors": random.gates,
        "notes": notes,
    }


class Tuning(Procedure):
    """The estimator sees the ideal circuit, the durations and the counts, and nothing else of the device."""

    def __init__(self, log: JobLog, baseline: QuantumCircuit | None = None) -> None:
        super().__init__(log)
        self.baseline = reading.stored_circuit(self.header["circuit"]) if baseline is None else baseline
        self.qubits = self.header["qubits"]
        self.couplers = [(a, b) for a, b in self.header["couplers"]]
        self.timing = Timing.from_json(self.header["chip"]["timing"])
        self.neighbours = neighbours_of(self.qubits, self.couplers)
        self.trials = [Trial(**each) for each in self.header["trials"]]
        self.linear_model = LinearModel(self.trials, self.neighbours)
        self._estimate: tuple[int, Estimate | None] = 0, None  # after this many jobs

    def counts(self, step: int) -> np.ndarray:
        stored = np.frombuffer(reading.decode(self.log.steps[step]["counts"]), dtype="<u4")
        return stored.reshape(-1, len(PROBES), 2).astype(int)

    def estimate(self) -> Estimate | None:
        """The errors as of the latest job."""
        done, estimate = self._estimate
        for step in range(done, len(self.log.steps)):
            latest = self.linear_model.fit(self.counts(step))
            estimate = latest if estimate is None else feedback.combine(self.linear_model, estimate, latest)
        self._estimate = len(self.log.steps), estimate
        return estimate

    def error_model(self) -> ErrorModel:
        estimate = self.estimate()
        idle_only = self.header["idle_only"]
        return feedback.error_model(self.linear_model, estimate, idle_only) if estimate else ErrorModel({})

    def plausible_models(self, count: int) -> list[ErrorModel]:
        """Draws of what the true errors may be, given the data."""
        estimate = self.estimate()
        random = np.random.default_rng(0)
        return (
            feedback.draw_models(self.linear_model, estimate, self.header["idle_only"], count, random)
            if estimate
            else []
        )

    @cached_property
    def _trial_pubs(self) -> list[Pub]:
        return [trial_pub(each, self.qubits, self.baseline.num_qubits, self.timing) for each in self.trials]

    @cached_property
    def _verification(self) -> Verification:
        return Verification(self.baseline, self.qubits, self.couplers, self.timing)

    def planned_jobs(self) -> tuple[list[Pub], list[Pub]]:
        return self._trial_pubs, self._trial_pubs + 2 * self._verification.untuned if self.log.last else []

    def job(self, step: int) -> list[Pub]:
        if not step:
            return self._trial_pubs
        return self._trial_pubs + self._verification.untuned + self._verification.tuned(self.error_model())

    def reduce(self, step: int, samples: Samples) -> Record:
        trials = zip(self.trials, samples.bits, strict=False)
        others = samples.bits[len(self.trials) :]
        inverted = inverted_qubits(self.trials, samples.bits, self.qubits)  # their phases would all be off by π
        readable = {qubit: [each for each in near if each not in inverted] for qubit, near in self.neighbours.items()}
        counts = np.concatenate([count_trial(each, bits, self.qubits, readable) for each, bits in trials])
        counts[np.isin([qubit for each in self.trials for qubit in each.probed], inverted)] = 0
        record: Record = {"counts": reading.encode(counts.astype("<u4").tobytes())}
        if others:
            verification = self._verification
            half = len(others) // 2
            record |= {
                "baseline": verification.failure_rate(others[:half]),
                "tuned": verification.failure_rate(others[half:]),
            }
            record |= {"verification": verification.kind, "checks": verification.checks}
        return record

    def plan_entries(self) -> dict[str, Any]:
        return {"verification": self._verification.kind if self.log.last else None, "notes": self.header["notes"]}

    def result(self, folder: Path | None, backend: Any) -> "TuningResult":
        from qfd_qiskit.tuning.result import TuningResult

        return TuningResult(self, folder, backend)

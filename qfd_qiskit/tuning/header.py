"""Designing a tuning for its baselines on a device."""

import math
from dataclasses import asdict
from typing import Any, cast

from qiskit.transpiler import Target

from qfd_qiskit.circuits.compensation.transpiler_pass import uncertain_timing_message
from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.circuits.random_errors import random_infidelity
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES, couplers_of, instruction_error, stated_times
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations
from qfd_qiskit.circuits.user.baseline import Baseline
from qfd_qiskit.errors import as_sentence
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.packing import encode
from qfd_qiskit.tuning.records import StatedErrors, StoredCircuit, TuningHeader
from qfd_qiskit.tuning.trials import default_shots, design_trials, measured_couplers

KIND = "tuning"


def stated_errors(target: Target, qubits: list[int], operations: list[Operation]) -> StatedErrors:
    gates = {(gate.name, gate.qubits) for gate in all_operations(operations) if gate.name in TWO_QUBIT_GATES}
    coherence_times = [stated_times(target, qubit)[1] for qubit in qubits]
    return {
        "readout": [instruction_error(target, "measure", (qubit,)) for qubit in qubits],
        "t2": [None if math.isinf(time) else time for time in coherence_times],
        "gates": [[name, *pair, instruction_error(target, name, pair)] for name, pair in sorted(gates)],
    }


def _has_free(name: str, operations: list[Operation]) -> bool:
    """Whether any instruction of this name has a free parameter."""
    return any(gate.name == name and gate.instruction.is_parameterized() for gate in all_operations(operations))


def _notes(baselines: list[Baseline], operations: list[Operation], idle_only: bool) -> list[str]:
    notes = []
    for index, baseline in enumerate(baselines):
        if baseline.uncertain:
            timing = uncertain_timing_message(baseline.circuit, baseline.uncertain)
            message = f"the predicted infidelity is too low, as {timing}"
            notes.append(as_sentence(message if len(baselines) == 1 else f"circuit {index}: {message}"))
    if idle_only:
        notes.append(
            "This device's two-qubit gates are ECR or CX, so only phase errors during idle time are corrected."
        )
    if _has_free("rzz", operations):
        notes.append(
            "An rzz whose angle is a free parameter keeps that angle, since a correction could exceed its range."
        )
    if _has_free("delay", operations):
        notes.append(
            "Delays whose length is a free parameter are corrected, but V and the infidelities do not include them."
        )
    return notes


def _stored_circuit(target: Target, baseline: Baseline, title: str) -> StoredCircuit:
    random = random_infidelity(target, baseline.operations)
    return {
        "title": title,
        "qubits": baseline.qubits,
        "circuit": encode(qpy_bytes(baseline.circuit)),
        "free_delays": _has_free("delay", baseline.operations),
        "random_infidelity": random.value,
        "state_known": random.state_known,
        "random_gate_errors": random.gates,
    }


def tuning_header(
    link: DeviceLink, device: Any, baselines: list[Baseline], titles: list[str], steps: int, shots: int | None
) -> TuningHeader:
    """One set of trials measures the qubits and gates of all the circuits."""
    target = device.target
    operations = [operation for baseline in baselines for operation in baseline.operations]
    qubits = sorted({qubit for baseline in baselines for qubit in baseline.qubits})
    names = {gate.name for gate in all_operations(operations)}
    idle_only = bool(names & {"cx", "ecr"}) or not {"cz", "rzz"} & set(target.operation_names)
    couplers = measured_couplers(operations, qubits, couplers_of(target))
    trials = design_trials(operations, qubits, couplers, Timing.from_target(target), idle_only)
    circuits = [_stored_circuit(target, baseline, title) for baseline, title in zip(baselines, titles, strict=True)]
    common = link.header(
        KIND,
        device,
        title=f"{len(circuits)} circuits",
        steps=steps,
        shots=shots or default_shots(trials),
        qubits=qubits,
        width=max(baseline.circuit.num_qubits for baseline in baselines),
        fractional_gates=bool(names & {"rx", "rzz"}),
    )
    header: TuningHeader = {
        **common,
        "couplers": couplers,
        "idle_only": idle_only,
        "trials": [asdict(trial) for trial in trials],
        "stated": stated_errors(target, qubits, operations),
        "notes": _notes(baselines, operations, idle_only),
    }
    if len(circuits) == 1:
        return cast(TuningHeader, {**header, **circuits[0]})
    header["circuits"] = circuits
    return header

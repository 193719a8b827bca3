"""Designing a steering for a request on a device."""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.circuits.measurements import measures
from qfd_qiskit.circuits.timeline import Operation, all_operations, operations_of, used_qubits
from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.packing import encode
from qfd_qiskit.steering.drift import drift_by_input
from qfd_qiskit.steering.inputs import Inputs, add_virtual_angles, pool_checks, weakest_rotation
from qfd_qiskit.steering.placement import Placed
from qfd_qiskit.steering.records import MeasurementRecord, Objective, SteeringHeader, TemplateRecord
from qfd_qiskit.steering.request import Request, by_input

KIND = "steering"
DEFAULT_PROBE = 0.2  # radians


class Settings(NamedTuple):
    """The user's choices for the feedback."""

    steps: int
    shots_per_job: int
    objective: Objective
    probe: Any
    drift: Any


def probe_sizes(given: Any, inputs: list[str]) -> list[float]:
    sizes = list(by_input("probe", given, inputs, DEFAULT_PROBE).values())
    if min(sizes) <= 0:
        raise InputError(f"probe must be positive, got {min(sizes):g}")
    return sizes


def _check_qubits(
    measurement: MeasurementRecord, checks: int, operations: list[Operation], clbits: int, measured: list[int]
) -> list[int | None]:
    """For each check, the qubit that gives its first bit."""
    if measurement["type"] != "parities":
        return [None] * checks
    sources = {gate.clbits[0]: gate.qubits[0] for gate in all_operations(operations) if measures(gate.name)}
    sources.update(enumerate(measured, clbits))
    return [sources.get(min(bits)) if bits else None for bits in measurement["bits"]]


def steering_header(
    link: DeviceLink,
    device: Any,
    request: Request,
    placed: list[Placed],
    own_inputs: Inputs | None,
    settings: Settings,
) -> tuple[SteeringHeader, list[QuantumCircuit]]:
    """The header, and the circuits that it stores. V is the mean over the circuits."""
    if own_inputs is None:
        circuits, inputs = add_virtual_angles(request, placed)
    else:
        circuits = [entry.circuit for entry in placed]
        inputs = own_inputs
    pools, pool_inputs = pool_checks(inputs.mask)
    goals = [subject.goal for subject in request.subjects]
    pools_by_circuit = np.split(pools, np.cumsum([len(goal.weights) for goal in goals])[:-1])
    templates: list[TemplateRecord] = []
    pool_qubits: dict[int, int | None] = {}
    qubits = set[int]()
    rotations = []
    for goal, circuit, (_, prepared, measured), own_pools in zip(
        goals, circuits, placed, pools_by_circuit, strict=True
    ):
        operations = operations_of(circuit)
        qubits.update(used_qubits(operations), prepared, measured)
        if circuit.num_parameters:
            rotations.append(weakest_rotation(operations))
        measurement = goal.measurement(circuit.num_clbits)
        check_qubits = _check_qubits(measurement, len(own_pools), operations, circuit.num_clbits, measured)
        pool_qubits = dict(zip(own_pools.tolist(), check_qubits, strict=True)) | pool_qubits
        templates.append(
            {
                "circuit": encode(qpy_bytes(circuit)),
                "prepared": prepared,
                "measured": measured,
                "measurement": measurement,
                "weights": (goal.weights / len(goals)).tolist(),
                "offset": goal.offset / len(goals),
                "pools": own_pools.tolist(),
            }
        )
    common = link.header(
        KIND,
        device,
        title=request.title,
        steps=settings.steps,
        shots=settings.shots_per_job,
        qubits=sorted(qubits),
        width=max(circuit.num_qubits for circuit in circuits),
        fractional_gates=request.has_fractional_gates,
    )
    notes = list(request.notes)
    if settings.drift is not None:
        notes.append(
            "Drift was injected as extra rotations. The values allow for it, and the circuits do not contain it."
        )
    initial = request.initial or by_input("initial", request.initial_angles, inputs.names, 0.0)
    header: SteeringHeader = {
        **common,
        "quantity": " and ".join(dict.fromkeys(goal.quantity for goal in goals)),
        "are_probabilities": all(goal.are_probabilities for goal in goals),
        "objective": settings.objective,
        "inputs": inputs.names,
        "added_inputs": own_inputs is None,
        "radians_per_unit": min(rotations),
        "initial": [initial[name] for name in inputs.names],
        "probe": probe_sizes(settings.probe, inputs.names),
        "drift": drift_by_input(settings.drift, inputs.names),
        "templates": templates,
        "pool_inputs": pool_inputs,
        "pool_qubits": [pool_qubits[pool] for pool in range(len(pool_inputs))],
        "notes": notes,
    }
    return header, circuits

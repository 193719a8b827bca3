"""The circuits of a steering with their inputs and their V, checked before any device is contacted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qfd_qiskit import limits
from qfd_qiskit.circuits.timeline import all_operations, operations_of, without_final_measurements
from qfd_qiskit.circuits.user import stim_circuits
from qfd_qiskit.circuits.user.native import gate_counts, has_fractional_gates
from qfd_qiskit.circuits.user.reading import read_circuit
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.jobs.options import whole_number
from qfd_qiskit.paths import folder_path
from qfd_qiskit.steering import MEMORIES, goal_reading
from qfd_qiskit.steering.goals import Goal

_DEFAULT_DISTANCE = 3


class Subject(NamedTuple):
    """One circuit with its part of V."""

    circuit: QuantumCircuit
    goal: Goal

    def as_checked(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """This circuit or its placed form, without final measurements if the goal has its own."""
        return without_final_measurements(circuit) if self.goal.wires else circuit


@dataclass(frozen=True)
class Request:
    subjects: list[Subject]
    title: str
    initial: dict[str, float]  # of the circuits' own parameters, in their order
    memory: str | None = None  # the name of a built-in circuit
    stim_qubits: list[int] | None = None  # a Stim circuit's own numbers. Such a circuit is placed without swaps
    notes: list[str] = field(default_factory=list)
    initial_angles: Any = None  # as given, for the virtual Z angles, whose names are not known before the placement

    @property
    def width(self) -> int:
        return max(int(subject.circuit.num_qubits) for subject in self.subjects)

    @property
    def has_fractional_gates(self) -> bool:
        """Whether a circuit was transpiled for a device with rx and rzz."""
        return any(has_fractional_gates(subject.circuit) for subject in self.subjects)


def memory_name(source: object) -> str | None:
    name = source.strip().lower() if isinstance(source, str) else None
    return name if name in MEMORIES else None


def _memory(name: str, distance: object, rounds: object) -> tuple[stim.Circuit, str]:
    size = whole_number("distance", _DEFAULT_DISTANCE if distance is None else distance, 2, limits.CIRCUIT_QUBITS // 2)
    if name == "surface" and 2 * size**2 - 1 > limits.CIRCUIT_QUBITS:
        raise InputError(f"a surface code of distance {size} is past the limit of {limits.CIRCUIT_QUBITS:,} qubits")
    length = whole_number("rounds", size if rounds is None else rounds, 1, limits.CIRCUIT_GATES)
    title = f"a distance-{size} {name} code, {length} {'round' if length == 1 else 'rounds'}"
    return stim.Circuit.generated(MEMORIES[name], distance=size, rounds=length), title


def _stim_request(circuit: stim.Circuit, title: str, memory: str | None, given: dict[str, Any]) -> Request:
    initial_angles = given.pop("initial", None)
    if given:
        raise InputError(f"V is a Stim circuit's detection rate, so it takes no {min(given)}")
    converted = stim_circuits.from_stim(circuit)
    notes = []
    if converted.had_noise:
        notes.append("The Stim circuit's noise instructions were ignored, as the noise is the device's own.")
    goal = goal_reading.from_detectors(converted, notes)
    return Request([Subject(converted.circuit, goal)], title, {}, memory, converted.qubits, notes, initial_angles)


def _read(source: object) -> tuple[QuantumCircuit, str]:
    circuit, title = read_circuit(source)
    if isinstance(circuit, str):
        raise InputError(f"the built-in circuits to steer are {' and '.join(MEMORIES)}, and not {circuit}")
    if "delay" in gate_counts(circuit):
        for operation in all_operations(operations_of(circuit)):
            if operation.name == "delay" and operation.instruction.is_parameterized():
                raise InputError(f"a delay's length cannot be an input, so bind {operation.params[0]} first")
    return circuit, title


def _input_names(circuits: list[QuantumCircuit]) -> list[str]:
    """In the order of ``circuit.parameters``, and for several circuits in that of their union. A name is one input."""
    by_name = {parameter.name: parameter for circuit in circuits for parameter in circuit.parameters}
    union = QuantumCircuit(1)
    for parameter in by_name.values():
        union.rz(parameter, 0)
    return [parameter.name for parameter in union.parameters]


def _number(name: str, key: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite real number for {key}, got {format_value(value)}")
    return number


def by_input(name: str, given: Any, inputs: Sequence[str], default: float) -> dict[str, float]:
    """A number for each input: from one number, from one for each, or from some by their name or ``Parameter``."""
    found = dict.fromkeys(inputs, default)
    if isinstance(given, Mapping):
        for parameter, value in given.items():
            key = parameter.name if isinstance(parameter, Parameter) else str(parameter)
            if key not in found:
                raise InputError(f"{name} names {format_value(key)}, which is no input; {suggest(key, inputs)}")
            found[key] = _number(name, key, value)
    elif isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) and np.shape(given) != ():
        if len(given) != len(inputs):
            raise InputError(f"{name} needs a value for each of the {len(inputs)} inputs, got {len(given)}")
        found = {key: _number(name, key, value) for key, value in zip(inputs, given, strict=True)}
    elif given is not None:
        found = dict.fromkeys(inputs, _number(name, "all inputs", given))
    return found


def _for_each_circuit(name: str, given: Any, count: int) -> list[Any]:
    """With a list of circuits, an argument that gives V is a list with an entry for each. A cost serves them all."""
    if name == "cost" or not isinstance(given, list | tuple):
        return [given] * count
    if len(given) != count:
        raise InputError(f"with {count} circuits, {name} must be a list of {count} entries, got {len(given)}")
    return list(given)


def _goal(circuit: QuantumCircuit, initial: dict[str, float], name: str | None, given: Any) -> Goal:
    if name == "checks":
        return goal_reading.from_checks(circuit, initial, given)
    if name == "observable":
        return goal_reading.from_observable(circuit, given)
    if name == "target":
        return goal_reading.from_target(circuit, given)
    if name == "cost":
        return goal_reading.from_cost(circuit, given)
    return goal_reading.own_stabilizers(circuit, initial)


def _qiskit_request(source: object, given: dict[str, Any]) -> Request:
    is_list = isinstance(source, list | tuple)
    read = [_read(entry) for entry in (source if isinstance(source, list | tuple) else [source])]
    if not read:
        raise InputError("the list of circuits is empty")
    circuits = [circuit for circuit, _ in read]
    inputs = _input_names(circuits)
    initial_angles = None if inputs else given.pop("initial", None)
    initial = by_input("initial", given.pop("initial", None), inputs, 0.0)
    if len(given) > 1:
        raise InputError(f"V comes from one argument, got {' and '.join(given)}")
    name, value = next(iter(given.items()), (None, None))
    values = _for_each_circuit(name, value, len(circuits)) if name and is_list else [value] * len(circuits)
    subjects = [
        Subject(circuit, _goal(circuit, initial, name, own)) for circuit, own in zip(circuits, values, strict=True)
    ]
    title = f"{len(read)} circuits" if len(read) > 1 else read[0][1]
    return Request(subjects, title, initial, initial_angles=initial_angles)


def read_request(source: Any, distance: object, rounds: object, **arguments: Any) -> Request:
    """``arguments`` are ``initial`` and those that can give V."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if memory := memory_name(source):
        circuit, title = _memory(memory, distance, rounds)
        return _stim_request(circuit, title, memory, given)
    if distance is not None or rounds is not None:
        raise InputError(f"distance and rounds are for the built-in {' and '.join(MEMORIES)}, not for another circuit")
    if isinstance(source, stim.Circuit):
        return _stim_request(source, "", None, given)
    if stim_circuits.is_stim_file(source):
        return _stim_request(stim_circuits.read_stim_file(source), folder_path(source).name, None, given)
    return _qiskit_request(source, given)

"""Decomposing any operation into Qiskit's standard gates, by its action and never by its name.

Qiskit's simulators, compiler and exporters identify gates by name, so only standard gates may reach them. An operation
means what it does to ``Statevector``: its matrix if it has one, or else its definition. Global phases are dropped.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlFlowOp,
    ControlledGate,
    Delay,
    Gate,
    Instruction,
    Measure,
    Operation,
    Parameter,
    ParameterExpression,
    Reset,
)
from qiskit.circuit.library import (
    DiagonalGate,
    Initialize,
    StatePreparation,
    UCRYGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, Statevector
from scipy.sparse import SparseEfficiencyWarning

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.physics.space import qubits_for

# Appended to the name of a gate that a program defines, so that Qiskit cannot mistake it for a standard gate.
CUSTOM_GATE_SUFFIX = "__own"
AMPLITUDE_TOLERANCE = 1e-10  # the largest change of an amplitude in rewriting; Qiskit's synthesis can be off by 1e-5
UNITARITY_TOLERANCE = 1e-6  # how far a matrix with rounded entries may be from unitary
MAX_SYNTHESIS_QUBITS = 4  # a wider matrix needs thousands of gates, while the state that it prepares needs tens
MAX_SYNTHESIS_GATES = 1_000  # the longest definition that is used for an operation that also has a matrix

_STANDARD = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and 0 < gate.num_qubits <= 3
}


class PlacedOperation(NamedTuple):
    operation: Operation
    qubits: tuple[int, ...]


def circuit_of(gates: Iterable[PlacedOperation], qubits: Sequence[int]) -> QuantumCircuit:
    """A circuit of the gates, whose i-th qubit is ``qubits[i]``."""
    circuit = QuantumCircuit(len(qubits))
    index = {qubit: position for position, qubit in enumerate(qubits)}
    for operation, targets in gates:
        circuit.append(operation, [index[target] for target in targets])
    return circuit


def equal_up_to_phase(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two states or two unitaries are equal up to a global phase."""
    return bool(np.abs(first * np.exp(1j * np.angle(np.vdot(first, second))) - second).max() < AMPLITUDE_TOLERANCE)


def require_bound_parameters(parameters: Iterable[Parameter]) -> None:
    if names := sorted({parameter.name for parameter in parameters}):
        listed = ", ".join(format_value(name, 40) for name in names[:20])
        if len(names) > 20:
            listed += ", ..."
        noun = "parameters" if len(names) > 1 else "parameter"
        raise InputError(f"has a circuit with no value for the {noun} {listed}")


def free_parameters(operation: Operation) -> list[Parameter]:
    if not isinstance(operation, Instruction | AnnotatedOperation):
        return []
    expressions = (value for value in operation.params if isinstance(value, ParameterExpression))
    return [parameter for expression in expressions for parameter in expression.parameters]


def is_own_gate(operation: Operation) -> bool:
    """Whether it is an instruction that Qiskit does not know by its class, so that its name says nothing about it."""
    if not isinstance(operation, Instruction):
        return False
    kind = operation.base_class
    if kind in (Gate, Instruction, ControlledGate) or not kind.__module__.startswith("qiskit.circuit."):
        return True
    return operation.name in _STANDARD and kind is not _STANDARD[operation.name].base_class


def definition_of(operation: Operation) -> QuantumCircuit | None:
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    return operation.definition if isinstance(operation, Instruction) else None


def decompose_circuit(circuit: QuantumCircuit, qubits: Sequence[int]) -> Iterator[PlacedOperation]:
    """Yield standard gates, resets and measurements, and a ``UnitaryGate`` where there is no short exact circuit."""
    for instruction in circuit.data:
        targets = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        yield from _decompose_operation(instruction.operation, targets)


def _decompose_operation(operation: Operation, qubits: tuple[int, ...]) -> Iterable[PlacedOperation]:
    name = operation.name.removesuffix(CUSTOM_GATE_SUFFIX)
    if isinstance(operation, ControlFlowOp):
        raise InputError(f"must be a circuit without control flow, got {format_value(name)}")
    if isinstance(operation, Barrier | Delay) or not qubits:
        return []
    if isinstance(operation, Measure | Reset):
        return [PlacedOperation(operation, qubits)]
    require_bound_parameters(free_parameters(operation))
    standard = _standard_gate_with_name(operation, name)
    if standard is not None and operation.base_class is standard.base_class:
        return [PlacedOperation(standard, qubits)]
    if isinstance(operation, Initialize):
        resets = [PlacedOperation(Reset(), (qubit,)) for qubit in qubits]
        own_preparation = operation.definition.data[-1].operation
        return resets + state_preparation_gates(Statevector(operation).data, qubits, own_preparation)
    gates = _decompose_by_action(operation, name, qubits)
    if standard is None:
        return gates
    # Exporters expand gates such as ecr into their definitions. A device or a noise model should see the gate itself.
    gates = iter(gates)
    head = list(islice(gates, MAX_SYNTHESIS_GATES))
    if len(head) < MAX_SYNTHESIS_GATES and _implements(head, qubits, standard.to_matrix()):
        return [PlacedOperation(standard, qubits)]
    return chain(head, gates)


def _standard_gate_with_name(operation: Operation, name: str) -> Gate | None:
    """Qiskit's standard gate with this operation's name, size and angles, without a label, or None."""
    known = _STANDARD.get(name)
    if known is None or (known.num_qubits, len(known.params)) != (operation.num_qubits, len(operation.params)):
        return None
    try:
        angles = [float(angle) for angle in operation.params]
    except (TypeError, ValueError):
        return None
    if not np.isfinite(angles).all():
        raise InputError(f"must be a circuit with finite angles, got {format_value(angles)} for {format_value(name)}")
    return known.base_class(*angles)


def _implements(gates: list[PlacedOperation], qubits: tuple[int, ...], matrix: np.ndarray) -> bool:
    unitary = all(isinstance(gate.operation, Gate) for gate in gates)
    return unitary and equal_up_to_phase(Operator(circuit_of(gates, qubits)).data, matrix)


def _decompose_by_action(operation: Operation, name: str, qubits: tuple[int, ...]) -> Iterable[PlacedOperation]:
    matrix = None
    may_have_matrix = hasattr(operation, "to_matrix")  # as any class of the user's may
    if may_have_matrix and not operation.name.endswith(CUSTOM_GATE_SUFFIX):
        # The error means that there is no matrix. The warning comes from exponentiating an evolution gate.
        with suppress(QiskitError), warnings.catch_warnings(action="ignore", category=SparseEfficiencyWarning):
            matrix = np.asarray(operation.to_matrix(), dtype=complex)
    if matrix is not None:
        return _decompose_matrix(operation, _nearest_unitary(matrix, name), qubits)
    definition = definition_of(operation)
    if definition is None:
        raise InputError(f"must be a circuit of gates with a matrix or a definition, got {format_value(name)}")
    return decompose_circuit(definition, qubits)


def _nearest_unitary(matrix: np.ndarray, name: str) -> np.ndarray:
    if not np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < UNITARITY_TOLERANCE:
        raise InputError(f"must be a circuit of unitary gates, and the matrix of {format_value(name)} is not unitary")
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _decompose_matrix(operation: Operation, matrix: np.ndarray, qubits: tuple[int, ...]) -> list[PlacedOperation]:
    """The operation's own definition if it is exact, which a product formula is not, or else a synthesised one."""
    unitary_gate = UnitaryGate(matrix, check_input=False)
    sources = [] if isinstance(operation, UnitaryGate) else [operation]
    if len(qubits) <= MAX_SYNTHESIS_QUBITS:
        sources.append(unitary_gate)
    for source in sources:
        with suppress(QiskitError, ValueError):  # try the next source
            circuit = definition_of(source)
            gates = [] if circuit is None else list(islice(decompose_circuit(circuit, qubits), MAX_SYNTHESIS_GATES))
            if _implements(gates, qubits, matrix):
                return gates
    return [PlacedOperation(unitary_gate, qubits)]


def state_preparation_gates(
    vector: np.ndarray, qubits: tuple[int, ...], gate: Gate | None = None
) -> list[PlacedOperation]:
    """Standard gates that take |0…0⟩ to a vector: those of ``gate`` or of Qiskit's synthesis, if they are exact."""
    vector = vector / np.linalg.norm(vector)
    with suppress(QiskitError, ValueError):  # Qiskit's synthesis fails on some states with tiny amplitudes
        gates = list(_decompose_operation(gate or StatePreparation(vector), qubits))
        if equal_up_to_phase(Statevector(circuit_of(gates, qubits)).data, vector):
            return gates
    return list(decompose_circuit(_multiplexed_preparation(vector), qubits))


def _multiplexed_preparation(vector: np.ndarray) -> QuantumCircuit:
    """Set magnitudes with multiplexed rotations, from the highest qubit down, then phases. Long, but always exact."""
    width = qubits_for(len(vector))
    circuit = QuantumCircuit(width)
    for qubit in reversed(range(width)):
        zero, one = np.linalg.norm(vector.reshape(-1, 2, 2**qubit), axis=2).T
        circuit.append(UCRYGate((2 * np.arctan2(one, zero)).tolist()), range(qubit, width))
    circuit.append(DiagonalGate(np.exp(1j * np.angle(vector)).tolist()), range(width))
    return circuit

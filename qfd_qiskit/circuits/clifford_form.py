"""Recognising the Clifford circuit that native gates spell, and finding its tableau."""

import math
from typing import NamedTuple

import stim

from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.clifford import ROUNDED_ANGLE, CliffordPrefix, clifford_gates, quarter_turns
from qfd_qiskit.circuits.timeline import Operation

_ROTATIONS = ("rz", "rx", "rzz")


class _Pending(NamedTuple):
    """A rotation by an angle that is not a multiple of π/2, which a later one may complete."""

    axis: stim.PauliString  # carried back to the start of the circuit
    angle: float
    operation: Operation


def is_clifford(operation: Operation) -> bool:
    return clifford_gates(operation.name, operation.qubits, operation.params) is not None


def _apply(prefix: CliffordPrefix, operation: Operation, index: dict[int, int]) -> None:
    for name, qubits, power in clifford_gates(operation.name, operation.qubits, operation.params) or []:
        prefix.apply(name, tuple(index[qubit] for qubit in qubits), power)


def _rounded(operation: Operation) -> Operation:
    """The operation with an exact angle, if that is a multiple of π/2 to four decimals."""
    if operation.name not in _ROTATIONS:
        return operation
    turns = quarter_turns(operation.params[0], ROUNDED_ANGLE / (math.pi / 2))
    return operation if turns is None else operation._replace(params=[turns * math.pi / 2])


def _pauli_of(prefix: CliffordPrefix, name: str, on: list[int]) -> stim.PauliString:
    """A rotation's axis, carried back to the start of the circuit."""
    axis = prefix.inverse.x_output(on[0]) if name == "rx" else prefix.inverse.z_output(on[0])
    return axis * prefix.inverse.z_output(on[1]) if name == "rzz" else axis


def _merged_angle(pending: list[_Pending], axis: stim.PauliString, angle: float) -> float:
    """The angle of a rotation, together with a pending one about the same axis, which is then removed from the list."""
    for position in reversed(range(len(pending))):
        earlier = pending[position]
        if not earlier.axis.commutes(axis):
            break
        if earlier.axis in (axis, -axis):
            del pending[position]
            return angle + earlier.angle if earlier.axis == axis else angle - earlier.angle
    return angle


def as_clifford(operations: list[Operation], qubits: list[int]) -> list[Operation] | Operation:
    """Clifford operations that prepare the same state, or else the first operation that prevents it.

    A transpiler may write a Clifford circuit with other angles that cancel. Two rotations are merged if their axes are
    the same at the start of the circuit, and commute with those between. One that leaves |0…0⟩ as it is has no effect.
    """
    if all(map(is_clifford, operations)):
        return operations
    index = {qubit: at for at, qubit in enumerate(qubits)}
    prefix = CliffordPrefix(len(qubits))
    result = []
    pending: list[_Pending] = []
    for operation in map(_rounded, operations):
        if not is_clifford(operation):
            if operation.name not in _ROTATIONS:
                return operation
            angle = number(operation.params[0])
            if angle is None or len(pending) > 4 * len(qubits):
                return pending[0].operation if pending else operation
            axis = _pauli_of(prefix, operation.name, [index[qubit] for qubit in operation.qubits])
            if not axis.pauli_indices("XY") and all(earlier.axis.commutes(axis) for earlier in pending):
                continue
            angle = _merged_angle(pending, axis, angle)
            merged = _rounded(operation._replace(params=[angle]))
            if not is_clifford(merged):
                pending.append(_Pending(axis, angle, operation))
                continue
            operation = merged
        result.append(operation)
        _apply(prefix, operation, index)
    return pending[0].operation if pending else result


def tableau_of(operations: list[Operation], qubits: list[int]) -> stim.Tableau:
    """A Clifford circuit's tableau. Its Z outputs generate the stabilizers of the state that it prepares."""
    index = {qubit: at for at, qubit in enumerate(qubits)}
    prefix = CliffordPrefix(len(qubits))
    for operation in operations:
        _apply(prefix, operation, index)
    return prefix.inverse.inverse()

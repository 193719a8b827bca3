"""Recognising the Clifford gates of a user's circuit by what they do, however they are spelled."""

import numpy as np
from qiskit.circuit import CircuitInstruction, Operation, QuantumCircuit, Qubit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from qfd_qiskit.circuits.clifford import ROUNDED_ANGLE, quarter_turns
from qfd_qiskit.circuits.measurements import measures_or_resets
from qfd_qiskit.circuits.rewriting import rewritten

_MAX_MATRIX_QUBITS = 3
_ROTATIONS = ("rz", "rx", "ry", "rzz", "p")


def _is_gate(instruction: CircuitInstruction) -> bool:
    name = instruction.name
    return not (name in ("barrier", "delay", "store") or measures_or_resets(name) or instruction.is_control_flow())


def _qiskit_accepts(operation: Operation) -> bool:
    try:
        Clifford(operation)
    except (QiskitError, TypeError, AttributeError):  # the last is for an annotated operation inside a definition
        return False
    return True


class _ExactTest:
    """Whether Qiskit's ``Clifford`` takes a gate as it stands. That is slow, so each standard gate is tried once."""

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], bool] = {}

    def __call__(self, instruction: CircuitInstruction) -> bool:
        if not _is_gate(instruction) or not instruction.qubits:
            return True
        if instruction.is_parameterized():
            return False
        if instruction.name in _ROTATIONS:
            return quarter_turns(instruction.params[0]) is not None
        if not instruction.is_standard_gate():
            return _qiskit_accepts(instruction.operation)
        key = instruction.name, *instruction.params
        if key not in self._known:
            self._known[key] = _qiskit_accepts(instruction.operation)
        return self._known[key]


def _matrix_of(instruction: CircuitInstruction) -> np.ndarray | None:
    if len(instruction.qubits) > _MAX_MATRIX_QUBITS or instruction.is_parameterized() or not _is_gate(instruction):
        return None
    if instruction.is_standard_gate():
        return np.asarray(instruction.matrix)
    try:
        return np.asarray(Operator(instruction.operation).data)
    except (QiskitError, TypeError):
        return None


def nearest_clifford(matrix: np.ndarray, tolerance: float) -> QuantumCircuit | None:
    """The Clifford gates that a unitary equals within the tolerance and up to a global phase, if any.

    The non-zero entries of a Clifford unitary have one magnitude, and their ratios are powers of i.
    """
    if not np.isfinite(matrix).all():
        return None
    relative = matrix / matrix.flat[np.abs(matrix).argmax()]
    rounded = np.round(relative)
    if np.abs(relative - rounded).max() > tolerance:
        return None
    try:
        return Clifford.from_matrix(rounded / np.linalg.norm(rounded[:, 0])).to_circuit()
    except QiskitError:
        return None


def _described(instruction: CircuitInstruction, circuit: QuantumCircuit) -> str:
    name = instruction.name
    if instruction.params:
        angles = (f"{angle:.6g}" if isinstance(angle, float) else str(angle)[:20] for angle in instruction.params)
        name += f"({', '.join(angles)})"
    noun = "qubits" if len(instruction.qubits) > 1 else "qubit"
    return f"{name} on {noun} {', '.join(str(circuit.find_bit(qubit).index) for qubit in instruction.qubits)}"


def has_only_clifford_gates(circuit: QuantumCircuit) -> bool:
    """Whether each gate, as it stands, is a Clifford gate. Those inside control flow are not looked at."""
    return all(map(_ExactTest(), circuit.data))


def in_clifford_gates(circuit: QuantumCircuit) -> QuantumCircuit | str:
    """A circuit in normal form with exact Clifford gates, or else a description of a gate that prevents it.

    A gate is replaced if it is a Clifford gate up to rounding. So are one-qubit gates in a row whose product is one.
    """
    if has_only_clifford_gates(circuit):
        return circuit
    is_exact = _ExactTest()
    result = circuit.copy_empty_like()
    # By qubit: the first one-qubit gate that is not a Clifford gate, and the product of the gates from there on.
    unfinished: dict[Qubit, tuple[CircuitInstruction, np.ndarray]] = {}
    for instruction in rewritten(circuit, lambda *_: None).data:
        earlier = [unfinished.pop(qubit) for qubit in instruction.qubits if qubit in unfinished]
        if not earlier and is_exact(instruction):
            result._append(instruction)
            continue
        first = earlier[0][0] if earlier else instruction
        is_single = len(instruction.qubits) == 1
        matrix = _matrix_of(instruction)
        if matrix is None or (earlier and not is_single):
            return _described(first, circuit)
        if earlier:
            matrix = matrix @ earlier[0][1]
        if (gates := nearest_clifford(matrix, ROUNDED_ANGLE)) is not None:
            result.compose(gates, instruction.qubits, inplace=True)
        elif is_single:
            unfinished[instruction.qubits[0]] = first, matrix
        else:
            return _described(first, circuit)
    if unfinished:
        first, _ = next(iter(unfinished.values()))
        return _described(first, circuit)
    return result

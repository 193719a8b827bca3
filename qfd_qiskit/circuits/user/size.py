"""Counting the instructions that a circuit expands to, without expanding it."""

from collections.abc import Hashable
from functools import cache

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlFlowOp, ForLoopOp, Operation, PowerModifier, QuantumCircuit
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    Isometry,
    PauliEvolutionGate,
    QFTGate,
    StatePreparation,
    UCGate,
    UCPauliRotGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Clifford, SparseObservable, SparsePauliOp
from qiskit.synthesis import ProductFormula

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.circuit_input.gates import definition_of, is_own_gate
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error
from qfd_qiskit.experiment.circuit_input.qasm_size import GROWTH_PER_CONTROL


def _rotation_gates(operator: SparsePauliOp | SparseObservable) -> int:
    """A rotation about a Pauli string of weight w takes at least 2w − 1 gates."""
    if isinstance(operator, SparseObservable):
        letters = len(operator.indices)
    else:
        letters = int(np.count_nonzero(operator.paulis.x | operator.paulis.z))
    return max(2 * letters - len(operator), len(operator))


def _synthesised_size(operation: Operation) -> int | None:
    """About how many gates Qiskit's synthesis gives, for the operations whose definition is itself costly to build."""
    qubits = int(operation.num_qubits)
    if isinstance(operation, UnitaryGate | HamiltonianGate):
        return 1 << 2 * qubits if qubits > 2 else 1
    if isinstance(operation, Isometry):
        return int(np.size(operation.params[0]))
    if isinstance(operation, StatePreparation | Initialize | DiagonalGate | UCGate | UCPauliRotGate):
        return 2 * max(len(operation.params), qubits)
    if isinstance(operation, QFTGate | Clifford):
        return qubits**2
    if isinstance(operation, PauliEvolutionGate) and isinstance(operation.synthesis, ProductFormula):
        formula = operation.synthesis
        parts = operation.operator if isinstance(operation.operator, list) else [operation.operator]
        sweeps = 1 if formula.order == 1 else 2 * 5 ** (formula.order // 2 - 1)
        return int(sum(map(_rotation_gates, parts)) * sweeps * formula.reps)
    return None


def repetitions(loop: ForLoopOp) -> int:
    values = loop.params[0]
    if isinstance(values, range):  # len() fails beyond 2⁶³
        return max(-((values.start - values.stop) // values.step), 0)
    return len(values)


class _Counter:
    """Counts each definition once, and stops at the limit."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[Operation, int]] = {}  # keeps the operation alive, so its id is not reused

    def circuit(self, circuit: QuantumCircuit) -> int:
        total = 0
        for instruction in circuit.data:
            if not instruction.is_standard_gate():
                total += self._operation(instruction.operation)
            elif len(instruction.qubits) > 2:
                total += _standard_size(instruction.name)
            else:
                total += 1
            if total > limits.CIRCUIT_GATES:
                break
        return total

    def _operation(self, operation: Operation) -> int:
        if isinstance(operation, ForLoopOp):
            return 1 + repetitions(operation) * self.circuit(operation.blocks[0])
        if isinstance(operation, ControlFlowOp):
            return 1 + sum(map(self.circuit, operation.blocks))
        if isinstance(operation, AnnotatedOperation):
            return self._annotated(operation)
        if (size := _synthesised_size(operation)) is not None:
            return size
        key: Hashable = type(operation), operation.name, operation.num_qubits
        # Gates that are read from OpenQASM 2 are built anew for each use, and there a name has one definition.
        if is_own_gate(operation) and not type(operation).__module__.startswith("qiskit.qasm2"):
            key = id(operation)
        if key not in self._known:
            definition = definition_of(operation)
            self._known[key] = operation, 1 if definition is None else max(self.circuit(definition), 1)
        return self._known[key][1]

    def _annotated(self, operation: AnnotatedOperation) -> int:
        size = self._operation(operation.base_op)
        for modifier in operation.modifiers:
            if isinstance(modifier, PowerModifier):
                if float(modifier.power).is_integer():
                    size *= max(abs(int(modifier.power)), 1)
                else:  # through the matrix
                    size += 4**operation.num_qubits
        controls = operation.num_qubits - operation.base_op.num_qubits
        return int(size * max(GROWTH_PER_CONTROL * controls, 1))


@cache
def _standard_size(name: str) -> int:
    return _Counter().circuit(get_standard_gate_name_mapping()[name].definition)


def check_size(circuit: QuantumCircuit) -> None:
    """Refuse a circuit that is past a limit once its loops and its gates' definitions are written out."""
    if circuit.num_qubits > limits.CIRCUIT_QUBITS:
        raise InputError(f"the circuit has {circuit.num_qubits:,} qubits, past the limit of {limits.CIRCUIT_QUBITS:,}")
    with as_input_error("the circuit cannot be read"):
        size = _Counter().circuit(circuit)
    if size > limits.CIRCUIT_GATES:
        raise InputError(
            f"the circuit has more than the limit of {limits.CIRCUIT_GATES:,} instructions, "
            "once its loops and gates are written out"
        )

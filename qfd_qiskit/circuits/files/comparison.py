"""Comparing a circuit with what is read back from its file.

Qiskit reads only some hundred statements of OpenQASM 3 in a second, so a long circuit is checked by a sample.
"""

import math
import re
from collections import Counter
from collections.abc import Hashable

from qiskit.circuit import (
    CircuitInstruction,
    Clbit,
    ControlFlowOp,
    Delay,
    Gate,
    IfElseOp,
    Operation,
    ParameterExpression,
    QuantumCircuit,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator

from qfd_qiskit.circuits.timeline import condition_bits
from qfd_qiskit.experiment.units import SECONDS

_READ_WHOLE = 30  # instructions
_READ_OF_EACH_FORM = 2
_SAME_MATRIX = 1e-9


def _form(instruction: CircuitInstruction) -> Hashable:
    """What decides how an instruction is written, apart from its numbers and its bits."""
    if instruction.is_control_flow():
        operation = instruction.operation
        blocks = tuple(frozenset(map(_form, block.data)) for block in operation.blocks)
        condition = operation.condition if isinstance(operation, IfElseOp | WhileLoopOp) else None
        return instruction.name, re.sub(r"\d+", "", str(condition)), blocks
    expressions = [str(value) for value in instruction.params if isinstance(value, ParameterExpression)]
    unit = instruction.operation.unit if instruction.name == "delay" else None
    return instruction.name, unit, re.sub(r"\d+", "", " ".join(expressions))


def sample_of(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit itself if it is short, or else a few of its instructions of each form."""
    if len(circuit) <= _READ_WHOLE:
        return circuit
    sample = circuit.copy_empty_like()
    sample.global_phase = 0
    seen = Counter[Hashable]()
    for instruction in circuit.data:
        form = _form(instruction)
        seen[form] += 1
        if seen[form] <= _READ_OF_EACH_FORM:
            sample._append(instruction)
    return sample


def _tested(operation: ControlFlowOp, clbits: dict[Clbit, int]) -> tuple[list[int], int | None]:
    """The positions of the bits that control flow tests, and the value that it compares them with, if that is all."""
    condition = operation.condition if isinstance(operation, IfElseOp | WhileLoopOp) else None
    value: int | None
    if isinstance(condition, expr.Var):
        value = 1
    elif isinstance(condition, expr.Unary) and isinstance(condition.operand, expr.Var):
        value = 0
    elif isinstance(condition, expr.Binary) and condition.op.name == "EQUAL":
        values = [side.value for side in (condition.left, condition.right) if isinstance(side, expr.Value)]
        value = int(values[0]) if values else None
    else:
        value = int(condition[1]) if isinstance(condition, tuple) else None
    return [clbits[bit] for bit in condition_bits(operation)], value


def _same_operation(written: Operation, read: Operation) -> bool:
    if written == read:
        return True
    if isinstance(written, Delay) and isinstance(read, Delay):
        if written.unit not in SECONDS or read.unit not in SECONDS:
            return False
        return math.isclose(written.duration * SECONDS[written.unit], read.duration * SECONDS[read.unit])
    if isinstance(written, Gate) and isinstance(read, Gate) and not written.is_parameterized():
        return bool(Operator(written).equiv(Operator(read), rtol=0, atol=_SAME_MATRIX))
    return (written.name, written.params) == (read.name, read.params)


class _Placed:
    """A circuit or a block, with the position of each of its bits in the whole circuit."""

    def __init__(self, circuit: QuantumCircuit, qubits: list[int] | None = None, clbits: list[int] | None = None):
        self.circuit = circuit
        self.qubits = dict(zip(circuit.qubits, range(circuit.num_qubits) if qubits is None else qubits, strict=True))
        self.clbits = dict(zip(circuit.clbits, range(circuit.num_clbits) if clbits is None else clbits, strict=True))

    def bits(self, instruction: CircuitInstruction) -> tuple[list[int], list[int]]:
        return [self.qubits[qubit] for qubit in instruction.qubits], [self.clbits[bit] for bit in instruction.clbits]

    def blocks(self, instruction: CircuitInstruction) -> list["_Placed"]:
        blocks = [_Placed(block, *self.bits(instruction)) for block in instruction.operation.blocks]
        return blocks[:1] if len(blocks) == 2 and not blocks[1].circuit.data else blocks  # an empty else is not written


def _difference(written: _Placed, read: _Placed) -> str | None:
    if len(written.circuit) != len(read.circuit):
        return "number of instructions"
    for before, after in zip(written.circuit.data, read.circuit.data, strict=True):
        if not (before.is_control_flow() and after.is_control_flow()):
            if written.bits(before) != read.bits(after) or not _same_operation(before.operation, after.operation):
                return str(before.name)
            continue
        same_test = _tested(before.operation, written.clbits) == _tested(after.operation, read.clbits)
        blocks_before = written.blocks(before)
        blocks_after = read.blocks(after)
        if before.name != after.name or not same_test or len(blocks_before) != len(blocks_after):
            return str(before.name)
        for blocks in zip(blocks_before, blocks_after, strict=True):
            if difference := _difference(*blocks):
                return difference
    return None


def first_change(written: QuantumCircuit, read: QuantumCircuit) -> str | None:
    """What has changed, such as the name of an instruction, or None. Bits are compared by their position."""
    if [register.size for register in read.cregs] != [register.size for register in written.cregs]:
        return "classical registers"
    return _difference(_Placed(written), _Placed(read))

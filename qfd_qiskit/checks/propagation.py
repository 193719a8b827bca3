"""Carrying checks backwards through a Clifford circuit, as Pauli operators.

A check P becomes G†PG at each gate G. A small rotation changes the check only if its axis anticommutes with P there.
The check has a fixed value unless P anticommutes with a measurement, a reset or the initial state |0…0⟩.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.transpiler import Target

from qfd_qiskit.checks.support import CheckSet, Reach, Support, add_reach, members_of
from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.clifford import ROUNDED_ANGLE, Gate, clifford_gates, quarter_turns
from qfd_qiskit.circuits.measurements import measures, measures_or_resets, resets
from qfd_qiskit.circuits.timeline import Operation, condition_bits, operations_of
from qfd_qiskit.circuits.user.native import gate_counts, is_known
from qfd_qiskit.circuits.user.translation import translated

_QUARTER_TURN = np.pi / 2


class Propagation(NamedTuple):
    reach: Reach
    parities: np.ndarray  # (checks,) of the ideal circuit, where they are fixed
    random: np.ndarray  # (checks,) whether the ideal circuit gives a random value


class _NotCliffordError(Exception):
    pass


def rotations_of(circuit: QuantumCircuit) -> list[Operation]:
    """A circuit's operations in a device's gates, on the same qubits and with nothing merged."""
    if not all(map(is_known, gate_counts(circuit))):
        circuit = translated(circuit, Target.from_configuration(["rz", "sx", "x", "cz", "cx"]))
    return operations_of(circuit)


def bound(operation: Operation, values: Mapping[str, float]) -> Operation:
    """The operation with numbers in place of its free parameters."""
    angles = []
    for angle in operation.params:
        if isinstance(angle, ParameterExpression):
            angle = number(angle.bind({parameter: values[parameter.name] for parameter in angle.parameters}))
        angles.append(angle)
    return operation._replace(params=angles)


class _Operators:
    """The checks at one point of the circuit: a sign, a Pauli operator, and the bits that are still to be measured."""

    def __init__(self, support: Support, values: Mapping[str, float], tolerance: float) -> None:
        self.x: dict[int, CheckSet] = defaultdict(int, support.x)
        self.z: dict[int, CheckSet] = defaultdict(int, support.z)
        self.bits: dict[int, CheckSet] = defaultdict(int, support.bits)
        self.negative: CheckSet = 0
        self.random: CheckSet = 0
        self.reach: Reach = {}
        self._values = values
        self._tolerance = tolerance

    def _conjugate(self, name: str, qubits: tuple[int, ...]) -> None:
        x = self.x
        z = self.z
        a = qubits[0]
        b = qubits[-1]
        if name == "S":
            self.negative ^= x[a] & ~z[a]
            z[a] ^= x[a]
        elif name == "SQRT_X":
            self.negative ^= x[a] & z[a]
            x[a] ^= z[a]
        elif name == "CZ":
            self.negative ^= x[a] & x[b] & (z[a] ^ z[b])
            z[a] ^= x[b]
            z[b] ^= x[a]
        elif name == "CX":
            self.negative ^= x[a] & z[b] & ~(x[b] ^ z[a])
            x[b] ^= x[a]
            z[a] ^= z[b]
        else:  # SQRT_ZZ
            self._conjugate("S", (a,))
            self._conjugate("S", (b,))
            self._conjugate("CZ", qubits)

    def _anticommuting(self, rotation: Operation) -> CheckSet:
        if rotation.name == "rx":
            return self.z[rotation.qubits[0]]
        if rotation.name == "rzz":
            return self.x[rotation.qubits[0]] ^ self.x[rotation.qubits[1]]
        return self.x[rotation.qubits[0]]

    def _gates(self, operation: Operation) -> list[Gate]:
        angles = []
        for angle in bound(operation, self._values).params:
            turns = quarter_turns(angle, self._tolerance / _QUARTER_TURN)
            angles.append(angle if turns is None else turns * _QUARTER_TURN)
        gates = clifford_gates(operation.name, operation.qubits, angles)
        if gates is None:
            raise _NotCliffordError
        return gates

    def _measure_or_reset(self, operation: Operation) -> None:
        (qubit,) = operation.qubits
        self.random |= self.x.pop(qubit, 0)
        if resets(operation.name):
            self.z[qubit] = 0
        if measures(operation.name):
            self.z[qubit] ^= self.bits.pop(operation.clbits[0], 0)

    def _flipped_by(self, block: list[Operation]) -> CheckSet:
        """The checks that a block of Pauli gates flips."""
        before = self.negative
        qubits = {qubit for operation in block for qubit in operation.qubits}
        paulis = {qubit: (self.x[qubit], self.z[qubit]) for qubit in qubits}
        self.undo(block)
        changes_operators = any(paulis[qubit] != (self.x[qubit], self.z[qubit]) for qubit in qubits)
        if changes_operators or any(measures_or_resets(operation.name) or operation.blocks for operation in block):
            raise _NotCliffordError
        flipped = self.negative ^ before
        self.negative = before
        return flipped

    def _feed_forward(self, operation: Operation) -> None:
        """A check that a conditional Pauli gate flips also contains the bit of its condition."""
        branch = operation.instruction.operation
        if operation.name != "if_else" or not isinstance(branch.condition, tuple) or len(condition_bits(branch)) != 1:
            raise _NotCliffordError
        flipped_if_true = self._flipped_by(operation.blocks[0])
        flipped_if_false = self._flipped_by(operation.blocks[1]) if len(operation.blocks) > 1 else 0
        self.bits[operation.clbits[0]] ^= flipped_if_true ^ flipped_if_false
        self.negative ^= flipped_if_false if branch.condition[1] else flipped_if_true

    def undo(self, operations: list[Operation]) -> None:
        for operation in reversed(operations):
            if operation.blocks:
                self._feed_forward(operation)
            elif measures_or_resets(operation.name):
                self._measure_or_reset(operation)
            elif operation.name not in ("delay", "barrier"):
                if operation.params:
                    add_reach(self.reach, operation.params, self._anticommuting(operation))
                for name, qubits, power in reversed(self._gates(operation)):
                    for _ in range(power):
                        self._conjugate(name, qubits)


def propagate(
    circuit: QuantumCircuit, values: Mapping[str, float], support: Support, tolerance: float = ROUNDED_ANGLE
) -> Propagation | None:
    """None unless the circuit is a Clifford circuit at these values, with at most Pauli gates that depend on a bit.

    An angle counts as a multiple of π/2 if it is within ``tolerance`` radians of one.
    """
    operators = _Operators(support, values, tolerance)
    try:
        operators.undo(rotations_of(circuit))
    except _NotCliffordError:
        return None
    random = operators.random
    for checks in operators.x.values():
        random |= checks
    return Propagation(
        operators.reach, members_of(operators.negative, support.count), members_of(random, support.count)
    )

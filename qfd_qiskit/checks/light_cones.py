"""Which parameters of any circuit can change each check, whatever their values.

Going backwards, each check becomes a sum of Pauli strings. For each qubit, this keeps which of X, Y and Z may occur in
that sum. A gate that commutes with all of them is outside the check's light cone, so that a layer of commuting gates
widens the cone by one gate, in whatever order it is written.
"""

from collections import defaultdict
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Pauli

from qfd_qiskit.checks.support import CheckSet, Reach, Support, add_reach
from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.measurements import measures, measures_or_resets, resets
from qfd_qiskit.circuits.timeline import Operation, all_operations, operations_of

_AXES = "XYZ"
_Z = 2
_STANDARD_GATES = get_standard_gate_name_mapping()
_GENERIC_ANGLES = (0.7, 1.9, 2.6, 0.4)  # no sum or difference of these makes a gate commute by chance

_Possible = list[CheckSet]  # for X, Y and Z on one qubit, the checks in which it may occur


def _matrix(name: str, turns: tuple[int | None, ...]) -> np.ndarray:
    """A standard gate whose angles are these multiples of π/2, or else arbitrary."""
    angles = [
        generic if turn is None else turn * np.pi / 2 for turn, generic in zip(turns, _GENERIC_ANGLES, strict=False)
    ]
    return np.asarray(_STANDARD_GATES[name].base_class(*angles).to_matrix())


def _pauli(axis: str, position: int, width: int) -> np.ndarray:
    return np.asarray(Pauli("I" * (width - 1 - position) + axis + "I" * position).to_matrix())


@cache
def _one_qubit_images(name: str, turns: tuple[int | None, ...]) -> list[list[bool]]:
    """[P][Q]: whether G†PG contains Q."""
    gate = _matrix(name, turns)
    paulis = [_pauli(axis, 0, 1) for axis in _AXES]
    return [[bool(abs(np.trace(new @ gate.conj().T @ old @ gate)) > 1e-9) for new in paulis] for old in paulis]


@cache
def _commuting_axes(name: str) -> list[int | None]:
    """For each qubit of a standard gate, an axis whose Pauli operator commutes with the gate at any angles."""
    width = _STANDARD_GATES[name].num_qubits
    gate = _matrix(name, (None,) * len(_STANDARD_GATES[name].params))
    found = []
    for position in range(width):
        paulis = (_pauli(axis, position, width) for axis in _AXES)
        found.append(next((axis for axis, pauli in enumerate(paulis) if np.allclose(pauli @ gate, gate @ pauli)), None))
    return found


class _Cones:
    def __init__(self, support: Support) -> None:
        self.possible: dict[int, _Possible] = defaultdict(lambda: [0, 0, 0])
        for qubit, x in support.x.items():
            z = support.z[qubit]
            self.possible[qubit] = [x & ~z, x & z, z & ~x]
        self.bits: dict[int, CheckSet] = defaultdict(int, support.bits)
        self.reach: Reach = {}

    def _not_commuting(self, qubit: int, axis: int | None) -> CheckSet:
        found = 0
        for other, checks in enumerate(self.possible[qubit]):
            if other != axis:
                found |= checks
        return found

    def _spread(self, qubits: tuple[int, ...], axes: list[int | None]) -> CheckSet:
        """Undo a gate that commutes with these axes, and return the checks that it changes."""
        changed = 0
        for qubit, axis in zip(qubits, axes, strict=True):
            changed |= self._not_commuting(qubit, axis)
        for qubit, axis in zip(qubits, axes, strict=True):
            mixed = changed if axis is None else self._not_commuting(qubit, axis)
            for other in range(len(_AXES)):
                self.possible[qubit][other] |= changed if other == axis else mixed
        return changed

    def _one_qubit_gate(self, gate: Operation) -> None:
        (qubit,) = gate.qubits
        images = _one_qubit_images(gate.name, tuple(map(quarter_turns, gate.params)))
        add_reach(self.reach, gate.params, self._not_commuting(qubit, _commuting_axes(gate.name)[0]))
        possible = [0, 0, 0]
        for old, checks in enumerate(self.possible[qubit]):
            for new in range(len(_AXES)):
                if images[old][new]:
                    possible[new] |= checks
        self.possible[qubit] = possible

    def _measure_or_reset(self, operation: Operation) -> None:
        (qubit,) = operation.qubits
        if resets(operation.name):
            self.possible[qubit] = [0, 0, 0]
        if measures(operation.name):
            self.possible[qubit][_Z] |= self.bits.pop(operation.clbits[0], 0)

    def _opaque(self, operation: Operation) -> None:
        """Control flow or a user's own gate, which may do anything with its qubits and bits."""
        changed = self._spread(operation.qubits, [None] * len(operation.qubits))
        for bit in operation.clbits:
            changed |= self.bits[bit]
        for bit in operation.clbits:
            self.bits[bit] |= changed
        for qubit in operation.qubits:
            self.possible[qubit] = [changed] * len(_AXES)
        for inner in all_operations([operation]):
            add_reach(self.reach, inner.params, changed)

    def undo(self, operation: Operation) -> None:
        if operation.name in ("delay", "barrier") or not operation.qubits:
            return
        if measures_or_resets(operation.name):
            self._measure_or_reset(operation)
        elif not operation.instruction.is_standard_gate():
            self._opaque(operation)
        elif len(operation.qubits) == 1:
            self._one_qubit_gate(operation)
        else:
            add_reach(self.reach, operation.params, self._spread(operation.qubits, _commuting_axes(operation.name)))


def light_cones(circuit: QuantumCircuit, support: Support) -> Reach:
    cones = _Cones(support)
    for operation in reversed(operations_of(circuit)):
        cones.undo(operation)
    return cones.reach

"""Pauli checks: the stabilizers of a Clifford circuit, and measuring them with one-qubit gates alone."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import stim
from qiskit.circuit import ParameterVector, QuantumCircuit

from qfd_qiskit.execution import Pub
from qfd_qiskit.physics.pauli_grouping import axes_of, group_first_fit

# rz(a), sx, rz(b), sx turns a Pauli operator into Z. These are (a, b) for I, X, Y and Z, as Stim numbers them, and
# then for a flip of the qubit. Every row has the same pulses, so their errors are the same too.
_ANGLES = np.array([(0, 1), (0, 0.5), (-0.5, 0.5), (0, 1), (0, 0)]) * np.pi
# An over-rotation of the second sx turns the measured axis about Z, and on a GHZ state those turns add up. With these
# angles, which every other pair of rows takes, it turns the other way.
_MIRRORED = np.array([(0, 1), (1, -0.5), (0.5, -0.5), (0, 1), (0, 0)]) * np.pi
FLIP = 4


@dataclass(frozen=True)
class Checks:
    """Pauli operators of which the ideal state is a +1 eigenstate."""

    paulis: np.ndarray  # (checks, qubits), from 0 to 3 for I, X, Y and Z
    negative: np.ndarray  # (checks,) whether the operator has the sign −1

    @classmethod
    def of(cls, strings: list[stim.PauliString]) -> "Checks":
        return cls(np.array([list(string) for string in strings]), np.array([string.sign == -1 for string in strings]))

    @classmethod
    def parse(cls, labels: list[str]) -> "Checks":
        return cls.of(list(map(stim.PauliString, labels)))

    def labels(self) -> list[str]:
        """Text such as "-XZI", with the first qubit on the left."""
        rows = zip(self.negative.tolist(), self.paulis.tolist(), strict=True)
        return [("-" if negative else "+") + "".join("IXYZ"[kind] for kind in row) for negative, row in rows]

    def subset(self, members: list[int]) -> "Checks":
        return Checks(self.paulis[members], self.negative[members])

    def settings(self, limit: int) -> list[list[int]]:
        """Up to ``limit`` sets of checks that can be measured together, the largest first."""
        order = self._connected_order()
        strings = (axes_of("IXYZ"[kind] for kind in row) for row in self.paulis[order].tolist())
        members = [[order[position] for position in group.members] for group in group_first_fit(strings)]
        return sorted(members, key=len, reverse=True)[:limit]

    def _connected_order(self) -> list[int]:
        """Breadth first through the checks that conflict, so that two settings are found wherever two are enough."""
        present = [(self.paulis == kind).astype(np.float32) for kind in (1, 2, 3)]
        support = np.sum(present, axis=0)
        conflicts = support @ support.T > sum(axis @ axis.T for axis in present)
        order = dict[int, None]()
        for first in range(len(conflicts)):
            queue = [] if first in order else [first]
            order[first] = None
            for index in queue:
                new = [other for other in np.flatnonzero(conflicts[index]).tolist() if other not in order]
                queue += new
                order |= dict.fromkeys(new)
        return list(order)

    def basis(self, members: list[int]) -> np.ndarray:
        return np.asarray(self.paulis[members].max(axis=0))

    def failures(self, members: list[int], bits: np.ndarray) -> np.ndarray:
        """(shots, members) whether each check failed, from bits (shots, qubits) measured in their basis."""
        parities = bits.astype(np.float32) @ (self.paulis[members] > 0).T.astype(np.float32) % 2
        return np.asarray((parities > 0) ^ self.negative[members])


class HeadStart(TypedDict):
    """Qubits whose pulses come earlier than the others', by a delay of this length."""

    qubits: list[int]
    length: float
    unit: str


def measurement_pub(
    preparation: QuantumCircuit, qubits: list[int], bases: np.ndarray, head_start: HeadStart | None = None
) -> Pub:
    """Measure qubits after a preparation, with a row of parameters for each row of ``bases`` (rows, qubits)."""
    circuit = QuantumCircuit(preparation.num_qubits, len(qubits))
    angles = ParameterVector("basis", 2 * len(qubits))
    wires = dict(zip(preparation.qubits, circuit.qubits, strict=True))
    used = {circuit.qubits[at] for at in qubits}
    for instruction in preparation.data:
        operands = [wires[qubit] for qubit in instruction.qubits]
        circuit._append(instruction.replace(qubits=operands))
        if instruction.name != "barrier":
            used.update(operands)
    if head_start is not None:
        used -= {circuit.qubits[at] for at in head_start["qubits"]}
    if used:
        circuit.barrier([qubit for qubit in circuit.qubits if qubit in used])
    for at, qubit in enumerate(qubits):
        for angle in angles[2 * at : 2 * at + 2]:
            circuit.rz(angle, qubit)
            circuit.sx(qubit)
    if head_start is not None:
        circuit.delay(head_start["length"], head_start["qubits"], head_start["unit"])
    circuit.barrier(qubits)
    circuit.measure(qubits, circuit.clbits)
    mirrored = (np.arange(len(bases)) // 2 % 2)[:, None, None]
    return Pub(circuit, np.where(mirrored, _MIRRORED[bases], _ANGLES[bases]).reshape(len(bases), -1))

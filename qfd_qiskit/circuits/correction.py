"""A correction as a dynamic circuit: an ancilla for each check, reset, coupled and measured, and then branches."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.synthesis import OneQubitEulerDecomposer

from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.physics.stabilizers import axes_of, matrix_of

FLAGS = "flags"  # the register's name; every round writes over the last
Distance = Callable[[int, int], float]

_EULER = OneQubitEulerDecomposer("U")


def _onto_qubit(correction: Correction, check: str, ladder: list[int], qubits: int) -> QuantumCircuit:
    """Gates after which the ladder's last qubit is 1 where the check is violated."""
    circuit = QuantumCircuit(qubits)
    if correction.frame is not None:
        circuit.u(*_EULER.angles(dagger(correction.frame)), 0)
    for qubit, axis in axes_of(check).items():
        if axis == "Y":
            circuit.sdg(qubit)
        if axis != "Z":
            circuit.h(qubit)
    for pair in pairwise(ladder):
        circuit.cx(*pair)
    if check[0] == "-":
        circuit.x(ladder[-1])
    return circuit


def coupling(correction: Correction, wiring: Wiring, distance: Distance = lambda a, b: 0) -> QuantumCircuit:
    """Turns each ancilla from 0 towards 1 where its check is violated, through the check's qubit nearest to it."""
    circuit = QuantumCircuit(wiring.qubits)
    for check, ancilla in zip(correction.checks, wiring.flags, strict=True):
        ladder = [qubit for _, qubit in sorted((-distance(qubit, ancilla), qubit) for qubit in axes_of(check))]
        circuit.compose(there := _onto_qubit(correction, check, ladder, wiring.qubits), inplace=True)
        if correction.strength == 1:
            circuit.cx(ladder[-1], ancilla)
        else:
            circuit.cry(2 * np.arcsin(np.sqrt(correction.strength)), ladder[-1], ancilla)
        circuit.compose(there.inverse(), inplace=True)
    return circuit


def goes_by_flag(correction: Correction) -> bool:
    """Whether each syndrome's Pauli is the product of those of its flags, so that a branch for each flag is enough."""
    paulis = list(map(matrix_of, correction.recoveries))
    for syndrome, whole in enumerate(paulis):
        parts = (paulis[1 << bit] for bit in range(len(correction.checks)) if syndrome >> bit & 1)
        if not np.vdot(whole, reduce(np.matmul, parts, paulis[0])):  # unlike Paulis are orthogonal
            return False
    return True


def branch_syndromes(correction: Correction) -> list[int]:
    """The syndromes that have a branch of their own."""
    count = len(correction.checks)
    return [1 << bit for bit in range(count)] if goes_by_flag(correction) else list(range(1, 2**count))


def branches_taken(correction: Correction) -> list[list[int]]:
    """For each syndrome, the branches that run."""
    syndromes = range(2 ** len(correction.checks))
    if goes_by_flag(correction):
        return [[each for each in branch_syndromes(correction) if each & syndrome] for syndrome in syndromes]
    return [[syndrome] * bool(syndrome) for syndrome in syndromes]


def recoveries(correction: Correction, qubits: int) -> dict[int, QuantumCircuit]:
    """The gates of each branch, by its syndrome."""
    found = {syndrome: QuantumCircuit(qubits) for syndrome in branch_syndromes(correction)}
    for syndrome, circuit in found.items():
        pauli = correction.recoveries[syndrome]
        if correction.frame is not None:
            circuit.u(*_EULER.angles(correction.operator(pauli)), 0)
        else:
            for qubit, axis in axes_of(pauli).items():
                getattr(circuit, axis.lower())(qubit)
    return found


def add_branches(circuit: QuantumCircuit, correction: Correction, bodies: dict[int, QuantumCircuit]) -> None:
    """Append an ``if_test`` for each branch, on the circuit's one register."""
    (flags,), by_flag = circuit.cregs, goes_by_flag(correction)
    for syndrome, body in bodies.items():
        condition: tuple[Clbit | ClassicalRegister, int] = (
            (flags[syndrome.bit_length() - 1], 1) if by_flag else (flags, syndrome)
        )
        with circuit.if_test(condition):
            for gate in (each for each in body.data if each.name != "barrier"):
                circuit.append(gate.operation, [body.find_bit(qubit).index for qubit in gate.qubits])


def blank_round(wiring: Wiring) -> QuantumCircuit:
    circuit = QuantumCircuit(wiring.qubits)
    circuit.add_register(ClassicalRegister(len(wiring.flags), FLAGS))
    return circuit


def dynamic_round(correction: Correction, wiring: Wiring) -> QuantumCircuit:
    """One round. The reset comes first, so that what decays while it lasts is corrected in the same round."""
    circuit = blank_round(wiring)
    circuit.reset(wiring.flags)
    circuit.compose(coupling(correction, wiring), inplace=True)
    circuit.measure(wiring.flags, circuit.clbits)
    add_branches(circuit, correction, recoveries(correction, wiring.qubits))
    return circuit


def append_round(
    circuit: QuantumCircuit, gates: QuantumCircuit, qubits: list[int] | None = None, name: str = FLAGS
) -> None:
    """A circuit gets its register of flags with its first round, so that none has bits that nothing writes."""
    register = next((each for each in circuit.cregs if each.name == name), None)
    if register is None:
        circuit.add_register(register := ClassicalRegister(gates.num_clbits, name))
    circuit.compose(gates, qubits, list(register), inplace=True)

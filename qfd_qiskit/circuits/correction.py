"""A correction as a dynamic circuit: one ancilla per check is reset, coupled and measured, and a recovery follows."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.circuit.library import XGate, YGate, ZGate
from qiskit.synthesis import OneQubitEulerDecomposer

from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.physics.stabilizers import matrix_of, pauli_support

FLAGS = "flags"  # the classical register's name; each round overwrites the previous one
Distance = Callable[[int, int], float]

_EULER = OneQubitEulerDecomposer("U")
_PAULI_GATES = {"X": XGate(), "Y": YGate(), "Z": ZGate()}


def _parity_circuit(correction: Correction, check: str, ladder: list[int], qubits: int) -> QuantumCircuit:
    """Gates after which the last qubit of the CNOT ladder is 1 if the check is violated."""
    circuit = QuantumCircuit(qubits)
    if correction.frame is not None:
        circuit.u(*_EULER.angles(dagger(correction.frame)), 0)
    for qubit, axis in pauli_support(check).items():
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
    """Rotate each ancilla from |0⟩ towards |1⟩ if its check is violated, controlled by the check's nearest qubit."""
    circuit = QuantumCircuit(wiring.qubits)
    for check, ancilla in zip(correction.checks, wiring.flags, strict=True):
        farthest_first = sorted((-distance(qubit, ancilla), qubit) for qubit in pauli_support(check))
        ladder = [qubit for _, qubit in farthest_first]
        parity = _parity_circuit(correction, check, ladder, wiring.qubits)
        circuit.compose(parity, inplace=True)
        if correction.strength == 1:
            circuit.cx(ladder[-1], ancilla)
        else:
            circuit.cry(2 * np.arcsin(np.sqrt(correction.strength)), ladder[-1], ancilla)
        circuit.compose(parity.inverse(), inplace=True)
    return circuit


def recovery_factorises(correction: Correction) -> bool:
    """Whether each syndrome's recovery is the product of its flags' recoveries, so one branch per flag is enough."""
    paulis = list(map(matrix_of, correction.recoveries))
    for syndrome, recovery in enumerate(paulis):
        parts = (paulis[1 << bit] for bit in range(len(correction.checks)) if syndrome >> bit & 1)
        if not np.vdot(recovery, reduce(np.matmul, parts, paulis[0])):  # different Paulis are orthogonal
            return False
    return True


def branch_syndromes(correction: Correction) -> list[int]:
    """The syndromes that have a branch of their own."""
    count = len(correction.checks)
    return [1 << bit for bit in range(count)] if recovery_factorises(correction) else list(range(1, 2**count))


def branches_taken(correction: Correction) -> list[list[int]]:
    """For each syndrome, the branches that run."""
    syndromes = range(2 ** len(correction.checks))
    if recovery_factorises(correction):
        branches = branch_syndromes(correction)
        return [[branch for branch in branches if branch & syndrome] for syndrome in syndromes]
    return [[syndrome] if syndrome else [] for syndrome in syndromes]


def recoveries(correction: Correction, qubits: int) -> dict[int, QuantumCircuit]:
    """The gates of each branch, by its syndrome."""
    circuits = {syndrome: QuantumCircuit(qubits) for syndrome in branch_syndromes(correction)}
    for syndrome, circuit in circuits.items():
        pauli = correction.recoveries[syndrome]
        if correction.frame is not None:
            circuit.u(*_EULER.angles(correction.operator(pauli)), 0)
        else:
            for qubit, axis in pauli_support(pauli).items():
                circuit.append(_PAULI_GATES[axis], [qubit])
    return circuits


def add_branches(circuit: QuantumCircuit, correction: Correction, bodies: dict[int, QuantumCircuit]) -> None:
    """Append an ``if_test`` for each branch, on the circuit's one register."""
    (flags,) = circuit.cregs
    factorises = recovery_factorises(correction)
    for syndrome, body in bodies.items():
        condition: tuple[Clbit | ClassicalRegister, int] = (
            (flags[syndrome.bit_length() - 1], 1) if factorises else (flags, syndrome)
        )
        with circuit.if_test(condition):
            for gate in body.data:
                if gate.name != "barrier":
                    circuit.append(gate.operation, [body.find_bit(qubit).index for qubit in gate.qubits])


def blank_round(wiring: Wiring) -> QuantumCircuit:
    circuit = QuantumCircuit(wiring.qubits)
    circuit.add_register(ClassicalRegister(len(wiring.flags), FLAGS))
    return circuit


def dynamic_round(correction: Correction, wiring: Wiring) -> QuantumCircuit:
    """One round. The reset comes first, so that decay during the reset is corrected in the same round."""
    circuit = blank_round(wiring)
    circuit.reset(wiring.flags)
    circuit.compose(coupling(correction, wiring), inplace=True)
    circuit.measure(wiring.flags, circuit.clbits)
    add_branches(circuit, correction, recoveries(correction, wiring.qubits))
    return circuit


def append_round(
    circuit: QuantumCircuit, gates: QuantumCircuit, qubits: list[int] | None = None, name: str = FLAGS
) -> None:
    """Append one round. The first round adds the flag register, so that no circuit has unused classical bits."""
    register = next((known for known in circuit.cregs if known.name == name), None)
    if register is None:
        register = ClassicalRegister(gates.num_clbits, name)
        circuit.add_register(register)
    circuit.compose(gates, qubits, list(register), inplace=True)

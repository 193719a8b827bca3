"""MaxCut experiments for routing, and their ideal states."""

import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import qfd_qiskit

CUBIC = [(0, 1), (0, 3), (0, 5), (1, 2), (1, 4), (2, 3), (2, 5), (3, 4), (4, 5)]
CHAIN_ON_BOSTON = [3, 16, 23, 22, 21, 20]


def ring(size):
    return [(node, (node + 1) % size) for node in range(size)]


def complete(size):
    return list(itertools.combinations(range(size), 2))


def experiment(edges, **device):
    """The weights differ, so that a permutation of the qubits changes the state."""
    size = int(np.max(edges)) + 1
    terms = [("ZZ", edge, 0.5 + 0.3 * np.cos(index)) for index, edge in enumerate(edges)]
    return qfd_qiskit.Experiment(
        system={"qubits": size, "initial": "+" * size},
        controls={"mixer": SparsePauliOp.from_sparse_list([("X", [qubit], 1) for qubit in range(size)], size)},
        observable={"hamiltonian": SparsePauliOp.from_sparse_list(terms, size)},
        device={"product_error": 0.5} | device,
    )


def state_on(circuit, qubits):
    """The state of a device's circuit, with ``qubits[k]`` as qubit k. Any other qubit in use must end in |0⟩."""
    gates = [gate for gate in circuit.data if gate.name not in ("barrier", "delay", "measure")]
    used = {circuit.find_bit(qubit).index for gate in gates for qubit in gate.qubits}
    order = [*qubits, *sorted(used - set(qubits))]
    compact = QuantumCircuit(len(order))
    for gate in gates:
        compact.append(gate.operation, [order.index(circuit.find_bit(qubit).index) for qubit in gate.qubits])
    return Statevector(compact).data[: 2 ** len(qubits)]


def measured_qubits(circuit):
    """The physical qubit of each classical bit."""
    measurements = [gate for gate in circuit.data if gate.name == "measure"]
    by_bit = {circuit.find_bit(gate.clbits[0]).index: circuit.find_bit(gate.qubits[0]).index for gate in measurements}
    return [by_bit[bit] for bit in sorted(by_bit)]


def overlap(first, second):
    return abs(np.vdot(first, second)) ** 2

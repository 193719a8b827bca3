"""Wide experiments for tests, and their operators as Qiskit's."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qfd_qiskit import Experiment
from qfd_qiskit.physics.pauli_grouping import axes_of
from qfd_qiskit.physics.wide.paulis import Pauli, PauliSum


def as_qiskit(operator, qubits):
    terms = [("".join(pauli.axes.values()), pauli.qubits, value) for pauli, value in operator.terms.items()]
    return SparsePauliOp.from_sparse_list(terms, qubits)


def from_qiskit(operator):
    return PauliSum.of((Pauli.from_axes(axes_of(reversed(label))), value) for label, value in operator.to_list())


def random_operator(generator, qubits, terms, letters="XYZ", weight=3):
    """Traceless and Hermitian."""
    supports = [generator.choice(qubits, generator.integers(1, weight + 1), replace=False) for _ in range(terms)]
    listed = [("".join(generator.choice(list(letters), len(at))), at, generator.normal()) for at in supports]
    return SparsePauliOp.from_sparse_list(listed, qubits).simplify()


def maxcut(qubits=9, edges="ring", **tables):
    return Experiment(
        **{
            "system": {"qubits": qubits, "edges": edges, "initial": "all +"},
            "controls": {"mixer": "sum(X{q})"},
            "observable": {"hamiltonian": "sum({w}*(Z{i} Z{j} - 1)/2)"},
            "loop": {"steps": 4, "shots": 64, "seed": 1},
        }
        | tables
    )


def ring_hamiltonian(qubits):
    ring = [("ZZ", [qubit, (qubit + 1) % qubits], 0.5) for qubit in range(qubits)]
    return SparsePauliOp.from_sparse_list([*ring, ("", [], -qubits / 2)], qubits)


def inputs_of(result, lane=0):
    trace = result.trace[result.trace["lane"] == lane]
    return np.asarray(trace[[f"u_{name}" for name in result.experiment.control_names]].dropna())

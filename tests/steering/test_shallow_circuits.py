"""The sampler of shallow circuits, against Qiskit's state vector."""

import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import Statevector
from support.statistics import assert_counts

from qfd_qiskit.steering.shallow_circuits import sample_shallow

SHOTS = 4000


@pytest.mark.parametrize("last_gate", ["cz", "ecr"])
def test_the_joint_distribution_is_that_of_the_state_vector(last_gate, random_seed):
    angles = ParameterVector("t", 6)
    circuit = QuantumCircuit(5, 4)
    for qubit in range(5):
        circuit.ry(angles[qubit], qubit)
    circuit.cx(4, 0)
    circuit.rzz(angles[5] * angles[0] + 0.3, 1, 3)
    circuit.cx(2, 3)
    circuit.rx(0.7, 3)
    circuit.sx([0, 1])
    circuit.barrier()
    getattr(circuit, last_gate)(0, 3)
    circuit.rz(angles[2], 3)
    circuit.h([2, 3])
    random = np.random.default_rng(random_seed)
    values = random.uniform(-3, 3, (3, 6))
    exact = np.array([Statevector(circuit.assign_parameters(row)).probabilities([3, 0, 1]) for row in values])
    circuit.measure([3, 0, 1], [0, 1, 3])
    bits = sample_shallow(circuit, values, SHOTS, random)
    counts = np.array([np.bincount(row, minlength=8) for row in bits @ [1, 2, 0, 4]])
    assert_counts(counts.ravel(), SHOTS, exact.ravel())
    assert not bits[..., 2].any()


def test_a_long_chain_with_shuffled_qubits_keeps_its_correlations(random_seed):
    random = np.random.default_rng(random_seed)
    order = random.permutation(200).tolist()
    circuit = QuantumCircuit(200)
    circuit.h(order[0])
    circuit.cx(order[:-1], order[1:])
    circuit.measure_all()
    (bits,) = sample_shallow(circuit, np.zeros((1, 0)), 100, random)
    assert (bits == bits[:, :1]).all()
    assert_counts([bits[:, 0].sum()], 100, [0.5])


@pytest.mark.parametrize("obstacle", ["reset", "measurement", "depth"])
def test_other_circuits_are_left_to_aer(obstacle):
    circuit = QuantumCircuit(2, 2)
    if obstacle == "reset":
        circuit.reset(0)
    if obstacle == "measurement":
        circuit.measure(0, 0)
    for _ in range(7 if obstacle == "depth" else 1):
        circuit.cx(0, 1)
    circuit.measure([0, 1], [0, 1])
    assert sample_shallow(circuit, np.zeros((1, 0)), 4, np.random.default_rng(0)) is None

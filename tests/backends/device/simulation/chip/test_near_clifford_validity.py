"""The wide engine for dynamic circuits is right, or it warns, or it leaves the circuit to another method."""

import warnings
from functools import cache

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from scipy.linalg import hadamard as walsh_matrix
from support.memories import hadamard, sample

from qfd_qiskit import QfdWarning

QUBITS = 3
SHOTS = 4000
T = np.pi / 4


@cache
def perfect():
    device = SimulatedDevice(coupling_map=[(0, 1), (1, 2)])
    return device.with_parameters(device.parameters.only())


def build(gates):
    """The first CZs do nothing, but put all qubits in one group."""
    circuit = QuantumCircuit(QUBITS, QUBITS)
    circuit.cz([0, 1], [1, 2])
    for name, *arguments in gates:
        if name in ("h", "rx", "cx"):
            hadamard(circuit, arguments[-1])
        if name in ("rz", "rx"):
            circuit.rz(*arguments)
        if name in ("cz", "cx"):
            circuit.cz(*arguments)
        if name in ("rx", "cx"):
            hadamard(circuit, arguments[-1])
    return circuit


def measured(circuit):
    """The reset makes the circuit dynamic."""
    circuit = circuit.copy()
    circuit.measure(range(QUBITS), range(QUBITS))
    circuit.reset(0)
    return circuit


def error_and_warning(gates, seed):
    """The largest error in the probability of any parity, and whether there was a warning."""
    circuit = build(gates)
    with warnings.catch_warnings(record=True, action="always") as caught:
        bits = sample(perfect(), measured(circuit), np.zeros(0), SHOTS, seed)[0]
    found = np.bincount(bits @ 2 ** np.arange(QUBITS), minlength=2**QUBITS) / SHOTS
    errors = walsh_matrix(2**QUBITS) @ (found - Statevector(circuit).probabilities()) / 2
    return np.abs(errors).max(), any(warning.category is QfdWarning for warning in caught)


def random_gates(random):
    largest = random.choice([0.3, 0.6, 1.1])
    gates = []
    for name in random.choice(["h", "cz", "cx", "rz", "rx"], random.integers(5, 20)):
        qubit = int(random.integers(QUBITS))
        if name == "h":
            gates.append((name, qubit))
        elif name in ("rz", "rx"):
            gates.append((name, largest * random.choice([-1, 1]) * random.uniform(0.6, 1), qubit))
        else:
            gates.append((name, *random.permutation([1, 2 * (qubit % 2)]).tolist()))
    return gates


def test_no_random_circuit_is_wrong_without_a_warning(random_seed):
    random = np.random.default_rng(0)
    errors, warned = np.transpose([error_and_warning(random_gates(random), random_seed) for _ in range(100)])
    assert errors[warned == 0].max() < 0.1
    assert errors.max() > 0.15
    assert warned.mean() < 0.7


FOUR_ROTATIONS = [("rx", T, 0), ("rx", T, 1), ("cx", 0, 1), ("rx", T, 1), ("cx", 1, 0), ("cz", 0, 1), ("h", 0)]


@pytest.mark.parametrize(
    "gates",
    [
        [*FOUR_ROTATIONS, ("cx", 0, 1), ("rx", T, 0)],
        [("rx", 0.7, 0), ("h", 1), ("cz", 0, 1), ("rx", 0.7, 0)],
        [("rx", 0.7, 1), ("cx", 1, 0), ("h", 0), ("rx", 0.7, 1), ("cx", 0, 1), ("h", 0)],
        [("rx", 0.09, 0), ("rz", 0.09, 0)] * 25,
    ],
    ids=["four rotations", "biased parity", "two absorbed rotations", "many small rotations"],
)
def test_interference_is_simulated_or_gets_a_warning(gates, random_seed):
    error, warned = error_and_warning(gates, random_seed)
    assert warned or error < 0.05


@pytest.mark.parametrize("second", [0.7, -0.7])
def test_rotations_that_a_random_outcome_merges_bias_it_with_the_right_sign(second, random_seed):
    gates = [("rx", 0.7, 0), ("cx", 0, 1), ("h", 1), ("cx", 1, 0), ("rx", second, 0)]
    assert error_and_warning(gates, random_seed)[0] < 0.05


def test_large_independent_rotations_are_exact_although_they_do_not_commute(random_seed):
    bell = [("h", 0), ("cx", 0, 1)]
    error, warned = error_and_warning([*bell, ("rx", 0.7, 0), ("rz", 0.7, 0), *bell[::-1]], random_seed)
    assert error < 0.05
    assert not warned


def test_other_rows_do_not_hide_one_that_gets_a_warning():
    angle = Parameter("angle")
    circuit = measured(build([("rx", angle, 0), ("rz", angle, 0)] * 3))
    with pytest.warns(QfdWarning, match="the wide method leaves out"):
        sample(perfect(), circuit, np.array([0.4] + [0] * 63)[:, None], 1, 0)

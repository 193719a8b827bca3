"""A wide hold's gates, against the exact exponential."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.linalg import expm
from support.wide import from_qiskit, random_operator

from qfd_qiskit.circuits.pauli_holds import HoldFormula, append_hold
from qfd_qiskit.physics.coefficient import Coefficient
from qfd_qiskit.physics.wide.plant import PauliPlant

QUBITS = 4
TAU = 0.1


def plant_of(control, drift, varying=()):
    never = np.full(QUBITS, np.inf)
    parts = tuple((factor, from_qiskit(operator)) for factor, operator in varying)
    return PauliPlant(
        QUBITS, (from_qiskit(control),), from_qiskit(drift), parts, never, never, np.zeros((4, 2)), TAU, 0
    )


def distance(holds, exact):
    circuit = QuantumCircuit(QUBITS)
    append_hold(circuit, holds)
    unitary = Operator(circuit).data
    return np.linalg.norm(unitary * np.exp(1j * np.angle(np.vdot(unitary, exact))) - exact, 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_formula_is_of_second_order_and_meets_its_tolerance(seed):
    generator = np.random.default_rng(seed)
    control, drift = (random_operator(generator, QUBITS, 6) for _ in range(2))
    formula = HoldFormula(plant_of(control, drift), tolerance=1e-3)
    inputs = np.array([[1.5]])
    exact = expm(-1j * TAU * (1.5 * control + drift).to_matrix())
    assert distance(formula.holds(inputs, 0, 0, 1), exact) / distance(formula.holds(inputs, 0, 0, 2), exact) > 3.8
    chosen = formula.holds(inputs, 0, 0)
    assert chosen.trotter_steps > 1
    assert distance(chosen, exact) < QUBITS * chosen.error <= QUBITS * 1e-3


def test_a_cancelled_drift_needs_no_gate():
    operator = random_operator(np.random.default_rng(1), QUBITS, 8)
    assert not HoldFormula(plant_of(operator, operator), 0.02).holds(np.array([[-1.0]]), 0, 0).acting()


@pytest.mark.parametrize("weight", [1, 2])
def test_a_drift_that_changes_within_a_hold_is_resolved(weight):
    generator = np.random.default_rng(2)
    control, drift, varying = (random_operator(generator, QUBITS, 5, weight=weight) for _ in range(3))
    factor = Coefficient("sin", (Coefficient("*", (40.0, Coefficient("t"))),))
    holds = HoldFormula(plant_of(control, drift, [(factor, varying)]), 1e-3).holds(np.array([[1.0]]), 3, 0)
    constant = (control + drift).to_matrix()
    exact = np.eye(2**QUBITS)
    for time in (3 + (np.arange(200) + 0.5) / 200) * TAU:
        exact = expm(-1j * TAU / 200 * (constant + np.sin(40 * time) * varying.to_matrix())) @ exact
    assert distance(holds, exact) < QUBITS * 1e-3

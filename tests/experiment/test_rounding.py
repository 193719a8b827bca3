"""Operators and states with rounding errors mean the same as exact ones, and non-Hermitian ones are refused."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, random_density_matrix, random_statevector

from qfd_qiskit import Experiment, InputError, QfdWarning, load_experiment

pytestmark = pytest.mark.filterwarnings("error")

LABELS = ["II", "IZ", "ZI", "ZZ", "XX"]
HYDROGEN = np.array([-1.05, 0.39, -0.39, -0.01, 0.18])


def energy_experiment(hamiltonian):
    system = {"qubits": 2, "initial": "01"}
    return Experiment(system=system, controls={"a": "X0 Y1"}, observable={"hamiltonian": hamiltonian})


def with_noise(matrix, seed, size=1e-8):
    return matrix + size * np.random.default_rng(seed).uniform(-1, 1, (*np.shape(matrix), 2)) @ [1, 1j]


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_imaginary_rounding_errors_of_coefficients_are_dropped(scale):
    rounded = SparsePauliOp(LABELS, scale * (HYDROGEN + 1e-8j * np.array([0, 1, -1, 0, 1])))
    exact = np.linalg.eigvalsh(SparsePauliOp(LABELS, scale * HYDROGEN).to_matrix())[0]
    assert energy_experiment(rounded).energy.lowest == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_rounding_errors_in_a_matrix_add_no_measurement_settings(seed):
    matrix = SparsePauliOp(LABELS[:4], HYDROGEN[:4]).to_matrix()
    experiment = energy_experiment(with_noise(matrix, seed))
    assert experiment.energy.is_diagonal
    assert experiment.energy.lowest == pytest.approx(np.diag(matrix).real.min(), abs=1e-7)


@pytest.mark.parametrize(
    ("key", "rounded", "exact"),
    [
        ("controls.x", "(0.5 + 1e-8j)*X", "0.5*X"),
        ("disturbance.hamiltonian", "(0.3 + 1e-8j)*Z", "0.3*Z"),
        ("disturbance.hamiltonian", "(0.3 + 1e-8j)*Z + (0.2 - 1e-8j)*X*cos(t)", "0.3*Z + 0.2*X*cos(t)"),
        ("disturbance.scale", 0.5 + 1e-9j, 0.5),
        ("observable.terms", ["(1 + 1e-8j)*Z"], ["Z"]),
    ],
)
def test_other_operators_may_be_rounded_too(key, rounded, exact):
    got = load_experiment("qubit", {key: rounded})
    expected = load_experiment("qubit", {key: exact})
    assert np.allclose(got.controls, expected.controls, rtol=0, atol=1e-14)
    assert np.allclose(got.plant.drift.at(0.3, 0), expected.plant.drift.at(0.3, 0), rtol=0, atol=1e-14)
    assert np.allclose(got.observable.cost, expected.observable.cost, rtol=0, atol=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_density_matrix_keeps_its_rank(seed):
    pure = random_statevector(2, seed).to_operator().data
    for density, rank in [(pure, 1), (random_density_matrix(2, seed=seed).data, 2), (np.eye(2) / 2, 2)]:
        initial = load_experiment("qubit", {"initial": with_noise(density, seed)}).initial
        assert initial.rank == rank
        assert np.allclose(initial.density, density, rtol=0, atol=1e-7)


def test_typed_entries_of_a_state_or_an_effect_may_differ_in_the_last_digit():
    density = [[0.7, 0.354], [0.353, 0.3]]
    assert load_experiment("qubit", {"initial": density}).initial.density[0, 1] == pytest.approx(0.3535)
    povm = [[[0.5, 0.5], [0.4999, 0.5]], [[0.5, -0.5], [-0.5, 0.5]]]
    cost = load_experiment("qubit", {"target": "+", "povm": povm, "weights": [1, 0]}).observable.cost
    assert np.allclose(cost, povm[1], atol=1e-3)


def test_an_error_that_could_be_a_slow_decay_is_dropped_with_a_warning():
    with pytest.warns(QfdWarning, match="anti-Hermitian part of 2e-06"):
        drift = load_experiment("qubit", {"disturbance.hamiltonian": "Z - 2e-6j*n"}).plant.drift
    assert np.array_equal(drift.constant, np.diag([1, -1]))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("controls.x", "X + 1e-4j*Z"),
        ("controls.x", "1e-9*a"),
        ("disturbance.hamiltonian", "1000*I + Z + 1e-4j*X"),
        ("disturbance.hamiltonian", "Z + 1e-4j*X*cos(t)"),
        ("initial", [[0.5, 0.3], [0.2, 0.5]]),
    ],
)
def test_a_matrix_that_is_not_hermitian_is_refused(key, value):
    with pytest.raises(InputError, match="must be Hermitian"):
        load_experiment("qubit", {key: value})

"""The error coordinates against closed forms and exact evolution."""

import numpy as np
import pytest
from analysis.bias.synthetic import (
    ONE,
    PAIR,
    PAIR_CONTROLS,
    QUBIT,
    TAU,
    TILTED,
    TRANSMON_CONTROLS,
    X,
    Y,
    Z,
    coordinates_for,
)
from scipy.linalg import expm

TRANSMON = coordinates_for(TRANSMON_CONTROLS, [0, 1, 0])


def test_a_qubits_coordinates_are_its_bloch_angles():
    assert np.allclose(QUBIT.weights, np.eye(2))
    assert np.allclose(QUBIT.input_matrix, TAU * np.eye(2))
    assert np.allclose(QUBIT.curvature, np.eye(2))
    assert np.allclose(np.abs(QUBIT.generators), [[[0, 1], [1, 0]]])


@pytest.mark.parametrize("coordinates", [TILTED, TRANSMON, PAIR], ids=["tilted", "transmon", "pair"])
def test_the_quadratic_form_gives_v_after_a_small_hold(coordinates):
    problem = coordinates.problem
    inputs = 1e-3 * np.arange(1, len(problem.names) + 1)
    unitary = expm(-1j * TAU * np.tensordot(inputs, problem.operators, 1))
    exact = np.trace(problem.cost @ unitary @ problem.target @ unitary.conj().T).real
    error = coordinates.input_matrix @ coordinates.weights @ inputs
    assert error @ coordinates.curvature @ error / 4 == pytest.approx(exact, rel=1e-4)


def test_controls_that_act_alike_are_combined():
    coordinates = coordinates_for([X / 2, Y / 2, X, Z], [1, 0])
    assert coordinates.weights.tolist() == [[1, 0, 2, 0], [0, 1, 0, 0]]


def test_a_control_with_a_z_part_rotates_about_the_target():
    assert np.abs(TILTED.axial_angles) == pytest.approx([0, 0.4 * TAU])
    assert not QUBIT.axial_angles.any()


def test_the_generators_of_two_modes_span_u2():
    generators, structure = PAIR.generators, PAIR.complex_structure
    assert np.allclose(np.einsum("aij,bij->ab", generators, generators), 2 * np.eye(4))
    assert np.allclose(generators, -generators.swapaxes(1, 2))
    assert np.allclose(generators @ structure, structure @ generators)


def test_an_error_is_observable_only_with_both_quadratures():
    assert TRANSMON.quadrature_overlaps == pytest.approx([1 / 3, 1 / 3])
    assert TRANSMON.is_observable
    assert not coordinates_for([X / 2], [1, 0]).is_observable
    assert not coordinates_for([Z / 2], [1, 0]).is_observable


def test_only_local_controls_on_a_pair_leave_a_state_unprobed():
    assert [each.has_unprobed_states for each in (QUBIT, TRANSMON, PAIR)] == [False, False, True]


def test_an_input_explores_if_it_acts_but_leaves_the_target_invariant():
    coordinates = coordinates_for([*PAIR_CONTROLS, np.kron(ONE, Z)], [1, 0, 0, 0])
    assert coordinates.is_exploring(np.eye(5)).tolist() == [False] * 4 + [True]

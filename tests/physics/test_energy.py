"""A Hamiltonian's measurement settings give its normalised energy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, random_hermitian, random_unitary
from support.energy import HYDROGEN

from qfd_qiskit import QfdWarning, limits
from qfd_qiskit.physics.energy import Energy, energy_observable
from qfd_qiskit.physics.space import Space

TERMS = st.dictionaries(
    st.text("IXYZ", min_size=3, max_size=3).filter(lambda label: label != "III"),
    st.floats(0.01, 2) | st.floats(-2, -0.01),
    min_size=1,
    max_size=12,
)


def assert_measures(matrix, space):
    observable, levels = energy_observable(Energy.of(matrix), space), np.linalg.eigvalsh(matrix)
    assert np.allclose(observable.cost, (matrix - levels[0] * np.eye(len(matrix))) / np.ptp(levels), atol=1e-9)
    return len(observable.settings)


def model(axes, edges, qubits, field=""):
    terms = [(2 * axis, edge, 1.0) for edge in edges for axis in axes]
    return SparsePauliOp.from_sparse_list(terms + [(a, [q], 0.5) for a in field for q in range(qubits)], qubits)


@pytest.mark.slow
@settings(max_examples=25)
@given(TERMS, st.floats(-100, 100))
def test_any_sum_of_paulis_is_measured(terms, offset):
    assert assert_measures(
        SparsePauliOp.from_list([*terms.items(), ("III", offset)]).to_matrix(), Space((2,) * 3)
    ) <= len(terms)


@pytest.mark.parametrize(
    ("operator", "count"),
    [
        (model("Z", [(0, 1), (0, 2), (1, 2), (2, 3)], 4, "Z"), 1),
        (model("Z", [(0, 1), (1, 2), (2, 3)], 4, "X"), 2),
        (model("XYZ", [(0, 1), (2, 3), (1, 2), (3, 4), (0, 4), (1, 3)], 5, "Z"), 3),
        (HYDROGEN, 5),
    ],
)
def test_models_take_the_fewest_settings_that_commute_qubit_by_qubit(operator, count):
    assert assert_measures(operator.to_matrix(), Space((2,) * operator.num_qubits)) == count


@pytest.mark.parametrize("levels", [(3,), (3, 2), (5,)])
def test_qudits_are_measured_in_the_eigenbasis(levels):
    space = Space(levels)
    assert assert_measures(random_hermitian(space.dimension, seed=1).data, space) == 1


def test_too_many_settings_give_way_to_the_eigenbasis_with_a_warning(monkeypatch):
    monkeypatch.setattr(limits, "ENERGY_SETTINGS", 8)
    with pytest.warns(QfdWarning, match="computed classically"):
        assert assert_measures(random_hermitian(4, seed=1).data, Space((2, 2))) == 1


def test_the_rounding_of_a_large_offset_adds_no_setting_and_splits_no_level():
    energy = Energy.of(SparsePauliOp(["XI", "IX", "II"], [0.1, 0.1, 1e6 / 3]).to_matrix())
    assert len(energy_observable(energy, Space((2, 2))).settings) == 1
    assert Energy.of(SparsePauliOp(["ZZI", "IZZ", "ZIZ", "III"], [0.1] * 3 + [1e7 / 3]).to_matrix()).ground.rank == 6


@pytest.mark.parametrize("label", ["ZII", "XII"])
def test_levels_that_rounding_can_tell_apart_are_distinct(label):
    energy = Energy.of(SparsePauliOp(["IZZ", label], [1e6, 1e-3]).to_matrix())
    assert (energy.ground.rank, energy.gap) == (2, pytest.approx(2e-3, rel=1e-5))


def test_the_rounding_of_diagonalisation_splits_no_level():
    basis = random_unitary(64, seed=1).data
    assert Energy.of(basis * np.repeat([-3, 0.1, 1, 7], 16) @ basis.conj().T).ground.rank == 16

"""Reading observable.hamiltonian: its forms, its part in the holds, and the defaults that follow."""

import tomllib

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from support.energy import TRIANGLE, falqon
from support.reference import pauli

from qfd_qiskit import Experiment, InputError, QfdWarning, load_experiment

MATRIX = (0.5 * pauli("IZZ") + 0.8 * pauli("ZZI") + 0.3 * pauli("ZIZ") + 0.4 * pauli("IIZ")).full()
OPERATOR = SparsePauliOp.from_sparse_list(
    [("ZZ", [0, 1], 0.5), ("ZZ", [1, 2], 0.8), ("ZZ", [0, 2], 0.3), ("Z", [0], 0.4)], 3
)
H = "observable.hamiltonian"


@pytest.mark.parametrize(
    "given", [TRIANGLE, OPERATOR, MATRIX, OPERATOR.to_list(), OPERATOR / 2 + OPERATOR / 2], ids=type
)
def test_every_form_is_the_same_operator_and_reads_back(given):
    experiment = load_experiment(falqon(given))
    stored = Experiment(**tomllib.loads(experiment.to_toml()))
    assert np.allclose(experiment.energy.matrix, MATRIX)
    assert np.array_equal(stored.energy.matrix, experiment.energy.matrix)
    assert stored.settings == experiment.settings


def test_a_sparse_pauli_op_is_stored_as_its_terms():
    assert load_experiment(falqon(OPERATOR)).settings.observable.hamiltonian[0] == ["IZZ", 0.5]


def test_a_number_is_a_multiple_of_the_identity_in_both_keys():
    experiment = load_experiment(falqon(text := "-(1 - Z0 Z1)/2", 2), {"disturbance.hamiltonian": text})
    assert (experiment.energy.lowest, experiment.energy.width) == (-1, 1)
    assert np.allclose(np.diag(experiment.target.density), [0, 0.5, 0.5, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({H: "3*I"}, "multiple of the identity"),
        ({H: SparsePauliOp("III", 2)}, "multiple of the identity"),
        ({H: "i*Z0"}, "must be Hermitian"),
        ({H: SparsePauliOp(["IZZ", "XII"], [1, 0.1j])}, "must be Hermitian"),
        ({H: SparsePauliOp("ZZ")}, "wrong dimension"),
        ({H: "t*Z0"}, "may depend on t"),
        ({H: "5 MHz*Z0"}, "needs a unit on loop.tau"),
        ({"tau": "10 ns"}, "so it needs a unit"),
        ({"terms": ["ZZZ"]}, "hamiltonian or terms, not both"),
        ({"weights": [1]}, "observable.weights needs"),
        ({"adaptive": True}, "needs observable.terms"),
        ({H: None}, "system.target is missing"),
        ({H: None, "target": "000", "as_drift": True}, "as_drift needs observable.hamiltonian"),
        ({H: None, "target": "000", "metric": "approximation_ratio"}, "needs observable.hamiltonian"),
        ({"tau": 1e4, "u_max": 1e-3}, "observable.hamiltonian is too strong"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        load_experiment(falqon(), changes)


@pytest.mark.parametrize(
    ("changes", "drift"),
    [
        ({}, MATRIX),
        ({"disturbance.hamiltonian": TRIANGLE}, MATRIX),
        ({"as_drift": False}, 0),
        ({"initial": "000"}, MATRIX),
        ({"controls.second": "Y0 + Y1 + Y2"}, MATRIX),
        ({"as_drift": False, "disturbance.hamiltonian": "0.1*X0"}, 0.1 * pauli("IIX").full()),
        ({"disturbance.hamiltonian": "0.1*X0"}, MATRIX + 0.1 * pauli("IIX").full()),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_h_acts_once_where_it_is_meant_to(changes, drift):
    assert np.allclose(load_experiment(falqon(), changes).plant.drift.constant, drift)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"disturbance.hamiltonian": TRIANGLE, H: "Z0 Z1 - Z2"}, "contains both"),
        ({"disturbance.hamiltonian": f"1.1*({TRIANGLE})"}, "acts twice"),
        ({H: "Z0 Z1 + Z1 Z2", "target": "010"}, "cannot identify the target: 1 orthogonal state has"),
        ({"disturbance.hamiltonian": TRIANGLE, "as_drift": True}, "acts twice"),
        ({"hamiltonian": TRIANGLE}, "write observable.hamiltonian"),
        ({"target": "000"}, "gives the target V"),
    ],
)
def test_a_likely_mistake_is_warned_of(changes, message):
    with pytest.warns(QfdWarning, match=message):
        load_experiment(falqon(), changes)


@pytest.mark.parametrize(
    "changes", [{"disturbance.hamiltonian": TRIANGLE, "scale": 3}, {"actual_initial": "000"}, {"t1": 5}]
)
def test_the_disturbance_changes_nothing_that_the_law_is_given(changes):
    plain, disturbed = (load_experiment(falqon(), each) for each in ({}, changes))
    assert plain.settings.controller.law == disturbed.settings.controller.law == "gradient"
    for first, second in [
        (vars(plain.problem), vars(disturbed.problem)),
        (e.law_options("gradient") for e in (plain, disturbed)),
    ]:
        assert first
        np.testing.assert_equal(first, second)


def test_defaults_follow_a_changed_hamiltonian_and_given_values_are_kept():
    experiment = load_experiment(falqon())
    assert experiment.replace({H: f"2*({TRIANGLE})"}).loop.tau == pytest.approx(experiment.loop.tau / 2)
    given = experiment.replace({"tau": 0.2, "u_max": 3, "gain": 4, "probe": 0.5})
    assert (given.loop.tau, *given.u_max, *np.ravel(list(given.law_options("gradient").values()))) == (0.2, 3, 4, 0.5)


def test_a_hamiltonian_that_is_only_measured_keeps_the_usual_defaults():
    experiment = load_experiment("qubit", {"target": None, H: "100*Z", "as_drift": False})
    assert (experiment.settings.controller.law, experiment.loop.tau, *experiment.u_max) == ("tracking", 0.5, 2, 2)


def test_a_table_and_a_constant_may_have_units():
    texts = ["-2 MHz + 5 MHz*IZZ - 3 kHz*ZZI", "III -2 MHz\nIZZ 5 MHz\nZZI -3 kHz", "-2 MHz\n5 MHz IZZ\n-3 kHz ZZI"]
    first, *others = (load_experiment(falqon(text, tau="4 ns")).energy for text in texts)
    for other in others:
        assert np.allclose(other.matrix, first.matrix, atol=1e-15)
        assert other.offset == pytest.approx(first.offset)

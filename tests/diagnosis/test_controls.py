"""The controls that are suggested by name, and that adding them helps."""

import re

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, random_statevector
from support.energy import HYDROGEN, falqon

from qfd_qiskit import check, load_experiment, run
from qfd_qiskit.diagnosis.controls import steepest_control

SMALL_HYDROGEN = "0.398*Z0 - 0.398*Z1 - 0.011*Z0 Z1 + 0.181*X0 X1"


def named_in(text):
    return {f"controls.added{at}": each for at, each in enumerate(re.findall(r'"([XYZ\d ]+)"', text))}


def descent(experiment):
    return next(each for each in check(experiment) if each.topic == "descent")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "controls"),
    [
        ("qubit", ["X"]),
        ("bell", ["X0", "Y0", "X1", "Y1", "Z0 X1"]),
        ("subspace", ["X0"]),
        ("ghz", ["X0", "Y0", "Z0", "X1", "Y1", "X2", "Y2"]),
    ],
)
def test_the_named_controls_supply_exactly_the_missing_directions(example, controls):
    experiment = load_experiment(example, {"controls": {f"c{at}": each for at, each in enumerate(controls)}})
    before = descent(experiment)
    assert not before.ok
    assert len(named_in(before.text)) == before.figure
    assert descent(experiment.replace(named_in(before.text))).ok


def test_the_steepest_control_has_the_largest_commutator(random_seed):
    state = random_statevector(2, seed=random_seed)
    cost = SparsePauliOp(["X", "Y", "Z"], np.random.default_rng(random_seed).normal(size=3))
    slopes = {
        f"{axis}0": abs(state.expectation_value(SparsePauliOp(axis) @ cost - cost @ SparsePauliOp(axis)))
        for axis in "XYZ"
    }
    assert steepest_control(cost.to_matrix(), state.data[:, None], 1) == max(slopes, key=slopes.get)
    assert steepest_control(np.diag([0.0, 1.0]), np.array([[0.0], [1.0]]), 1) is None


@pytest.mark.slow
@pytest.mark.parametrize(("hamiltonian", "initial"), [(SMALL_HYDROGEN, "01"), (HYDROGEN, "0011")], ids=["2", "4"])
def test_the_named_control_takes_hydrogen_beyond_hartree_fock(hamiltonian, initial):
    experiment = load_experiment(
        falqon(hamiltonian, len(initial), initial=initial, steps=100, goal=0.002, shots="exact")
    )
    before = run(experiment, "numpy").summary
    assert before["verdict"] == "stalled"
    assert named_in(before["advice"]) == named_in(descent(experiment).text)
    assert run(experiment.replace(named_in(before["advice"])), "numpy").summary["verdict"] == "converged"


@pytest.mark.slow
def test_controls_that_do_not_help_are_not_advised():
    """The state is split between the ground state and its complement, which no string of low weight connects."""
    ring = "3*Z0 Z1 - 0.7*Z1 Z2 + 1.9*Z2 Z3 + 0.4*Z3 Z4 + 1.1*Z0 Z4 + 0.6*Z2 - 0.25*Z0"
    text = descent(load_experiment(falqon(ring, 5, steps=100))).text
    assert ("did not help" in text, "dd controls" in text) == (True, False)

"""`qfd check` on feedback on an energy."""

import numpy as np
import pytest
from support.energy import HYDROGEN, TRIANGLE, falqon

from qfd_qiskit import check, load_experiment, run


def findings(tables, **changes):
    return {finding.topic: finding for finding in check(load_experiment(tables, changes))}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["maxcut", "ising-ground"])
def test_an_example_passes_and_its_descent_is_predicted(name):
    found, values = findings(name), run(name, "numpy", shots="exact").trace["V_true"]
    assert [topic for topic, finding in found.items() if finding.ok] == ["holds", "goal", "reach", "tau", "descent"]
    assert found["descent"].figure == pytest.approx(values[-(len(values) // 4) :].mean())


@pytest.mark.parametrize("changes", [{}, {"disturbance.hamiltonian": TRIANGLE}, {"law": "tracking"}], ids=str)
def test_a_long_hold_is_warned_of_with_the_default_as_the_remedy(changes):
    finding = findings(falqon(), tau=0.5, **changes)["tau"]
    assert not finding.ok
    assert f"Set loop.tau = {load_experiment(falqon()).loop.tau:.2g}." in finding.text


def test_only_an_unstable_gain_is_warned_of():
    default = load_experiment(falqon()).law_options("gradient")["gain"].item()
    assert "gain" not in findings(falqon(), gain=default)
    assert not findings(falqon(), gain=3 * default)["gain"].ok


@pytest.mark.parametrize(
    ("tables", "floor"),
    [
        (falqon("-Z0 Z1 - X0 - X1", 2, initial="+-"), (np.sqrt(5) - 1) / (2 * np.sqrt(5))),  # odd parity has E ≥ −1
        (falqon("X0 X1 + Y0 Y1 + Z0 Z1", 2, initial="0+"), 0.75),  # the mixer commutes with H
        (falqon("Z", 1, "X", "0.5*I + 0.4*X"), 0.1),
    ],
    ids=["symmetry", "commuting", "purity"],
)
def test_a_conserved_quantity_sets_a_floor(tables, floor):
    finding = findings(tables)["reach"]
    assert (finding.ok, finding.figure) == (False, pytest.approx(floor))


@pytest.mark.parametrize(
    ("changes", "holds"),
    [
        ({}, "H and the controls"),
        ({"disturbance.hamiltonian": "0.1*X0"}, "H, disturbance.hamiltonian and the controls"),
        ({"disturbance.hamiltonian": TRIANGLE, "scale": 2}, "H, as disturbance.hamiltonian times 2, and the controls"),
        ({"as_drift": False}, "the controls, without H, as observable.as_drift is false"),
    ],
)
@pytest.mark.slow
def test_check_says_what_the_holds_contain(changes, holds):
    assert findings(falqon(), **changes)["holds"].text == f"Each hold contains {holds}."


def test_the_goal_is_given_as_an_energy_and_beside_a_smaller_gap():
    finding = findings(falqon("100 MHz*Z0 + 5 kHz*Z1", 2, tau="0.2 ns"))["goal"]
    assert "up to 2 MHz above the ground energy. An excited state would also meet the goal" in finding.text
    assert "the gap is 10 kHz" in finding.text


@pytest.mark.parametrize(("initial", "warned"), [("000", True), ("011", True), ("00+", False), ("101", False)])
def test_a_start_in_an_excited_eigenstate_is_warned_of(initial, warned):
    assert ("excited eigenstate" in findings(falqon(initial=initial))["descent"].text) == warned


def test_a_goal_that_the_initial_state_meets_is_pointed_out():
    assert "meets the goal already" in findings(falqon(HYDROGEN, 4, "Z0 + Z1 - Z2 - Z3", "0011"))["goal"].text
    assert "already" not in findings(falqon())["goal"].text


def test_tracking_with_enough_controls_is_checked_as_a_stabilisation():
    found = findings("qubit", **{"target": None, "observable.hamiltonian": "X + 0.5*Z", "as_drift": True})
    assert [topic for topic, each in found.items() if each.ok] == [
        "holds",
        "goal",
        "reach",
        "descent",
        "purity",
        "bounds",
    ]
    assert "tau" not in found

"""The paper's three laws, against their published rules and the paper's example."""

import numpy as np
import pytest

from qfd_qiskit import load_experiment as load
from qfd_qiskit import make_controller, run

NO_DRIFT = {"hamiltonian": None, "shots": "exact"}


def law(name, **keys):
    return make_controller(load("qubit", {"law": name} | keys))


@pytest.mark.slow
def test_gradient_reproduces_the_papers_final_state():
    end = run("paper", "numpy").trace[["bloch_x", "bloch_y", "bloch_z"]].tail(500).mean()
    assert np.linalg.norm(end - [0.5711, 0.3451, 0.7448]) < 0.05


def test_gradient_leaves_the_orthogonal_state_and_converges_without_drift(random_seed):
    trace = run("qubit", "numpy", law="gradient", steps=300, seed=random_seed, overrides=NO_DRIFT).trace
    assert trace["V_true"].iloc[-1] < 1e-6


@pytest.mark.parametrize("name", ["sign", "double-probe"])
def test_sign_laws_leave_a_stationary_initial_state(name):
    assert run("qubit", "numpy", law=name, overrides=NO_DRIFT).summary["V_tail"] < 0.02


@pytest.mark.parametrize(("update", "last"), [("always", [-0.3, -0.6]), ("no-descent", [-0.2, -0.4])])
def test_sign_rule_and_both_gain_updates(update, last):
    controller = law("sign", kappa=[0.1, 0.2], alpha=[0.5, 1.0], update=update)
    inputs = [controller.tell([value]) for value in (0.9, 0.7, 0.9, 1.0)]
    assert np.allclose(inputs[:2], [[0.1, 0.2], [0.1, 0.2]])
    assert np.allclose(inputs[3], last)


def test_sign_applies_no_input_at_the_target():
    assert not law("sign").tell([0.0]).any()


@pytest.mark.parametrize(("channels", "expected"), [("each", [-0.1, 0.3]), ("best", [0, 0.3])])
def test_double_probe_keeps_the_lower_sign(channels, expected):
    controller = law("double-probe", kappa=[0.1, 0.3], channels=channels)
    assert np.allclose(controller.ask()[0], [[0.1, 0], [-0.1, 0], [0, 0.3], [0, -0.3]])
    assert np.allclose(controller.tell([0.5, 0.6, 0.4, 0.3, 0.7]), expected)


def test_gradient_rule_and_saturation():
    controller = law("gradient", gain=3, probe=0.2, u_max=[2, 1])
    assert np.allclose(controller.tell([0.4, 0.41, 0.39, 0.2, 0.6]), [-3 * 0.02 / (2 * 0.2 * 0.5), 1])


@pytest.mark.slow
def test_gains_stop_at_the_bound(random_seed):
    result = run("qubit", "numpy", law="double-probe", shots=4, seed=random_seed, overrides={"alpha": 1})
    assert result.trace["kappa_x"].max() == result.trace["kappa_x"].iloc[-1] == 2
    assert "gains only grow" in result.summary["advice"]


def test_simultaneous_perturbation_needs_three_circuits_for_nine_controls(random_seed):
    result = run(
        "bell", "numpy", law="gradient", seed=random_seed, overrides=NO_DRIFT | {"probe_pairs": 1, "gain": 0.5}
    )
    assert len(result.circuits(3)) == 3
    assert result.summary["V_tail"] < 1e-3

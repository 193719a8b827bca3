"""The findings of qfd check before a run, and the verdict after it."""

import numpy as np
import pytest
from support.statistics import assert_rate

from qfd_qiskit import check, load_experiment, run
from qfd_qiskit.physics.reachability import lie_closure

IMPURE = {"initial": [[0.2, 0], [0, 0.8]]}
ONE_AXIS = {"controls": {"z": "Z"}, "hamiltonian": None, "initial": [0.8, 0.6]}
LOCAL = {"controls": {w.lower(): f"{w}/2" for w in ("XI", "YI", "IX", "IY")}, "hamiltonian": "0.1*ZI"}


def findings(example, changes):
    return {each.topic: each for each in check(load_experiment(example, changes))}


@pytest.mark.parametrize("example", ["qubit", "bell", "ghz", "qutrit", "subspace", "bath"])
def test_the_examples_pass(example):
    assert [each.text for each in check(example) if not each.ok] == []


@pytest.mark.parametrize(
    ("words", "size"), [("XI YI", 3), ("XI IX", 2), ("XI YI IX IY", 6), ("XI YI IX IY ZZ", 15), ("XX YY ZI", 6)]
)
def test_lie_closure_of_known_algebras(words, size):
    controls = load_experiment("bell", {"controls": {word: word for word in words.split()}}).controls
    basis, complete = lie_closure(controls)
    assert (len(basis), complete) == (size, True)
    assert np.allclose(basis, basis.conj().swapaxes(1, 2))


@pytest.mark.parametrize(
    ("example", "changes", "topic", "floor", "words"),
    [
        ("qubit", IMPURE, "purity", 0.2, "purity"),
        ("qubit", {"target": [[0.9, 0], [0, 0.1]]}, "purity", 0.1, "purity"),
        ("qubit", ONE_AXIS, "reach", 0.36, "cannot reach"),
        ("bell", LOCAL, "reach", 0.5, "cannot reach"),
    ],
)
def test_obstacles_are_explained_and_never_called_converged(example, changes, topic, floor, words):
    finding = findings(example, changes)[topic]
    assert not finding.ok
    assert finding.figure == pytest.approx(floor, abs=1e-3)
    assert words in finding.text
    summary = run(example, "numpy", steps=60, overrides=changes).summary
    assert summary["verdict"] == "stalled"
    assert words in summary["advice"]


@pytest.mark.slow
def test_a_small_algebra_can_still_reach_its_target():
    assert findings("qubit", {"controls": {"y": "Y"}, "hamiltonian": None})["reach"].ok


@pytest.mark.slow
def test_relaxation_can_take_v_below_the_purity_floor(random_seed):
    changes = IMPURE | {"t1": 5}
    assert "may fall below" in findings("qubit", changes)["purity"].text
    result = run("qubit", "numpy", seed=random_seed, overrides=changes | {"hamiltonian": None})
    assert result.summary["verdict"] == "converged"


@pytest.mark.slow
def test_descent_and_bounds():
    assert findings("qutrit", {"controls.x02": None, "controls.y02": None})["descent"].figure == 2
    assert findings("qubit", {})["bounds"].figure == pytest.approx(0.35)
    assert "exceeds the bounds" in findings("qubit", {"hamiltonian": "1.5*sin(t)*X"})["bounds"].text
    assert "no constant input" in findings("qubit", {"target": "+"})["bounds"].text


def test_check_prints_its_findings(qfd):
    done = qfd("check", "qubit", "--set", "initial=[[0.2,0],[0,0.8]]")
    assert done.status == 0
    assert "floor of 0.2" in done.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "converged"),
        ({"steps": 6}, "converged"),
        ({"u_max": 0.68}, "saturated"),
        ({"u_max": 0.3}, "saturated"),
        ({"hamiltonian": "1.5*X"}, "saturated"),
        ({"hamiltonian": "3*X + 2*Y + Z"}, "saturated"),
        ({"hamiltonian": "1.5*X", "shots": 32}, "saturated"),
        ({"scale": 10}, "saturated"),
        ({"hamiltonian": "6*X"}, "saturated"),  # a rotation by nearly 2π in each hold
        ({"hamiltonian": "3*step(10 - t)*X + 0.1*sin(t - 80)/(t - 80)*Y"}, "converged"),
        ({"law": "gradient"}, "stalled"),
        ({"t1": 50, "target": "1", "initial": "0"}, "stalled"),
    ],
    ids=str,
)
def test_verdicts(changes, verdict, random_seed):
    assert run("qubit", "numpy", seed=random_seed, overrides=changes).summary["verdict"] == verdict


@pytest.mark.slow
@pytest.mark.parametrize(("goal", "verdict", "rate"), [(0.01, "converged", 0.99), (1e-5, "limited by shot noise", 0.9)])
def test_verdicts_with_few_shots(goal, verdict, rate, random_seed):
    lanes = run("qubit", "numpy", shots=16, lanes=12, seed=random_seed, overrides={"goal": goal}).summary["lanes"]
    assert_rate([lane["verdict"] == verdict for lane in lanes], at_least=rate)

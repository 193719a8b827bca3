"""Correction by measurement: its channel, the simulators, and its effect on runs."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import Pauli, Statevector, random_clifford, random_statevector
from support import STORED
from support import reference as ref
from support.corrected import (
    CLOSED,
    MODELS,
    WEAK_FEEDBACK,
    NoLoop,
    code_losses,
    exact_run,
)
from support.statistics import assert_counts, assert_within_errors

import qfd_qiskit
from qfd_qiskit import InputError, check, load_experiment, run
from qfd_qiskit.backend import Backend
from qfd_qiskit.loop import registry

LAWS = ["tracking", "gradient", "double-probe", "sign"]


def mean_tail(example, changes, seed):
    """The mean true V over the second half of a run, averaged over four lanes."""
    values = [step.V_true for step in qfd_qiskit.iterate(example, "numpy", lanes=4, seed=seed, overrides=changes)]
    return np.mean(values[changes["steps"] // 2 + 1 :])


def with_correction(target, qubits, **table):
    system = {"qubits": qubits, "initial": "0" * qubits, "target": target}
    return qfd_qiskit.Experiment(system=system, controls={"x": "X0"}, correction=table)


@pytest.mark.parametrize("backend", ["numpy", "aer"])
@pytest.mark.parametrize(("strength", "misread"), [(1, (0, 0)), (0.4, (0.03, 0.1))])
@pytest.mark.parametrize("name", MODELS)
def test_examples_match_qutip(name, backend, strength, misread):
    changes = WEAK_FEEDBACK | {"strength": strength, "flag_readout": list(misread), "steps": 9}
    trace = run(name, backend, shots="exact", overrides=changes).trace
    model = replace(MODELS[name], strength=strength, misread=misread)
    states, flagged = model.replay(ref.inputs_of(trace))
    np.testing.assert_allclose(trace["V_true"], ref.infidelities(states, model.target), atol=1e-8)
    np.testing.assert_allclose(trace["flagged"], flagged, atol=1e-8)
    if name == "repetition-code":
        recovered = [sum(part for _, part in MODELS[name].branches(state)) for state in states]
        for column, each in [("encoded_fidelity", states), ("recoverable_fidelity", recovered)]:
            np.testing.assert_allclose(trace[column], 1 - ref.infidelities(each, model.start), atol=1e-8)


@pytest.mark.parametrize("backend", ["numpy", "aer"])
def test_a_round_precedes_the_probes_of_its_step_and_follows_its_v(backend):
    changes = CLOSED | {"initial": "0", "scale": 0, "strength": 0.5, "law": "gradient", "gain": 1e-9, "probe": 1e-9}
    for steps, expected in [(3, [1, 1]), (4, [1, 0.5]), (5, [0.5, 0.5]), (8, [0.5, 0.25])]:
        _, probabilities = exact_run("hold-excited", changes | {"steps": steps, "u_max": 1e-6}, backend)
        np.testing.assert_allclose(probabilities[:2, 1], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_one_qubit_is_damped_towards_any_target(seed):
    target, strength = random_statevector(2, seed).data, 0.1 + 0.2 * seed
    other = np.array([-target[1], target[0]]).conj()
    keep = np.outer(target, target.conj()) + np.sqrt(1 - strength) * np.outer(other, other.conj())
    state = random_statevector(2, seed + 9).to_operator().data
    expected = keep @ state @ keep + strength * np.vdot(other, state @ other) * np.outer(target, target.conj())
    channel = with_correction(target, 1, strength=strength).correction.channel
    np.testing.assert_allclose(channel.apply(state), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_any_stabilizer_state_is_found_and_restored(seed):
    qubits = 2 + seed % 3
    circuit = random_clifford(qubits, seed).to_circuit()
    target = Statevector(circuit)
    correction = with_correction(circuit if seed % 2 else target.data * np.exp(1j * seed), qubits).correction
    assert [target.expectation_value(Pauli(each)) for each in correction.checks] == pytest.approx([1] * qubits)
    any_state = random_statevector(2**qubits, seed).to_operator().data
    np.testing.assert_allclose(correction.channel.apply(any_state), target.to_operator().data, atol=1e-12)


@pytest.mark.slow
def test_the_five_qubit_code_keeps_its_state_through_any_one_error():
    experiment = with_correction({"checks": ["XZZXI", "IXZZX", "XIXZZ", "-ZXIXZ"]}, 5)
    state = experiment.target.vectors @ [0.6, 0.8j]
    for error in (Pauli("I" * index + axis + "I" * (4 - index)).to_matrix() for index in range(5) for axis in "XYZ"):
        after = experiment.correction.channel.apply(np.outer(error @ state, (error @ state).conj()))
        assert np.vdot(state, after @ state) == pytest.approx(1)


def test_flags_have_the_systems_readout_error_by_default():
    no_drift = CLOSED | {"scale": 0, "steps": 5, "readout": [0.02, 0.3]}
    for changes, expected in [({}, 0.02), ({"flag_readout": 0}, 0), ({"flag_readout": 0.1}, 0.1)]:
        end = run("hold-excited", "numpy", shots="exact", overrides=no_drift | changes, controller=NoLoop).trace.iloc[
            -1
        ]
        assert [end["V_true"], end["flagged"]] == pytest.approx([expected, expected])


def test_the_flagged_fraction_has_binomial_shot_noise(random_seed):
    changes = {"steps": 5, "shots": 100, "lanes": 256, "t1": 5, "seed": random_seed}
    trace = run("hold-excited", "numpy", overrides=changes, controller=NoLoop).trace
    fractions, probability = trace["flagged"][trace["step"] == 5], trace["V_true"][trace["step"] == 4].mean()
    assert_counts(100 * fractions.sum(), 100 * 256, probability)
    sigma = np.sqrt(probability * (1 - probability) / 100)
    assert_within_errors(fractions.std(), sigma, sigma / np.sqrt(2 * 255))


@cache
def floor_without_drift(name, strength):
    """The tail of the true V with no drift and no feedback, which depends on no random draw."""
    changes = {"strength": strength, "steps": 240, "scale": 0}
    return run(name, "numpy", overrides=changes, controller=NoLoop).summary["V_tail"]


@pytest.mark.parametrize("strength", [0.2, 1])
@pytest.mark.parametrize("name", ["hold-excited", "hold-bell"])
def test_check_predicts_the_floor(name, strength):
    predicted = check(load_experiment(name, {"strength": strength, "steps": 240}))[-1].figure
    assert predicted == pytest.approx(floor_without_drift(name, strength), rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0.2, 1])
@pytest.mark.parametrize(("name", "margin"), [("hold-excited", 0.05), ("hold-bell", 0.15)])
def test_the_loop_reaches_the_floor(name, margin, strength, random_seed):
    tail = mean_tail(name, {"strength": strength, "steps": 240}, random_seed)
    assert tail == pytest.approx(floor_without_drift(name, strength), rel=margin)


@pytest.mark.slow
def test_the_predictions_have_their_closed_forms():
    for every in (4, 1000):
        expected = np.mean(1 - np.exp(-np.arange(1, every + 1) * 0.5 / 200))
        found = check(load_experiment("hold-excited", {"every": every, "steps": 2000}))[-1]
        assert found.figure == pytest.approx(expected, rel=1e-4)
    assert check(load_experiment("hold-excited", {"correction": None}))[-1].figure == pytest.approx(1 - np.exp(-1))
    flip = (1 - np.exp(-2 * 0.0005 * 2)) / 2
    logical = (1 - (1 - 2 * (3 * flip**2 - 2 * flip**3)) ** 100) / 2
    assert check("repetition-code")[-1].figure == pytest.approx(1 - logical, abs=1e-10)
    weak = check(load_experiment("repetition-code", {"strength": 0.5}))[-1]
    assert not weak.ok
    assert "correction.strength = 1" in weak.text


@pytest.mark.slow
def test_the_code_needs_both_the_loop_and_the_correction(random_seed):
    losses = code_losses(120, random_seed)
    assert (5 * losses["both"] < np.minimum(losses["loop alone"], losses["correction alone"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_a_run_that_decays_is_advised_to_add_a_correction_which_helps(law, random_seed):
    changes = {"law": law, "scale": 0, "steps": 200, "t1": 100}
    uncorrected = run("hold-excited", "numpy", seed=random_seed, overrides=changes | {"correction": None}).summary
    assert "[correction]" in uncorrected["advice"]
    assert mean_tail("hold-excited", changes, random_seed) < uncorrected["V_tail"] / 3


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("hold-excited", {"strength": 0.001, "steps": 201}, "V is 0.385 at the last round"),
        ("hold-bell", {"checks": ["ZZ"], "initial": "mixed", "t1": None, "t2": None}, "without purifying them"),
    ],
)
def test_a_predicted_floor_states_its_assumptions(name, changes, words):
    assert words in " ".join(finding.text for finding in check(qfd_qiskit.load_experiment(name, changes)))


@pytest.mark.slow
def test_a_run_at_its_floor_is_advised_how_to_lower_it(random_seed):
    changes = {"steps": 120, "every": 8, "strength": 0.5}
    first = run("hold-excited", "numpy", seed=random_seed, overrides=changes).summary
    assert "lower correction.every or raise correction.strength" in first["advice"]
    for remedy in ({"every": 4}, {"strength": 1}):
        assert mean_tail("hold-excited", changes | remedy, random_seed) < 0.6 * first["V_tail"]


def test_check_suggests_only_what_the_system_allows():
    assert "correction.checks" in check(load_experiment("hold-bell", {"checks": "ZZ"}))[-1].text
    assert "[correction]" not in check(load_experiment("qutrit", {"t1": 10}))[-1].text


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "law"), [("aer", "tracking"), *(("numpy", law) for law in LAWS)])
def test_a_resumed_run_with_lanes_equals_an_uninterrupted_one(backend, law):
    options = {"law": law, "lanes": 2, "overrides": {"strength": 0.5, "every": 3}, "report": False}
    run("hold-bell", backend, "run", steps=4, **options)
    uninterrupted = run("hold-bell", backend, steps=8, **options)
    pd.testing.assert_frame_equal(
        qfd_qiskit.resume("run", steps=8, report=False).trace, uninterrupted.trace, check_exact=True
    )
    assert uninterrupted.summary["flagged_tail"] == pytest.approx(
        np.mean([each["flagged_tail"] for each in uninterrupted.summary["lanes"]])
    )


@pytest.mark.slow
def test_a_stored_run_loads_and_resumes(qfd):
    shutil.copytree(STORED / "correction-format-2", "run")
    stored = pd.read_csv("run/trace.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(qfd_qiskit.load_result("run").trace[list(stored)], stored, check_exact=True)
    qfd("resume", "run", "--steps", 7)
    printed = qfd("details", "run").out
    assert all(word in printed and word in Path("run/report.html").read_text() for word in ("Flagged", "Encoded"))
    assert {"flags", "encoded"} <= {path.stem for path in Path("run").glob("*.png")}
    fresh = run("run/experiment.toml", "numpy").trace.filter(regex="^(?!sigma_bias)")  # which a stored step may have
    pd.testing.assert_frame_equal(qfd_qiskit.load_result("run").trace[list(fresh)], fresh)


@pytest.mark.slow
def test_a_study_can_turn_the_correction_on_and_off(random_seed):
    uncorrected = load_experiment("hold-excited", {"correction": None, "steps": 60, "seed": random_seed})
    assert uncorrected.replace({"strength": None}).correction is None
    assert "[correction]" not in uncorrected.to_toml()
    points = qfd_qiskit.study(uncorrected, {"every": ["none", 4], "strength": [0.5, 1]}, 25, workers=1).points
    medians = points.set_index(["correction.every", "correction.strength"])["median"]
    assert medians["none"].min() > 0.1
    assert list(medians[4]) == pytest.approx([0.0160, 0.00623], rel=0.05)


def test_a_backend_without_support_for_correction_is_rejected(monkeypatch):
    bench = type("Bench", (Backend,), {"measure": None, "hold": None})
    monkeypatch.setattr(registry, "backend_class", lambda name: bench)
    for start in (
        lambda: run("hold-excited", "bench", "run"),
        lambda: qfd_qiskit.study("hold-excited", backend="bench"),
    ):
        with pytest.raises(InputError, match="corrects = True"):
            start()
    assert not Path("run").exists()

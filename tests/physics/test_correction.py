"""Correction by measurement: its definition, the simulators, exports, advice and refusals."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import qasm3, qpy
from qiskit.quantum_info import Pauli, Statevector, random_clifford, random_statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error, pauli_error
from support import STORED
from support import reference as ref
from support.corrected import CLOSED, MODELS, NoLoop, code_losses, exact_run, export_gap, sampled, sigmas

import qfd_qiskit
from qfd_qiskit import InputError, check, load_experiment, run
from qfd_qiskit.backend import Backend
from qfd_qiskit.loop import registry

LAWS = ["tracking", "gradient", "double-probe", "sign"]
WEAK = {"law": "gradient", "gain": 0.05}  # it leaves the drift in, so that there is something to flag


def holding(target, qubits, **table):
    system = {"qubits": qubits, "initial": "0" * qubits, "target": target}
    return qfd_qiskit.Experiment(system=system, controls={"x": "X0"}, correction=table)


@pytest.mark.parametrize("backend", ["numpy", "aer"])
@pytest.mark.parametrize(("strength", "misread"), [(1, (0, 0)), (0.4, (0.03, 0.1))])
@pytest.mark.parametrize("name", MODELS)
def test_examples_match_qutip(name, backend, strength, misread):
    changes = WEAK | {"strength": strength, "flag_readout": list(misread), "steps": 9}
    trace = run(name, backend, shots="exact", overrides=changes).trace
    model = replace(MODELS[name], strength=strength, misread=misread)
    states, flagged = model.replay(ref.inputs_of(trace))
    np.testing.assert_allclose(trace["V_true"], ref.infidelities(states, model.target), atol=1e-8)
    np.testing.assert_allclose(trace["flagged"], flagged, atol=1e-8)
    if name == "repetition-code":
        mended = [sum(part for _, part in MODELS[name].branches(state)) for state in states]
        for column, each in [("encoded_fidelity", states), ("recoverable_fidelity", mended)]:
            np.testing.assert_allclose(trace[column], 1 - ref.infidelities(each, model.start), atol=1e-8)


@pytest.mark.parametrize("backend", ["numpy", "aer"])
def test_a_round_opens_the_probes_of_its_step_and_comes_after_its_v(backend):
    changes = CLOSED | {"initial": "0", "scale": 0, "strength": 0.5, "law": "gradient", "gain": 1e-9, "probe": 1e-9}
    for steps, wanted in [(3, [1, 1]), (4, [1, 0.5]), (5, [0.5, 0.5]), (8, [0.5, 0.25])]:
        _, chances = exact_run("hold-excited", changes | {"steps": steps, "u_max": 1e-6}, backend)
        np.testing.assert_allclose(chances[:2, 1], wanted, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_one_qubit_is_damped_towards_any_target(seed):
    target, strength = random_statevector(2, seed).data, 0.1 + 0.2 * seed
    other = np.array([-target[1], target[0]]).conj()
    keep = np.outer(target, target.conj()) + np.sqrt(1 - strength) * np.outer(other, other.conj())
    state = random_statevector(2, seed + 9).to_operator().data
    wanted = keep @ state @ keep + strength * np.vdot(other, state @ other) * np.outer(target, target.conj())
    channel = holding(target, 1, strength=strength).correction.channel
    np.testing.assert_allclose(channel.after(state), wanted, atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_any_stabilizer_state_is_found_and_restored(seed):
    qubits = 2 + seed % 3
    circuit = random_clifford(qubits, seed).to_circuit()
    target = Statevector(circuit)
    correction = holding(circuit if seed % 2 else target.data * np.exp(1j * seed), qubits).correction
    assert [target.expectation_value(Pauli(each)) for each in correction.checks] == pytest.approx([1] * qubits)
    anything = random_statevector(2**qubits, seed).to_operator().data
    np.testing.assert_allclose(correction.channel.after(anything), target.to_operator().data, atol=1e-12)


@pytest.mark.parametrize(
    ("target", "qubits", "checks", "recoveries"),
    [
        ("r", 1, ["Y"], ["I", "X"]),
        ("01", 2, ["-IZ", "ZI"], ["II", "IX", "XI", "XX"]),
        ([0, 0.707, -0.7071, 0], 2, ["-ZZ", "-XX"], ["II", "IX", "IZ", "IY"]),
        ("ghz", 3, ["IZZ", "ZZI", "XXX"], ["III", "IIX", "XII", "IXI", "IIZ", "IIY", "YII", "IYI"]),
        ({"span": ["001", "110"]}, 3, ["-IZZ", "ZZI"], ["III", "IIX", "XII", "IXI"]),
        ({"span": ["+++", "---"]}, 3, ["IXX", "XXI"], ["III", "IIZ", "ZII", "IZI"]),
    ],
)
def test_default_checks_are_light_and_signed(target, qubits, checks, recoveries):
    correction = holding(target, qubits).correction
    assert (list(correction.checks), correction.recoveries) == (checks, recoveries)


def test_the_five_qubit_code_keeps_its_state_through_any_one_error():
    experiment = holding({"checks": ["XZZXI", "IXZZX", "XIXZZ", "-ZXIXZ"]}, 5)
    state = experiment.target.vectors @ [0.6, 0.8j]
    for error in (Pauli("I" * at + axis + "I" * (4 - at)).to_matrix() for at in range(5) for axis in "XYZ"):
        after = experiment.correction.channel.after(np.outer(error @ state, (error @ state).conj()))
        assert np.vdot(state, after @ state) == pytest.approx(1)


BESIDE = {
    "a tilted target": ("hold-excited", {"target": [0.6, "0.48 + 0.64j"]}),
    "a bath": ("hold-excited", {"bath_qubits": 1, "hamiltonian": "0.3*XX + 0.2*ZY", "bath_initial": "+"}),
    "a POVM and a mixed start": (
        "hold-excited",
        {"initial": "mixed", "povm": ["0.9|1><1|", "|0><0|", "0.1|1><1|"], "weights": [1, 0, 1]},
    ),
    "a drift in job": ("hold-excited", {"hamiltonian": "0.1*job*X + 0.1*t*Y"}),
    "Y, signs and terms": ("hold-bell", {"target": "|01> + i|10>", "checks": ["-XY", "-ZZ"], "terms": ["-XY", "-ZZ"]}),
    "four qubits": ("repetition-code", {"qubits": 4, "initial": "0001", "target": {"span": ["0000", "1111"]}}),
}


@pytest.mark.parametrize("case", BESIDE)
def test_both_simulators_and_the_exports_agree(case):
    example, changes = BESIDE[case]
    changes = CLOSED | WEAK | {"steps": 4, "every": 2, "strength": 0.6} | changes
    (first, chances), (second, others) = (exact_run(example, changes, each) for each in ("numpy", "aer"))
    np.testing.assert_allclose(chances, others, atol=1e-9)
    pd.testing.assert_frame_equal(first.trace, second.trace, atol=1e-8)
    assert export_gap(example, changes, 600) < 4.5


@pytest.mark.parametrize("name", MODELS)
def test_exported_examples_agree_with_the_channel(name):
    assert export_gap(name, WEAK | {"steps": 8, "scale": 2}, 600) < 4.5


def test_exports_read_back_as_dynamic_circuits(qfd):
    changes = CLOSED | WEAK | {"steps": 2, "every": 1, "scale": 9, "law": "sign", "terms": ["IZZ", "ZZI"]}
    result = run("repetition-code", "numpy", "run", report=False, overrides=changes)
    for form in ("qpy", "qasm3", "txt"):
        assert qfd("export", "run", "--step", 2, "--format", form).status == 0
    with Path("run/circuits/step2.qpy").open("rb") as file:
        stored = qpy.load(file)[0]
    text = qasm3.load("run/circuits/step2_probe0_setting0.qasm")
    for circuit in (stored, text.decompose([name for name in text.count_ops() if name.startswith("unit")], reps=4)):
        assert (circuit.count_ops()["if_else"], circuit.count_ops()["reset"]) == (3, 2)
        assert (
            sigmas(sampled(circuit, 1000)[0] @ [0, 0.5, 1, 0.5, 0.5, 1, 0.5, 0], result.trace["V_true"].iloc[-1], 1000)
            < 4
        )
    assert qasm3.loads(qasm3.dumps(result.sequence())).count_ops()["if_else"] == 3


@pytest.mark.filterwarnings("ignore:the noise model")
@pytest.mark.parametrize(("name", "changes"), [("hold-excited", {"target": "r"}), ("hold-bell", {"strength": 0.7})])
def test_a_noise_model_acts_on_the_correction_as_on_its_circuit(name, changes):
    model, first = NoiseModel(["u", "cx", "cry", "unitary", "h", "x", "y", "z", "s", "sdg"]), 1 + (name == "hold-bell")
    for gate in ("cx", "cry"):
        model.add_quantum_error(depolarizing_error(0.3, 2), gate, [first - 1, first])
    model.add_quantum_error(pauli_error([("X", 0.1), ("I", 0.9)]), "reset", [first])
    model.add_quantum_error(amplitude_damping_error(0.2), "measure", [first])
    model.add_readout_error(ReadoutError([[0.95, 0.05], [0.2, 0.8]]), [first])
    changes = CLOSED | WEAK | {"steps": 5, "every": 2} | changes
    result, chances = exact_run(name, changes, "aer", noise_model=model)
    frequencies, flagged = sampled(result.circuits(5)[0], 4000, noise_model=model)
    assert sigmas(frequencies, chances[0], 4000) < 4 < sigmas(frequencies, exact_run(name, changes)[1][0], 4000)
    assert sigmas(flagged, result.trace["flagged"].iloc[-1], 4000) < 4


def test_flags_are_misread_as_the_system_is_unless_told_otherwise():
    still = CLOSED | {"scale": 0, "steps": 5, "readout": [0.02, 0.3]}
    for changes, wanted in [({}, 0.02), ({"flag_readout": 0}, 0), ({"flag_readout": 0.1}, 0.1)]:
        end = run("hold-excited", "numpy", shots="exact", overrides=still | changes, controller=NoLoop).trace.iloc[-1]
        assert [end["V_true"], end["flagged"]] == pytest.approx([wanted, wanted])


def test_the_share_flagged_has_the_scatter_of_its_shots():
    trace = run("hold-excited", "numpy", steps=5, shots=100, lanes=256, overrides={"t1": 5}, controller=NoLoop).trace
    shares, chance = trace["flagged"][trace["step"] == 5], trace["V_true"][trace["step"] == 4].mean()
    assert shares.mean() == pytest.approx(chance, abs=0.01)
    assert shares.std() == pytest.approx(np.sqrt(chance * (1 - chance) / 100), rel=0.2)


@pytest.mark.parametrize("strength", [0.2, 1])
@pytest.mark.parametrize(("name", "margin"), [("hold-excited", 0.05), ("hold-bell", 0.15)])
def test_the_loop_reaches_the_floor_that_check_predicts(name, margin, strength):
    experiment = load_experiment(name, {"strength": strength, "steps": 240})
    floor = run(experiment, "numpy", overrides={"scale": 0}, controller=NoLoop).summary["V_tail"]
    assert check(experiment)[-1].figure == pytest.approx(floor, rel=5e-3)
    assert run(experiment, "numpy").summary["V_tail"] == pytest.approx(floor, rel=margin)


def test_the_predictions_have_their_closed_forms():
    for every in (4, 1000):
        wanted = np.mean(1 - np.exp(-np.arange(1, every + 1) * 0.5 / 200))
        found = check(load_experiment("hold-excited", {"every": every, "steps": 2000}))[-1]
        assert found.figure == pytest.approx(wanted, rel=1e-4)
    assert check(load_experiment("hold-excited", {"correction": None}))[-1].figure == pytest.approx(1 - np.exp(-1))
    flip = (1 - np.exp(-2 * 0.0005 * 2)) / 2
    logical = (1 - (1 - 2 * (3 * flip**2 - 2 * flip**3)) ** 100) / 2
    assert check("repetition-code")[-1].figure == pytest.approx(1 - logical, abs=1e-10)
    weak = check(load_experiment("repetition-code", {"strength": 0.5}))[-1]
    assert not weak.ok
    assert "correction.strength = 1" in weak.text


def test_the_code_needs_both_the_loop_and_the_correction():
    losses = code_losses(120)
    assert (5 * losses["both"] < np.minimum(losses["loop alone"], losses["correction alone"])).all()


@pytest.mark.parametrize("law", LAWS)
def test_a_run_that_decays_is_told_of_the_table_and_it_helps(law):
    changes = {"law": law, "scale": 0, "steps": 200, "t1": 100}
    lost = run("hold-excited", "numpy", overrides=changes | {"correction": None}).summary
    assert "[correction]" in lost["advice"]
    assert run("hold-excited", "numpy", overrides=changes).summary["V_tail"] < lost["V_tail"] / 3


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("hold-excited", {"strength": 0.001, "steps": 201}, "V is 0.385 at the last round"),
        ("hold-bell", {"checks": ["ZZ"], "initial": "mixed", "t1": None, "t2": None}, "do not purify those"),
    ],
)
def test_a_floor_says_what_it_rests_on(name, changes, words):
    assert words in " ".join(finding.text for finding in check(qfd_qiskit.load_experiment(name, changes)))


def test_a_run_at_its_floor_is_told_what_lowers_it():
    changes = {"steps": 120, "every": 8, "strength": 0.5}
    first = run("hold-excited", "numpy", overrides=changes).summary
    assert "lower correction.every or raise correction.strength" in first["advice"]
    for remedy in ({"every": 4}, {"strength": 1}):
        assert run("hold-excited", "numpy", overrides=changes | remedy).summary["V_tail"] < 0.6 * first["V_tail"]
    assert "correction.checks" in check(load_experiment("hold-bell", {"checks": "ZZ"}))[-1].text
    assert "[correction]" not in check(load_experiment("qutrit", {"t1": 10}))[-1].text


@pytest.mark.parametrize(("backend", "law"), [("aer", "tracking"), *(("numpy", law) for law in LAWS)])
def test_a_resumed_run_with_lanes_is_the_unbroken_one(backend, law):
    options = {"law": law, "lanes": 2, "overrides": {"strength": 0.5, "every": 3}, "report": False}
    run("hold-bell", backend, "run", steps=4, **options)
    whole = run("hold-bell", backend, steps=8, **options)
    pd.testing.assert_frame_equal(qfd_qiskit.resume("run", steps=8, report=False).trace, whole.trace, check_exact=True)
    assert whole.summary["flagged_tail"] == pytest.approx(
        np.mean([each["flagged_tail"] for each in whole.summary["lanes"]])
    )


def test_a_stored_run_opens_whole_and_goes_on(qfd):
    shutil.copytree(STORED / "correction-format-2", "run")
    stored = pd.read_csv("run/trace.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(qfd_qiskit.load_result("run").trace[list(stored)], stored, check_exact=True)
    done = qfd("resume", "run", "--steps", 7)
    assert all(word in done.out and word in Path("run/report.html").read_text() for word in ("Flagged", "Encoded"))
    assert {"flags", "encoded"} <= {path.stem for path in Path("run").glob("*.png")}
    fresh = run("run/experiment.toml", "numpy").trace.filter(regex="^(?!sigma_bias)")  # which a stored step may have
    pd.testing.assert_frame_equal(qfd_qiskit.load_result("run").trace[list(fresh)], fresh)


def test_a_study_can_turn_the_correction_on_and_off():
    uncorrected = load_experiment("hold-excited", {"correction": None, "steps": 60})
    assert uncorrected.replace({"strength": None}).correction is None
    assert "[correction]" not in uncorrected.to_toml()
    points = qfd_qiskit.study(uncorrected, {"every": ["none", 4], "strength": [0.5, 1]}, 3, workers=1).points
    medians = points.set_index(["correction.every", "correction.strength"])["median"]
    assert medians["none"].min() > 0.1
    assert list(medians[4]) == pytest.approx([0.0160, 0.00623], rel=0.05)


@pytest.mark.parametrize(
    ("example", "settings", "words"),
    [
        ("hold-excited", ["strength=0"], "correction.strength must be above 0"),
        ("hold-excited", ["strength=1.1"], "at most 1"),
        ("hold-excited", ["every=0"], "correction.every must be positive"),
        ("hold-excited", ["correction.evry=2"], "did you mean 'every'"),
        ("hold-excited", ["correction=true"], "must be a table"),
        ("hold-excited", ["horizon=3"], "needs a growing history"),
        ("hold-excited", ["law=learning"], "needs a growing history"),
        ("hold-excited", ["target=[[0.9, 0], [0, 0.1]]"], "mixed target"),
        ("hold-excited", ["checks=Z"], "write -Z"),
        ("hold-excited", ["bath_qubits=5"], "the limit with [correction] is 5"),
        ("hold-excited", ["flag_readout=[[0.1, 0.1], [0.1, 0.1]]"], "each check (1)"),
        ("hold-bell", ['checks=["ZZ", "XI"]'], "do not commute"),
        ("hold-bell", ['checks=["ZZ", "YY"]'], "write -YY"),
        ("hold-bell", ['checks=["ZI"]'], "must stabilise the target"),
        ("hold-bell", ['checks=["ZZ", "XX", "-YY"]'], "-YY follows from"),
        ("hold-bell", ['checks=["ZZ + XX"]'], "single Pauli strings"),
        ("hold-bell", ["checks=[]"], "must list 1 to"),
        ("hold-bell", ["checks=none", "target=[0.6, 0, 0, 0.8]"], "not a stabilizer state"),
        ("hold-bell", ["checks=none", 'target={span=["00", "01", "10"]}'], "not a stabilizer subspace"),
        ("hold-bell", ['target={checks=["ZZ", "XX", "YY"]}'], "contradict"),
        ("qutrit", ["every=2"], "needs qubits"),
    ],
)
def test_what_cannot_be_corrected_is_refused(qfd, example, settings, words):
    done = qfd("run", example, "--out", "run", *(part for each in settings for part in ("--set", each)))
    assert (done.status, Path("run").exists()) == (2, False)
    assert words in done.text


def test_a_plug_in_that_does_not_declare_it_is_refused(monkeypatch):
    bench = type("Bench", (Backend,), {"measure": None, "hold": None})
    monkeypatch.setattr(registry, "backend_class", lambda name: bench)
    for start in (
        lambda: run("hold-excited", "bench", "run"),
        lambda: qfd_qiskit.study("hold-excited", backend="bench"),
    ):
        with pytest.raises(InputError, match="corrects = True"):
            start()
    assert not Path("run").exists()

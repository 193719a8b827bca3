"""Studies of steerings, tunings and any other kind of circuit job."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from support import STORED, toy_kind

import qfd_qiskit as qfd
from qfd_qiskit.jobs.kinds import KINDS

QUICK = {"workers": 1, "report": False}
QUBITS = 4
FILE = """
[steering]
circuit = "turns.qasm"
backend = "aer"
checks = [[0], [1], [2], [3]]
initial = 0.3
steps = 2
seed = 1

[study]
repeats = 2
metric = "V_true"

[study.vary]
shots_per_job = [256, 1e3]
"""


def turns():
    """V is the mean of sin²(angle/2)."""
    circuit = QuantumCircuit(QUBITS, QUBITS)
    for qubit, angle in enumerate(ParameterVector("a", QUBITS)):
        circuit.ry(angle, qubit)
    circuit.measure(range(QUBITS), range(QUBITS))
    return circuit


def energy_steering(coefficient=-1.0, **arguments):
    """V is −Σ cos(angle)."""
    energy = SparsePauliOp.from_sparse_list([("Z", [qubit], coefficient) for qubit in range(QUBITS)], QUBITS)
    circuit = turns().remove_final_measurements(inplace=False)
    return qfd.Steering(circuit, "aer", **{"observable": energy, "initial": 0.3, "steps": 2, "seed": 1} | arguments)


@pytest.mark.slow
def test_a_repeat_is_the_steering_of_its_seed_and_its_excess_is_the_closed_form(random_seed):
    arguments = {"checks": [[0], [1], [2], [3]], "initial": 0.3, "steps": 3, "shots_per_job": 2048}
    arguments["law"] = "spsa(rate=1, probe=0.2)"  # it leaves an excess of about 3e-4, far above the reference's
    rows = qfd.study(qfd.Steering(turns(), "aer", seed=random_seed, **arguments), repeats=3, **QUICK).results
    steerings = [qfd.steer(turns(), "aer", seed=seed, **arguments) for seed in rows["repeat_seed"]]
    assert list(rows["V_hat"]) == [steering.summary["V_after"]["value"] for steering in steerings]
    exact = np.mean([np.sin(np.array(list(steering.values.values())) / 2) ** 2 for steering in steerings])
    assert rows["V_excess"].mean() == pytest.approx(exact, rel=0.3)
    assert rows["V_initial"].mean() == pytest.approx(np.sin(0.15) ** 2, abs=1.5e-3)  # 6 standard errors


@pytest.mark.slow
def test_a_running_steering_counts_its_probes(random_seed):
    steering = energy_steering(objective="running", initial=0, law="spsa(rate=1e-9, probe=0.1)", seed=random_seed)
    row = qfd.study(steering, repeats=1, **QUICK).results.iloc[0]
    cost_of_probes = QUBITS * (1 - np.cos(0.1))
    assert row["V_excess"] == pytest.approx(cost_of_probes, rel=0.3)
    assert row["V_true"] - row["V_initial"] == pytest.approx(cost_of_probes, rel=0.8)  # 5 standard errors


@pytest.mark.slow
def test_a_file_runs_and_resumes_without_its_circuit(qfd):
    Path("lab").mkdir()
    Path("lab/turns.qasm").write_text(qasm3.dumps(turns()))
    Path("lab/study.toml").write_text(FILE)
    options = ["--workers", 1, "--no-report"]
    whole = json.loads(qfd("study", "lab/study.toml", "--repeats", 3, "--out", "whole", "--json", *options).out)
    assert qfd("study", "lab/study.toml", "--vary", "shots=256", "--out", "part", *options).status == 0
    shutil.rmtree("lab")
    done = qfd("resume", "part", "--vary", "Shots_Per_Job=1000", "--repeats", 3, *options)
    assert Path("part/results.csv").read_text() == Path("whole/results.csv").read_text()
    lines = done.out.partition("\n\n")[0].splitlines()
    assert lines[0].startswith("Verdict") and len(lines) <= 8
    assert (whole["kind"], whole["rows"]) == ("steering", 6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["study-steering-format-2", "study-objects-format-2"])
def test_a_stored_study_loads_unchanged_and_extends(name):
    shutil.copytree(STORED / name, "s")
    stored = pd.read_csv("s/results.csv", float_precision="round_trip")
    loaded = qfd.load_study("s").results
    pd.testing.assert_frame_equal(loaded[list(stored)], stored, check_dtype=False, check_exact=True)
    more = {"law": ["sign"]} if "objects" in name else {"shots_per_job": [1024]}
    extended = qfd.resume_study("s", more, **QUICK).results
    assert len(extended) > len(stored)
    if "repeat_seed" in stored:
        assert set(extended["repeat_seed"]) == set(stored["repeat_seed"])


@pytest.mark.slow
def test_circuits_and_observables_are_stored_and_changed_ones_are_refused():
    options = {"overrides": {"metric": "V_true"}, **QUICK}
    qfd.study(energy_steering(), repeats=1, out="s", **options)
    whole = qfd.study(energy_steering(), repeats=2, **options)
    assert qfd.resume_study("s", repeats=2, **QUICK).results.equals(whole.results)
    assert whole.figures() == {}
    assert len(qfd.study(energy_steering(seed=None), repeats=2, out="s", **options).results) == 2
    with pytest.raises(qfd.InputError, match="another SparsePauliOp as observable"):
        qfd.study(energy_steering(-2.0), out="s", **options)
    with pytest.raises(qfd.InputError, match=r"differs in steps, study\.metric"):
        qfd.study(energy_steering(steps=3), out="s", **QUICK)
    with pytest.raises(qfd.InputError, match="differs in the kind of job"):
        qfd.study(out="s", **QUICK)


@pytest.mark.slow
def test_max_shots_shortens_a_steering_and_keeps_its_comparison():
    grid = {"max_shots": [3500, 10**6], "law": ["local", "policy-gradient(rate=0.2)"]}
    steering = energy_steering(steps=4, shots_per_job=1024)
    result = qfd.study(steering, grid, 1, overrides={"metric": "V_true", "reach": -3.9}, **QUICK)
    assert result.results["jobs"].tolist() == [3, 3, 5, 5]
    assert result.results["V_hat"].between(-4, -3.8).all()
    assert result.summary["unequal_budgets"] is None
    axes = result.plot("qpu_seconds").axes[0]
    assert (axes.get_xlabel(), axes.get_yscale()) == ("QPU seconds", "linear")


@pytest.mark.slow
def test_a_repeat_is_the_same_chip_at_every_point():
    tuning = qfd.Tuning("ghz", "sim_square", qubits=2, seed=1, overrides={"chip.lattice": [1, 2]})
    result = qfd.study(tuning, {"chip.cz_phases": [0.0, 0.6]}, 2, **QUICK)
    assert "less of a gate's published error as depolarizing noise" in repr(result)
    rows = result.results
    seeds = rows.pivot(index="repeat", columns="device.chip.cz_phases", values="repeat_seed")
    assert seeds[0.0].equals(seeds[0.6]) and seeds[0.0].is_unique
    means = rows.groupby("device.chip.cz_phases").mean()
    assert means["V_initial"][0.6] > 1.5 * means["V_true"][0.6]


@pytest.mark.slow
def test_a_new_kind_needs_only_its_metrics(monkeypatch, qfd):
    monkeypatch.setitem(KINDS, "readout", toy_kind.ENTRY)
    Path("toy.toml").write_text('[readout]\nbackend = "fake_manila"\nsteps = 1\n[study]\nrepeats = 2')
    done = qfd("study", "toy.toml", "--vary", "steps=1,2", "--seed", 1, "--workers", 1, "--no-report", "--out", "s")
    assert "The lowest median readout error" in done.out
    assert pd.read_csv("s/results.csv")["shots_total"].tolist() == [300, 300, 700, 700]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"backend": "ibm_fez"}, "cost money"),
        ({"vary": {"backend": ["aer", "IBM"]}}, "cost money"),
        ({"vary": {"shots_per_jobs": [1]}}, "did you mean 'shots_per_job'"),
        ({"vary": {"chip.zz": [0]}}, "given by a name"),
        ({"vary": {"law": ["spsa(rte=1)"]}}, "did you mean 'rate'"),
        ({"vary": {"steps": []}}, "no values"),
        ({"law": "tracking"}, "no law 'tracking'"),
        ({"max_shots": 9000}, "the fewest jobs need"),
        ({"overrides": {"max_qpu_seconds": 9}}, "max_shots"),
        ({"overrides": {"metric": "V_tail"}}, "V_excess"),
    ],
)
def test_bad_studies_are_refused_before_anything_is_written(options, words):
    with pytest.raises(qfd.InputError, match=words):
        qfd.study(energy_steering(), out="s", **options)
    assert not Path("s").exists()

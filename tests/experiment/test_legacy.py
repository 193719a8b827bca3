"""Journals in format 1 keep the meaning that their expressions had when they were run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import SparsePauliOp
from support import STORED

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning, load_experiment, load_result, load_study, resume, resume_study
from qfd_qiskit.experiment.legacy import Format1Migration
from qfd_qiskit.records.journal import Journal

DRIFT = "disturbance.hamiltonian"
pytestmark = pytest.mark.filterwarnings("ignore:.*an earlier release read", "ignore:.*beside a journal")


def paulis(**terms):
    return SparsePauliOp.from_list(terms.items()).to_matrix()


@pytest.fixture
def study():
    """The stored study without its first and last points, and its original results."""
    shutil.copytree(STORED / "study-products-format-1", "study")
    header, _, second, change, _ = Path("study/journal.jsonl").read_bytes().splitlines(keepends=True)
    Path("study/journal.jsonl").write_bytes(header + second + change)
    return pd.read_csv("study/results.csv", float_precision="round_trip")


def assert_starts_with(results, stored):
    assert list(results[DRIFT][: len(stored)]) == list(stored[DRIFT])
    assert np.allclose(results["V_tail"][: len(stored)], stored["V_tail"], rtol=1e-6)


@pytest.mark.slow
def test_a_run_loads_and_resumes_with_its_original_meaning():
    shutil.copytree(STORED / "run-products-format-1", "run")
    stored = pd.read_csv("run/trace.csv", float_precision="round_trip")
    with pytest.warns(QfdWarning, match=r"disturbance.hamiltonian was run as .*X0\*\(0.25"):
        result = load_result("run")
    pd.testing.assert_frame_equal(result.trace[list(stored)], stored, check_exact=True)
    experiment = result.experiment
    assert np.allclose(experiment.plant.drift.constant, paulis(ZX=0.125))
    assert np.allclose(experiment.controls, [paulis(IX=0.5), paulis(IY=0.5), np.diag([0.5, 0, 0, 0])])
    assert np.allclose(experiment.plant.jumps, [paulis(IY=-0.05j)])
    assert np.allclose(experiment.initial.vectors[:, 0], [0.6, 0.8, 0, 0])
    assert np.allclose(experiment.target.density, np.diag([0.5, 0, 0, 0.5]))
    assert np.allclose(experiment.observable.cost, paulis(II=0.5, ZZ=-0.5))

    with pytest.warns(QfdWarning, match="qfd report run"), pytest.raises(InputError):
        load_experiment("run/experiment.toml")
    longer = resume("run", steps=6, report=False).trace
    again = qfd_qiskit.run("run/experiment.toml", "numpy").trace
    assert np.allclose(again["V_true"], longer["V_true"], rtol=0, atol=1e-9)
    assert np.allclose(again["V_true"][:5], stored["V_true"], rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_study_resumes_with_its_original_meanings_and_seeds(study, workers):
    assert_starts_with(resume_study("study", workers=workers, report=False).results, study)
    assert_starts_with(load_study("study").results, study)


def test_the_original_and_the_rewritten_file_both_extend_a_study(study, qfd):
    shutil.copy("study/experiment.toml", "first.toml")
    for name in ("first.toml", "study/experiment.toml"):
        ended = qfd("study", name, "--out", "study", "--workers", 1, "--no-report")
        assert ended.status == 0, ended.err
        assert_starts_with(results := load_study("study").results, study)
        assert len(results) == len(study)


def test_a_new_value_has_its_current_meaning(study):
    new = {DRIFT: ["0.4 * X(0)"]}
    extended = resume_study("study", new, workers=1, report=False).results
    fresh = qfd_qiskit.study("study/experiment.toml", new, workers=1).results
    assert_starts_with(extended, study)
    assert list(extended["V_tail"][len(study) :]) == list(fresh["V_tail"])
    assert load_study("study").experiment.settings.study.vary[DRIFT][-1] == new[DRIFT][0]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_new_journal_is_read_by_the_current_grammar():
    qfd_qiskit.run("qubit", "numpy", "run", steps=1, report=False, overrides={DRIFT: "0.5 * X(0)"})
    assert Journal(Path("run")).header()["format"] == 2
    assert np.allclose(load_result("run").experiment.plant.drift.constant, paulis(X=0.5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["run-format-1", "device-format-1", "study-format-1"])
def test_text_with_an_unchanged_meaning_is_not_rewritten(name):
    tables = Journal(STORED / name).header()["experiment"]
    tables["disturbance"]["jumps"] = ["0.35 x + ½σy − I", "sin (2) Z0 Z1 + I|0><1|", [["1_0 i", "I"], [0, 0]]]
    tables["system"]["initial"] = "OPENQASM 3; qubit[1] q;\nrx(2) q[0];"
    assert json.dumps(Format1Migration().read(tables, 1)) == json.dumps(tables)


@pytest.mark.slow
def test_a_study_keeps_the_gates_that_aer_ran_for_its_initial_states():
    """Its initial states define their own swap, rzx and rzz, and the last has a u and a cx of its own."""
    shutil.copytree(STORED / "study-own-gates-format-1", "study")
    stored = pd.read_csv("study/results.csv", float_precision="round_trip")
    Path("study/journal.jsonl").write_bytes(Path("study/journal.jsonl").read_bytes().splitlines(keepends=True)[0])
    with pytest.warns(QfdWarning, match="qfd report study"):
        load_experiment("study/experiment.toml")
    with pytest.warns(QfdWarning, match="system.initial defines a gate"):
        results = resume_study("study", workers=1, report=False).results
    assert list(results["system.initial"]) == list(stored["system.initial"])
    assert np.allclose(results["V_tail"], stored["V_tail"], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("backend", "disturbance", "by_name"),
    [
        ("aer", {}, True),
        ("fake_manila", {}, True),
        ("numpy", {}, False),
        ("aer", {"bath_qubits": 1, "bath_initial": "mixed"}, False),
        ("aer", {"bath_qubits": 2, "t1": 50}, False),
    ],
)
def test_a_custom_gate_was_replaced_only_if_the_initial_state_was_compiled(backend, disturbance, by_name):
    header = Journal(STORED / "run-own-gate-format-1").header() | {"backend": backend}
    header["experiment"]["disturbance"] |= disturbance
    migrated, written = Format1Migration(header).read(header["experiment"], 1)["system"], header["experiment"]["system"]
    assert (migrated["initial"] != written["initial"]) == by_name
    assert migrated["target"] == written["target"]


def test_a_file_that_a_study_of_format_1_varies_keeps_its_meaning():
    """The file's own swap was Qiskit's, and the journal contains only the file's name."""
    shutil.copytree(STORED / "study-files-format-1", ".", dirs_exist_ok=True)
    stored = pd.read_csv("study/results.csv", float_precision="round_trip")
    Path("study/journal.jsonl").write_bytes(Path("study/journal.jsonl").read_bytes().splitlines(keepends=True)[0])
    with pytest.warns(QfdWarning, match="system.target defines a gate"):
        results = resume_study("study", workers=1, report=False).results
    assert list(results["system.target"]) == ["own.qasm"]
    assert np.allclose(results["V_tail"], stored["V_tail"], rtol=0, atol=1e-9)


def test_a_run_keeps_the_gates_that_aer_ran_for_its_initial_state():
    shutil.copytree(STORED / "run-own-gate-format-1", "run")
    stored = pd.read_csv("run/trace.csv", float_precision="round_trip")
    with pytest.warns(QfdWarning, match="system.initial defines a gate"):
        longer = resume("run", steps=4, report=False).trace
    again = qfd_qiskit.run("run/experiment.toml").trace
    assert np.allclose(again["V_true"][:3], stored["V_true"], rtol=0, atol=1e-9)
    assert np.allclose(again["V_true"], longer["V_true"], rtol=0, atol=1e-9)

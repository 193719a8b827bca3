"""Resuming, locking, damage and failing disks."""

import errno
import json
import os
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    PauliLindbladError,
    ReadoutError,
    depolarizing_error,
    kraus_error,
    thermal_relaxation_error,
)
from support import STORED, processes

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning, StorageError, load_result, resume, run

JOURNAL = Path("run/journal.jsonl")


def stored_trace(folder):
    return pd.read_csv(Path(folder, "trace.csv"), float_precision="round_trip")


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_process_resumes_to_the_unbroken_trace(qfd, how, status):
    process = processes.start(
        "run", "--steps", 900, "--out", "run", preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    )
    processes.wait_until(lambda: processes.journal_lines("run") > 20, process)
    process.send_signal(signal.SIGSTOP)
    locked_out = qfd("resume", "run")
    process.send_signal(how)
    process.send_signal(signal.SIGCONT)
    errors = process.communicate()[1]
    assert (locked_out.status, process.returncode) == (1, status)
    assert "another process" in locked_out.err
    assert "Traceback" not in errors
    assert processes.journal_lines("run") < 900
    assert qfd("resume", "run", "--no-report").status == 0
    run(out="whole", steps=900, report=False)
    assert Path("run/trace.csv").read_bytes() == Path("whole/trace.csv").read_bytes()


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 12), st.sampled_from([-40, -3, -1, 0, 1, 200]))
def test_a_journal_cut_anywhere_resumes_to_the_same_trace(line, offset):
    whole = run("qubit", "numpy", "run", steps=12, overwrite=True, report=False).trace
    lines = JOURNAL.read_bytes().splitlines(keepends=True)
    JOURNAL.write_bytes(b"".join(lines)[: max(len(lines[0]), sum(map(len, lines[: line + 1])) + offset)])
    assert resume("run", report=False).trace.equals(whole)
    assert load_result("run").trace.equals(whole)


@pytest.mark.parametrize(
    ("example", "backend", "changes"),
    [
        ("qubit", "aer", {"t1": 50, "readout": 0.02, "bounded_error": 0.01, "min_shots": 16, "mitigate_readout": True}),
        ("qubit", "aer", {"hamiltonian": "0.1*walk(job)*X + 0.1*sin(t)*Y", "lanes": 2}),
        ("bell", "aer", {"terms": ["XX", "ZZ"], "adaptive": True, "probe_pairs": 2}),
        ("qutrit", "numpy", {"controls.x02": None, "controls.y02": None}),
        ("qubit", "numpy", {"law": "sign", "shots": "exact"}),
        ("bell", "fake_manila", {}),
    ],
)
def test_an_extended_run_equals_a_longer_one(example, backend, changes):
    run(example, backend, "run", steps=7, overrides=changes, report=False)
    assert resume("run", steps=14, report=False).trace.equals(run(example, backend, steps=14, overrides=changes).trace)
    with pytest.raises(InputError, match="14 are done"):
        resume("run", steps=5)


def test_objects_that_no_journal_holds_must_be_given_again():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), ["sx"])
    run(out="run", steps=3, noise_model=model, report=False)
    with pytest.raises(InputError, match="noise_model"):
        resume("run", steps=6)
    assert resume("run", steps=6, noise_model=model, report=False).trace.equals(run(steps=6, noise_model=model).trace)


RELAXING = thermal_relaxation_error(50, 40, 1)
PAIR = RELAXING.tensor(depolarizing_error(0.01, 1))


def noise(single=RELAXING, pair=PAIR, qubits=(0, 1), misread=0.02, basis=None):
    model = NoiseModel(basis)
    model.add_all_qubit_quantum_error(single, ["sx"])
    model.add_quantum_error(pair, "cx", qubits)
    model.add_readout_error(ReadoutError([[1 - misread, misread], [0.1, 0.9]]), [0])
    return model


@pytest.mark.filterwarnings("ignore:the noise model has no noise")
def test_a_resume_takes_the_same_noise_in_any_form_and_no_other():
    run("bell", out="run", steps=1, noise_model=noise(), report=False, overrides={"probe_pairs": 1})
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    for change, name in [
        ({"single": thermal_relaxation_error(50, 40.001, 1)}, "sx"),
        ({"pair": depolarizing_error(0.01, 1).tensor(RELAXING)}, "cx"),
        ({"pair": PauliLindbladError(["XI", "ZZ"], [0.1, 0.01])}, "cx"),
        ({"qubits": (1, 0)}, "cx"),
        ({"misread": 0.021}, "readout"),
        ({"basis": ["u", "cz"]}, "basis gates"),
    ]:
        with pytest.raises(InputError, match=f"another noise model, which differs in: {name}. "):
            resume("run", steps=2, noise_model=noise(**change))
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before
    rewritten = noise(*(kraus_error(Kraus(each.to_quantumchannel()).data) for each in (RELAXING, PAIR)))
    assert resume("run", steps=2, noise_model=rewritten, report=False).summary["steps"] == 2


def test_a_backend_object_of_the_same_name_cannot_bring_other_noise_unnoticed():
    run("qubit", AerSimulator(noise_model=noise()), "aer", steps=1, report=False)
    with pytest.raises(InputError, match="another noise model"):
        resume("aer", steps=2, backend=AerSimulator(noise_model=noise(misread=0.3)))
    run("qubit", GenericBackendV2(2, seed=1), "generic", steps=1, report=False)
    with pytest.warns(QfdWarning, match="states other noise"):
        resume("generic", backend=GenericBackendV2(2, seed=2), report=False)


def test_a_run_that_kept_no_record_of_its_noise_goes_on_with_a_warning(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("qfd_qiskit.runs.objects._signatures", lambda *_: {})
        run(out="run", steps=1, noise_model=noise(), report=False)
    with pytest.warns(QfdWarning, match="kept no record of the noise model"):
        assert resume("run", steps=2, noise_model=noise(), report=False).summary["steps"] == 2


@pytest.mark.parametrize("kind", ["run", "study"])
def test_an_old_result_never_writes_over_newer_files(kind, monkeypatch):
    def start(**more):
        options = {"workers": 1, "repeats": 2} if kind == "study" else {}
        return getattr(qfd_qiskit, kind)(backend="numpy", out="run", steps=2, report=False, **options, **more)

    def refused(result, words, **options):
        before = {path: path.read_bytes() for path in folder.iterdir()}
        with pytest.raises(InputError, match=words):
            result.write(folder, report=False, **options)
        assert {path: path.read_bytes() for path in folder.iterdir()} == before

    old, folder = start(), Path("run").resolve()
    go_on, more = (resume, {"steps": 4}) if kind == "run" else (qfd_qiskit.resume_study, {"repeats": 3, "workers": 1})
    new = go_on("run", report=False, **more)
    refused(old, "has changed since")
    refused(old, "has changed since", overwrite=True)
    old.write("elsewhere", report=False)
    with monkeypatch.context() as patch:
        patch.chdir("elsewhere")
        new.write(folder, report=False, overwrite=True)
    assert JOURNAL.exists()
    start(seed=2, overwrite=True)
    refused(new, "already holds")


def test_a_result_taken_during_a_run_stays_as_it_was():
    loop = qfd_qiskit.iterate("qubit", "numpy", "run", steps=5, report=False)
    for step in loop:
        if step.step == 2:
            early = loop.result()
    assert (len(early.trace), early.summary["jobs"], early.summary["stopped"]) == (3, 3, "unfinished")
    unstarted = qfd_qiskit.iterate("qubit", "numpy", "run", overwrite=True).result()
    for result in (early, unstarted):
        with pytest.raises(InputError):
            result.write("run", report=False)
    assert len(stored_trace("run")) == 6


def test_the_journal_alone_rebuilds_the_rest(qfd):
    run(out="run", steps=5)
    Path("copy").mkdir()
    shutil.copy(JOURNAL, "copy")
    assert qfd("report", "copy").status == 0
    assert {p.name: p.read_bytes() for p in Path("copy").iterdir()} == {
        p.name: p.read_bytes() for p in Path("run").iterdir()
    }


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (
            lambda lines: [*lines[:3], lines[3].replace(b'"shots":1024', b'"shots":1025'), *lines[4:]],
            "damaged at line 4",
        ),
        (lambda lines: [*lines[:3], lines[3].replace(b"[", b"(", 1)], "damaged at line 4"),
        (lambda lines: [*lines[:3], b"\0\0\0\n", *lines[3:]], "damaged at line 4"),
        (lambda lines: lines[:2] + lines[3:], "step 2 where step 1"),
        (lambda lines: lines[1:], "damaged at line 1"),
        (lambda lines: [], "damaged at line 1"),
        (lambda lines: [lines[0].replace(b'"format":2', b'"format":3'), *lines[1:]], "newer"),
    ],
)
def test_damage_is_named_and_left_alone(qfd, damage, words):
    run("qubit", "numpy", "run", steps=5, report=False)
    JOURNAL.write_bytes(damaged := b"".join(damage(JOURNAL.read_bytes().splitlines(keepends=True))))
    for command in ("resume", "report"):
        ended = qfd(command, "run")
        assert ended.status == 2
        assert words in ended.err
    assert JOURNAL.read_bytes() == damaged


def test_a_full_disk_loses_no_journaled_step(qfd, monkeypatch):
    write = os.write

    def filling(descriptor, data):
        room = 5000 - os.fstat(descriptor).st_size
        if room <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", filling)
        ended = qfd("run", "--backend", "numpy", "--steps", 30, "--out", "run")
    assert ended.status == 1
    assert "No space left" in ended.err
    assert 2 < len(load_result("run").trace) < 30
    assert resume("run", report=False).trace.equals(run("qubit", "numpy", steps=30).trace)


def test_an_unwritable_folder_is_a_clear_error():
    Path("file").touch()
    with pytest.raises(StorageError, match="cannot write file/run"):
        run(out="file/run", steps=1)


def test_a_result_is_never_overwritten_unasked(qfd):
    options = ["--backend", "numpy", "--steps", 2, "--out", "run", "--no-report"]
    qfd("run", *options)
    Path("run/notes.txt").write_text("mine")
    before = JOURNAL.read_bytes()
    assert qfd("run", *options, "--seed", 2).status == qfd("study", *options).status == 2
    assert JOURNAL.read_bytes() == before
    assert qfd("run", *options, "--seed", 2, "--overwrite").status == 0
    assert JOURNAL.read_bytes() != before
    assert Path("run/notes.txt").read_text() == "mine"


@pytest.mark.filterwarnings("ignore:this controller would have chosen")
@pytest.mark.parametrize("name", ["run-format-1", "device-format-1", "device-format-2"])
def test_stored_runs_open_whole_and_go_on(name):
    shutil.copytree(STORED / name, "run")
    stored, result = stored_trace("run"), load_result("run")
    pd.testing.assert_frame_equal(result.trace[list(stored)], stored, check_exact=True)
    assert result.summary["V_tail"] == pytest.approx(json.loads(Path("run/summary.json").read_text())["V_tail"])
    assert qfd_qiskit.load_experiment("run/experiment.toml").settings == result.experiment.settings
    assert resume("run", steps=9, report=False).summary["steps"] == 9


def test_a_stored_run_still_knows_its_noise_model():
    shutil.copytree(STORED / "noise-format-2", "run")
    model = NoiseModel()
    model.add_all_qubit_quantum_error(RELAXING, ["sx"])
    with pytest.raises(InputError, match="differs in: readout"):
        resume("run", steps=6, noise_model=model)
    model.add_readout_error(ReadoutError([[0.98, 0.02], [0.1, 0.9]]), [0])
    assert resume("run", steps=6, noise_model=model, report=False).summary["steps"] == 6


@pytest.mark.parametrize("name", ["study-format-1", "study-format-2"])
def test_a_stored_study_opens_whole_and_goes_on(name):
    shutil.copytree(STORED / name, "study")
    stored = pd.read_csv("study/results.csv", float_precision="round_trip").astype({"steps_to_target": "Int64"})
    pd.testing.assert_frame_equal(qfd_qiskit.load_study("study").results[list(stored)], stored, check_exact=True)
    extended = qfd_qiskit.resume_study("study", {"loop.shots": [32]}, workers=1, report=False).results
    assert list(extended["V_tail"][: len(stored)]) == list(stored["V_tail"])
    assert len(extended) > len(stored)

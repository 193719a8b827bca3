"""Output folders: what is never overwritten, and folders that cannot be written."""

from pathlib import Path

import pandas as pd
import pytest

import qfd_qiskit
from qfd_qiskit import InputError, StorageError, resume, run

JOURNAL = Path("run/journal.jsonl")


def stored_trace(folder):
    return pd.read_csv(Path(folder, "trace.csv"), float_precision="round_trip")


@pytest.mark.parametrize("kind", ["run", "study"])
def test_an_old_result_never_writes_over_newer_files(kind, monkeypatch):
    def start(**more):
        options = {"workers": 1, "repeats": 2} if kind == "study" else {}
        return getattr(qfd_qiskit, kind)(backend="numpy", out="run", steps=2, report=False, **options, **more)

    def assert_refused(result, words, **options):
        before = {path: path.read_bytes() for path in folder.iterdir()}
        with pytest.raises(InputError, match=words):
            result.write(folder, report=False, **options)
        assert {path: path.read_bytes() for path in folder.iterdir()} == before

    old, folder = start(), Path("run").resolve()
    extend, more = (resume, {"steps": 4}) if kind == "run" else (qfd_qiskit.resume_study, {"repeats": 3, "workers": 1})
    new = extend("run", report=False, **more)
    assert_refused(old, "has changed since")
    assert_refused(old, "has changed since", overwrite=True)
    old.write("elsewhere", report=False)
    with monkeypatch.context() as patch:
        patch.chdir("elsewhere")
        new.write(folder, report=False, overwrite=True)
    assert JOURNAL.exists()
    start(seed=2, overwrite=True)
    assert_refused(new, "already contains")


def test_a_result_taken_during_a_run_does_not_change():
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


def test_an_unwritable_folder_is_a_clear_error():
    Path("file").touch()
    with pytest.raises(StorageError, match="cannot write file/run"):
        run(out="file/run", steps=1)


def test_a_result_is_overwritten_only_on_request(qfd):
    options = ["--backend", "numpy", "--steps", 2, "--out", "run", "--no-report"]
    qfd("run", *options)
    Path("run/notes.txt").write_text("mine")
    before = JOURNAL.read_bytes()
    assert qfd("run", *options, "--seed", 2).status == qfd("study", *options).status == 2
    assert JOURNAL.read_bytes() == before
    assert qfd("run", *options, "--seed", 2, "--overwrite").status == 0
    assert JOURNAL.read_bytes() != before
    assert Path("run/notes.txt").read_text() == "mine"

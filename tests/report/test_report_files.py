"""A report's files: their formats, their removal when out of date, and the folder's lock."""

import shutil
from pathlib import Path

import pytest
from filelock import FileLock, Timeout
from PIL import Image
from support import STORED

import qfd_qiskit
from qfd_qiskit import run, study
from qfd_qiskit.jobs import folders
from qfd_qiskit.records import files

STUDY = {"vary": {"shots": [8, 16]}, "repeats": 2, "steps": 3, "workers": 1}


def report_files(folder):
    return {path.name for path in Path(folder).iterdir() if path.suffix in (".png", ".pdf", ".svg", ".html")}


@pytest.mark.slow
def test_each_format_replaces_the_last_and_keeps_a_users_file(qfd):
    study(out="s", figures="svg", **STUDY)
    assert report_files("s") == {"curves.svg", "success.svg", "report.html"}
    Path("s/history.pdf").write_text("my own")
    assert qfd("resume", "s", "--figures", "PDF").status == 0
    assert report_files("s") == {"curves.pdf", "success.pdf", "report.html", "history.pdf"}
    assert b"/FontFile2" in Path("s/curves.pdf").read_bytes()
    assert qfd("report", "s", "--dpi", 200).status == 0
    assert report_files("s") == {"curves.png", "success.png", "report.html", "history.pdf"}
    with Image.open("s/curves.png") as image:
        assert image.size == (1280, 760)
    assert Path("s/report.html").read_text().count('src="data:image/png') == 2


@pytest.mark.slow
@pytest.mark.parametrize("bad", ["--figures jpg", "--dpi 0", "--dpi 1e9", "--dpi fine", "--figures pdf --no-report"])
def test_bad_options_are_refused_before_anything_runs(qfd, bad):
    run("qubit", "numpy", "old", steps=1, report=False)
    journal = Path("old/journal.jsonl").read_bytes()
    for command in ("run --out new", "study --out new", "resume old --steps 3", "report old"):
        assert qfd(*command.split(), *bad.split()).status == 2
    assert not Path("new").exists()
    assert Path("old/journal.jsonl").read_bytes() == journal


@pytest.mark.slow
def test_a_report_stays_only_while_it_is_current(qfd):
    run("qubit", "numpy", "run", steps=2, figures="pdf")
    assert "report.html" in qfd("resume", "run", "--no-report").out
    assert "V.pdf" in report_files("run")
    left_by_a_kill = []
    qfd_qiskit.resume("run", steps=3, report=False, callback=lambda _: left_by_a_kill.extend(Path("run").glob("[!.]*")))
    assert {path.name for path in left_by_a_kill} == {"journal.jsonl", "experiment.toml"}
    assert "report.html" not in qfd("resume", "run", "--no-report").out


@pytest.mark.slow
def test_an_extended_study_keeps_no_old_results():
    def interrupt(done, total):
        assert not report_files("s")
        assert not Path("s/summary.json").exists()
        raise KeyboardInterrupt

    study(out="s", **STUDY)
    with pytest.raises(KeyboardInterrupt):
        qfd_qiskit.resume_study("s", {"shots": [32]}, workers=1, progress=interrupt)
    assert not report_files("s")


def test_an_unmarked_figure_is_removed_with_its_old_report():
    shutil.copytree(STORED / "run-format-1", "run")
    Path("run/V.png").write_bytes(b"old")
    Path("run/report.html").write_text('<img src="data:image/png;base64,b2xk">')
    qfd_qiskit.resume("run", steps=8, report=False)
    assert not report_files("run")


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["own", "other"])
@pytest.mark.parametrize("kind", ["run", "study"])
def test_write_holds_the_lock_to_the_end(monkeypatch, kind, folder):
    def write_atomically(file, _):
        path = file.parent
        with pytest.raises(Timeout):
            FileLock(path / files.LOCK, timeout=0).acquire()
        seen.append(path.name)

    seen, quiet = [], {"out": "own", "report": False}
    result = run("qubit", "numpy", steps=1, **quiet) if kind == "run" else study(**quiet, **STUDY)
    monkeypatch.setattr("qfd_qiskit.jobs.result.write_atomically", write_atomically)
    monkeypatch.setattr(result, "figures", dict)
    result.write(folder)
    assert seen == [folder]
    with FileLock(Path(folder, files.LOCK), timeout=0), pytest.raises(qfd_qiskit.StorageError, match="in use"):
        result.write(folder, overwrite=True)


@pytest.mark.slow
@pytest.mark.parametrize("stored", ["energy-format-2", "gates-format-2", "tuning-format-2"])
def test_clearing_a_report_leaves_none_of_its_figures(stored):
    qfd_qiskit.load_result(STORED / stored).write("copy")
    assert list(Path("copy").glob("*.png"))
    folders.clear_derived(Path("copy"))
    assert not list(Path("copy").glob("*.png"))


def test_a_run_folder_does_not_hide_the_example_of_its_name():
    qfd_qiskit.run("qubit", "numpy", "qubit", steps=1, report=False)
    assert qfd_qiskit.plan("qubit", "numpy")["jobs"] == 201

"""The figures, their files, and what a report says."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qutip
from filelock import FileLock, Timeout
from PIL import Image
from support import STORED

import qfd_qiskit
from qfd_qiskit import run, study
from qfd_qiskit.physics.entanglement import concurrence
from qfd_qiskit.records import files
from qfd_qiskit.report import pages
from qfd_qiskit.report.figures.calibration import calibration_figures
from qfd_qiskit.report.figures.canvas import chart, literal, png

STUDY = {"vary": {"shots": [8, 16]}, "repeats": 2, "steps": 3, "workers": 1}


def drawn(folder):
    return {path.name for path in Path(folder).iterdir() if path.suffix in (".png", ".pdf", ".svg", ".html")}


def test_each_format_replaces_the_last_and_spares_a_users_file(qfd):
    study(out="s", figures="svg", **STUDY)
    assert drawn("s") == {"curves.svg", "success.svg", "report.html"}
    Path("s/history.pdf").write_text("my own")
    assert qfd("resume", "s", "--figures", "PDF").status == 0
    assert drawn("s") == {"curves.pdf", "success.pdf", "report.html", "history.pdf"}
    assert b"/FontFile2" in Path("s/curves.pdf").read_bytes()
    assert qfd("report", "s", "--dpi", 200).status == 0
    assert drawn("s") == {"curves.png", "success.png", "report.html", "history.pdf"}
    with Image.open("s/curves.png") as image:
        assert image.size == (1280, 760)
    assert Path("s/report.html").read_text().count('src="data:image/png') == 2


@pytest.mark.parametrize("bad", ["--figures jpg", "--dpi 0", "--dpi 1e9", "--dpi fine", "--figures pdf --no-report"])
def test_bad_options_are_refused_before_anything_runs(qfd, bad):
    run("qubit", "numpy", "old", steps=1, report=False)
    journal = Path("old/journal.jsonl").read_bytes()
    for command in ("run --out new", "study --out new", "resume old --steps 3", "report old"):
        assert qfd(*command.split(), *bad.split()).status == 2
    assert not Path("new").exists()
    assert Path("old/journal.jsonl").read_bytes() == journal


def test_a_report_stays_only_while_it_is_current(qfd):
    run("qubit", "numpy", "run", steps=2, figures="pdf")
    assert "report.html" in qfd("resume", "run", "--no-report").out
    assert "V.pdf" in drawn("run")
    left_by_a_kill = []
    qfd_qiskit.resume("run", steps=3, report=False, callback=lambda _: left_by_a_kill.extend(Path("run").glob("[!.]*")))
    assert {path.name for path in left_by_a_kill} == {"journal.jsonl", "experiment.toml"}
    assert "report.html" not in qfd("resume", "run", "--no-report").out


def test_an_extended_study_keeps_no_old_results():
    def interrupt(done, total):
        assert not drawn("s")
        assert not Path("s/summary.json").exists()
        raise KeyboardInterrupt

    study(out="s", **STUDY)
    with pytest.raises(KeyboardInterrupt):
        qfd_qiskit.resume_study("s", {"shots": [32]}, workers=1, progress=interrupt)
    assert not drawn("s")


def test_an_unmarked_figure_of_an_old_report_goes_with_it():
    shutil.copytree(STORED / "run-format-1", "run")
    Path("run/V.png").write_bytes(b"old")
    Path("run/report.html").write_text('<img src="data:image/png;base64,b2xk">')
    qfd_qiskit.resume("run", steps=8, report=False)
    assert not drawn("run")


@pytest.mark.parametrize("folder", ["own", "other"])
@pytest.mark.parametrize("kind", ["run", "study"])
def test_write_holds_the_lock_to_the_end(monkeypatch, kind, folder):
    def write_report(path, *_):
        with pytest.raises(Timeout):
            FileLock(path / files.LOCK, timeout=0).acquire()
        seen.append(path.name)

    seen, quiet = [], {"out": "own", "report": False}
    result = run("qubit", "numpy", steps=1, **quiet) if kind == "run" else study(**quiet, **STUDY)
    monkeypatch.setattr(pages, "write_report", write_report)
    monkeypatch.setattr(result, "figures", dict)
    result.write(folder)
    assert seen == [folder]
    with FileLock(Path(folder, files.LOCK), timeout=0), pytest.raises(qfd_qiskit.StorageError, match="in use"):
        result.write(folder, overwrite=True)


@pytest.mark.parametrize(
    ("name", "is_set"),
    [(r"$\Omega_x$", True), (r"drive $\frac{a}{2}$", True)]
    + [(text, False) for text in (r"$\frac{$", r"$\nope$", "$5", "$$", "$a\n_$", r"$\hspace{9999}x$", r"\\$x$")],
)
def test_mathematics_is_drawn_and_bad_mathematics_stays_text(name, is_set):
    assert (literal(name) == name) == is_set
    assert png(chart("", literal(name), "")[0]).startswith(b"\x89PNG")


def test_the_v_figure_shows_every_zero_and_few_intervals():
    result = run("qubit", "numpy", steps=200)
    (axes,) = result.plot("V").axes
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert (lines["measured"] == 0).sum() == (result.trace["V_hat"] == 0).sum() > 50
    assert axes.get_ylim()[0] < 0
    assert lines["mean of measured"].min() > 0
    (stairs,) = [line.get_xydata() for line in axes.lines if line.get_label() == "mean of measured"]
    assert np.trapezoid(stairs[:, 1], stairs[:, 0]) == pytest.approx(result.trace["V_hat"].sum())
    assert len(axes.collections[0].get_segments()) <= 6
    assert axes.child_axes[0].get_xlabel() == "time t (dimensionless)"


def test_captions_tell_of_one_lane_and_of_nothing_that_is_absent():
    figures = run("bell", "numpy", steps=3, lanes=2, law="sign", shots="exact", overrides={"u_max": 1e3}).figures()
    captions = {name: figure.get_label() for name, figure in figures.items()}
    assert {name for name in captions if "lane 0 of 2" not in captions[name]} == {"V", "lanes"}
    assert {"populations", "concurrence"} <= set(captions)
    assert figures["concurrence"].texts[0].get_text() == "lane 0 of 2"
    assert "bounds" not in captions["inputs"]
    assert "interval" not in captions["V"]


def test_a_devices_figures_count_in_its_real_hold():
    result = qfd_qiskit.load_result(STORED / "device-format-1")
    (axes,) = result.plot("bias").axes
    assert (axes.get_ylabel(), axes.child_axes[0].get_xlabel()) == ("bias (Hz)", "time t (µs)")
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(result.summary["lanes"][0]["bias"]["y"]["hz"])


def test_a_chip_that_is_a_line_has_room_for_its_qubits():
    table = pd.DataFrame({"qubit": [0, 1], "detuning_hz": [100.0, -200.0]})
    figure = calibration_figures(table, table, {"qubits": 3, "couplers": [[0, 1], [1, 2]]})["chip"]()
    assert np.ptp(figure.axes[0].get_ylim()) > 1


def test_a_study_speaks_in_words_and_says_which_v():
    result = study(**STUDY | {"vary": {"shots": [8, 16], "t1": [50, 500]}})
    figure = result.plot()
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("shots per circuit", "true tail V")
    assert "relaxation time T₁ = 50" in [text.get_text() for text in figure.legends[0].texts]
    assert repr(result).count("tail V") == repr(result).count("true tail V") > 2
    result.summary["V_tail_of"] = "V_hat"
    assert repr(result).count("tail V") == repr(result).count("measured tail V")


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_concurrence_is_qutips(rank):
    roots = np.random.default_rng(rank).normal(size=(30, 4, rank, 2)) @ [1, 1j]
    states = roots @ roots.conj().swapaxes(1, 2)
    states /= np.trace(states, axis1=1, axis2=2)[:, None, None]
    expected = [qutip.concurrence(qutip.Qobj(state, dims=[[2, 2], [2, 2]])) for state in states]
    assert concurrence(states) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("backend", ["numpy", "aer"])
def test_the_traced_concurrence_follows_the_closed_form(backend):
    tables = {
        "system": {"qubits": 2, "initial": "00", "target": "11"},
        "controls": {"z": "IZ"},
        "loop": {"steps": 4, "u_max": 1e-9},
    }
    trace = run(tables, backend, overrides={"hamiltonian": "0.3*XX"}).trace
    assert list(trace["concurrence"]) == pytest.approx(list(np.sin(0.6 * trace["t"])), abs=1e-6)


def test_the_transmons_error_shows_in_level_two():
    result = run("transmon", "numpy")
    populations = result.summary["levels_tail"][0]["populations"]
    assert populations[2] == pytest.approx(result.summary["V_tail"], rel=0.05)
    assert f"|2⟩ {populations[2]:.3g}" in repr(result)
    assert "Tail leakage" not in repr(result)


@pytest.mark.parametrize("levels", [[3, 2], [3, 4]])
def test_levels_are_told_site_by_site(levels):
    system = {"levels": levels, "initial": "12", "target": "00"}
    result = run({"system": system, "controls": {"n": "|00><00|"}}, "numpy", steps=2)
    found = [each["populations"] for each in result.summary["levels_tail"]]
    assert found == [pytest.approx(each) for each in [[0, 0, 1], [0, 1, 0, 0]][: 1 + (levels[1] > 2)]]
    lines = result.plot("populations").axes[0].lines
    full = {line.get_label() for line in lines if line.get_ydata()[-1] > 0.5}
    assert full == ({"|12⟩"} if levels == [3, 2] else {"site 0, level 2", "site 1, level 1"})

"""The commands, their files, and the report."""

import csv
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from qiskit import qasm3, qpy
from qiskit.quantum_info import Statevector
from support import processes

import qfd_qiskit
from qfd_qiskit.examples import bundled


def test_run_writes_its_files_and_prints_json_alone(qfd):
    done = qfd("run", "--steps", "2e1", "--shots", "256", "--seed", "3", "--json")
    summary = json.loads(done.out)
    folder = Path(summary.pop("folder"))
    assert (summary["steps"], summary["seed"], summary["shots_total"]) == (20, 3, 21 * 5 * 256)
    assert summary == json.loads((folder / "summary.json").read_text())
    assert {path.stem for path in folder.glob("*.png")} == {"V", "inputs", "bias", "gains", "bloch", "sphere"}
    page = (folder / "report.html").read_text()
    assert page.count("src=") == page.count('src="data:image/png') == 6
    assert "href" not in page
    stored = pd.read_csv(folder / "trace.csv", float_precision="round_trip")
    assert stored.equals(qfd_qiskit.run(folder / "experiment.toml").trace)


def test_a_terminal_gets_a_live_bar():
    screen, terminal = pty.openpty()
    process = processes.start("run", "--no-report", stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"V = " in shown
    assert b"/200" in shown
    assert "converged" in process.communicate()[0]


@pytest.mark.parametrize("name", ["bell", "ghz", "qutrit", "subspace", "bath"])
def test_larger_examples_converge_on_aer(qfd, name):
    assert json.loads(qfd("run", name, "--steps", 30, "--json").out)["verdict"] == "converged"


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qfd_qiskit", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "resume" in done.stdout
    assert "typer" in imported
    assert not imported & {"qiskit", "numpy", "pandas", "matplotlib"}


def test_browsing_commands(qfd):
    assert all(name in qfd("examples").out for name in bundled())
    assert all(name in qfd("backends").out for name in ("aer", "numpy", "fake_manila", "ibm_<device>"))
    assert qfd_qiskit.__version__ in qfd("--version").out
    assert qfd("init", "bell").status == qfd("check", "bell.toml").status == 0
    assert [qfd(*line).status for line in (["init", "bell"], ["init", "bel"], ["run", "bel"], ["resume", "."])] == [
        2
    ] * 4


def test_exported_circuits_give_the_traces_v(qfd):
    value = qfd_qiskit.run("bell", out="run", steps=4, report=False).trace["V_true"][1]
    for form in ("qpy", "qasm3", "txt"):
        assert qfd("export", "run", "--step", 1, "--format", form).status == 0
    with Path("run/circuits/step1.qpy").open("rb") as file:
        circuits = qpy.load(file)
    assert len(circuits) == len(list(Path("run/circuits").glob("*.qasm"))) == 13
    for circuit in (circuits[0], qasm3.load("run/circuits/step1_probe0_setting0.qasm")):
        circuit.remove_final_measurements()
        assert 1 - Statevector(circuit).probabilities()[0] == pytest.approx(value, abs=1e-6)
    assert "step1_probe12" in Path("run/circuits/step1.txt").read_text()
    assert qfd("export", "run", "--step", 9).status == 2


def test_dissipation_exports_as_qpy_but_not_as_qasm(qfd):
    qfd_qiskit.run(out="run", steps=2, overrides={"t1": 10}, report=False)
    assert "cannot express" in qfd("export", "run", "--format", "qasm3").err
    assert qfd("export", "run").status == qfd("export", "run", "--format", "txt").status == 0
    with Path("run/circuits/step2.qpy").open("rb") as file:
        assert qpy.load(file)[1].count_ops()["kraus"] == 3


def test_users_text_stays_text():
    names = ["<script>alert(1)</script>", '=1+1,"$\\frac{$";=2', "_水\n@x"]
    changes = {"title": "<img src=x> {{ 7*7 }}", "controls": dict(zip(names, "XYZ", strict=True))}
    result = qfd_qiskit.run("qubit", "numpy", "run", steps=3, overrides=changes)
    qfd_qiskit.study(result.experiment, {"hamiltonian": ["-0.1*X", "+0.1*X"]}, 2, out="study", workers=1)
    for page in (Path("run/report.html").read_text(), Path("study/report.html").read_text(), result._repr_html_()):
        assert "<script" not in page
        assert "<img src=x" not in page
    assert "{{ 7*7 }}" in Path("run/report.html").read_text()
    assert len(result.plot("inputs").legends[0].texts) == 3
    header = next(csv.reader(Path("run/trace.csv").read_text().splitlines()))
    assert header[6:9] == [f"u_{names[0]}", f"u_{names[1]}", "u__水 @x"]
    assert list(pd.read_csv("study/results.csv")["disturbance.hamiltonian"].unique()) == ["'-0.1*X", "'+0.1*X"]

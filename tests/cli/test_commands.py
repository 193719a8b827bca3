"""The commands, their output and their files."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from support import processes

import qfd_qiskit
from qfd_qiskit.cli import app
from qfd_qiskit.examples import bundled


@pytest.mark.slow
def test_run_writes_its_files_and_prints_only_json(qfd):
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


@pytest.mark.slow
def test_a_terminal_shows_a_progress_bar(random_seed):
    screen, terminal = pty.openpty()
    process = processes.start(
        "run", "--no-report", "--seed", random_seed, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"V = " in shown
    assert b"/200" in shown
    assert "converged" in process.communicate()[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bell", "ghz", "qutrit", "subspace", "bath"])
def test_larger_examples_converge_on_aer(qfd, name, random_seed):
    done = qfd("run", name, "--steps", 30, "--seed", random_seed, "--json", "--no-report", "--out", "run")
    assert json.loads(done.out)["verdict"] == "converged"
    assert "V" in qfd_qiskit.load_result("run").figures()


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qfd_qiskit", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "resume" in done.stdout
    assert "typer" in imported
    assert not imported & {"qiskit", "numpy", "pandas", "matplotlib"}


@pytest.mark.slow
def test_the_commands_that_list_copy_and_check_examples(qfd):
    examples = qfd("examples").out
    backends = qfd("backends").out
    assert all(name in examples for name in ("qubit", *bundled()))
    assert all(name in backends for name in ("aer", "numpy", "fake_manila", "ibm_<device>"))
    assert qfd_qiskit.__version__ in qfd("--version").out
    assert qfd("init", "bell").status == qfd("check", "bell.toml").status == 0
    assert [qfd(*line).status for line in (["init", "bell"], ["init", "bel"], ["run", "bel"], ["resume", "."])] == [
        2
    ] * 4


def test_help_cuts_no_description_short(qfd):
    text = qfd("--help").text
    assert all(command.callback.__doc__.splitlines()[0] in text for command in app.registered_commands)

"""The printed summary has eight lines at most, leads with the verdict, and never drops a warning silently."""

import re
import shutil
from pathlib import Path

import pytest
from support import STORED

from qfd_qiskit import load_result, load_study
from qfd_qiskit.diagnosis.advice import Advice, advise, gives_advice
from qfd_qiskit.report.brief import Brief, Entry, Rank, brief_text
from qfd_qiskit.report.brief_notes import note_entries
from qfd_qiskit.report.run_brief import run_brief
from qfd_qiskit.tuning.brief import tuning_brief

SESSION = (
    "IBM bills your session d3f1 by its wall-clock time. The usage and the caps here count only these jobs' own time."
)
KINDS = [  # those stored results that load quickly
    *("run-format-1", "energy-format-2", "horizon-format-2", "correction-format-2", "ibm-format-2"),
    *("device-format-1", "fringes-format-2", "wide-energy-format-2", "wide-tracking-format-2"),
    *("steering-format-2", "tuning-batch-format-2", "tuning-calibration-format-2", "certification-format-2"),
    *("study-format-2", "study-objects-format-2", "study-steering-format-2"),
]


def checked_lines(text):
    lines = text.splitlines()
    assert len(lines) <= 8
    assert max(map(len, lines[:-1])) <= 100  # the last has a path, which is never cut
    assert (lines[0].split()[0], lines[-1].split()[0]) == ("Verdict", "Details")
    return lines


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_leads_with_its_verdict_in_eight_lines(name):
    result = (load_study if name.startswith("study") else load_result)(STORED / name)
    lines = checked_lines(str(result))
    whole = result.details().splitlines()
    assert re.findall(r"\w+", lines[0])[:2] == re.findall(r"\w+", whole[0])[:2]
    assert any(line.startswith(("Spent", "Study")) for line in lines)


def test_what_does_not_fit_is_counted_unless_it_is_optional():
    warnings = [Entry("Note", f"warning {number}", Rank.WARNING) for number in range(9)]
    entries = [Entry("Extra", "a number", Rank.FIGURE), *warnings, Entry("Spent", "3 jobs")]
    lines = checked_lines(brief_text(Brief("stalled", entries), None))
    assert [line.split(maxsplit=1)[1] for line in lines[1:]] == [
        *(f"warning {number}" for number in range(5)),
        "3 jobs",
        "4 more remarks to read: print(result.details())",
    ]


@pytest.mark.parametrize("text", ["x" * 1000, "a word\n" * 300])
def test_a_long_text_is_visibly_cut(text):
    lines = checked_lines(brief_text(Brief(text, [Entry("Spent", "3 jobs")]), None))
    assert lines[-3].endswith("…")
    assert "3 jobs" in lines[-2]


def test_the_last_line_names_the_report_only_if_there_is_one():
    folder = Path("my run")
    folder.mkdir()
    assert brief_text(Brief("converged", []), folder).endswith("Details  qfd details 'my run'")
    (folder / "report.html").touch()
    assert f"{folder / 'report.html'}, or qfd details" in brief_text(Brief("converged", []), folder)


def test_an_unknown_note_is_a_warning():
    entries = note_entries(["Each hold is a delay of 2 µs.", "The fridge was warm."])
    assert entries == [Entry("Note", "The fridge was warm.", Rank.WARNING)]


def test_the_warning_of_the_wide_method_keeps_its_figure_in_one_line():
    note = "The wide method leaves out some interference, so a parity may be off by more than 0.05, most of all if ..."
    (entry,) = note_entries([note])
    assert entry.text == "the wide method approximates: a probability may be off by more than 0.05"


@pytest.mark.parametrize("item", Advice)
def test_advice_is_told_from_its_cause(item):
    assert gives_advice(advise(item.format(0.25)))
    assert not gives_advice("This law does not learn the drift.")


@pytest.mark.slow
def test_a_troubled_tuning_keeps_its_bill_and_its_cap():
    summary = load_result(STORED / "tuning-spectators-format-2").summary
    outlier = {"qubits": [3, 4], "quantity": "cz error", "measured": 0.1, "stated": 0.01}
    troubles = {"verdict": "worse", "unresolved": [[qubit] for qubit in range(50)], "outliers": [outlier]}
    troubles |= {"stopped": "QPU budget", "device_notes": ["A long note. " * 20, SESSION]}
    text = brief_text(tuning_brief(summary | troubles, has_files=False), None)
    checked_lines(text)
    assert all(words in text for words in ("Returned", "bills your session", "a cap", "QPU seconds", "more remarks"))


def test_a_converged_run_keeps_the_doubt_about_its_result():
    summary = load_result(STORED / "run-format-1").summary
    advice = f"{summary['advice']} A low V does not imply the target."
    assert "does not imply the target" in brief_text(run_brief(summary | {"advice": advice}), None)


def test_the_command_prints_the_whole_summary_and_writes_nothing(qfd):
    shutil.copytree(STORED / "horizon-format-2", "run")
    before = sorted(Path("run").iterdir())
    done = qfd("details", "run")
    assert done.out.startswith(load_result("run").details())
    assert all(words in done.out for words in ("Drift Hamiltonian", "trace.csv"))
    assert sorted(Path("run").iterdir()) == before

"""What a job spent, why it stopped and its notes, as entries of the terminal's summary.

Journals store notes as sentences, so they are recognised here by their words. A note that is not recognised counts as
a warning, and is shown as it is.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from qfd_qiskit.report.brief import Entry, Rank
from qfd_qiskit.report.number_text import counted
from qfd_qiskit.report.summary_text import STOP_REASONS
from qfd_qiskit.report.usage_text import usage_text

_NOT_BILLED = "QPU seconds are an estimate"
_PROVISIONAL = "IBM has not yet accounted"
_REPORT_ONLY = (  # the first words of notes that describe a method, or that another entry covers
    _NOT_BILLED,
    _PROVISIONAL,
    "Each hold ",
    "Holds use a product formula",
    "V_true is estimated from",
    "The circuits were corrected after one job of tuning",
    "A fake device has no coherent gate errors",
    "Twirling or decoupling the tuned circuit",
    "The corrections are for this simulated chip",
    "A baseline probes in every set",
    "The goal allows an energy",
    "The controller's running estimate",
    "It converges slowly",
)
_CIRCUIT_COMPARISON = re.compile("The (learned sequence|tuned circuit) has .*plain circuit")
_SHORT_FORMS = {  # by the pattern with which the note begins
    r".*the plain circuit is the better": "the target's plain circuit is better, unless coherent errors are large",
    r"Some lanes are neighbours": "neighbouring lanes shift each other by ZZ, which the ± omits; take fewer lanes",
    r"V is measured through (\d+ two-qubit gates?)": r"V is read through \1, so it can mislead; set observable.terms",
    r"The history was fused": "the history was fused into one gate, so the device's own drift did not build up",
    r"Each correction lasts": "a detuning also acts during each correction, so the bias does not measure it",
    r"The target is the state that": "the target is the circuit's state, not its gate; for a gate, use qfd steer",
    r"The drift varies within": "the drift varies within a sequence: the learned terms are effective, not means",
    r"The learning law plans": "a classical model planned this sequence; feedback did not find the ground state",
    r"The learned drift includes": "the drift includes gate errors; for the detunings, use qfd run calibration",
    r"This calibration was fitted without": "this fit's standard errors may be too small; use the example calibration",
    r"With such fast precession": "the state precesses so fast that the bias's standard errors may be too small",
    r"The wide method leaves out.*(more than [\d.]+)": r"the wide method approximates: a probability may be off by \1",
    r"IBM bills your session": "IBM bills your session by wall-clock time, which this usage and the caps leave out",
    r"(IBM recalibrated \S+ before the job of step \d+)": r"\1, so earlier results may not apply",
    r"(At step \d+) the run moved": r"\1 the run moved to other qubits, with what it had learned on the old ones",
    r"This device's two-qubit gates are ECR": "with ECR or CX gates, only phase errors during idle time are corrected",
}
_GRAVEST = re.compile("bills your session|random data")  # they get room before any other warning
_PLANNED_STOPS = ("threshold", "complete")
_CAPS = ("shot budget", "QPU budget")


def _short_form(note: str) -> str | None:
    """The note for a terminal, or None if it changes nothing that the user does."""
    for pattern, short in _SHORT_FORMS.items():
        if found := re.match(pattern, note):
            return found.expand(short)
    if note.startswith(_REPORT_ONLY) or _CIRCUIT_COMPARISON.match(note):
        return None
    return note


def note_entries(notes: Iterable[str]) -> list[Entry]:
    entries = []
    for text in dict.fromkeys(map(_short_form, notes)):
        if text:
            entries.append(Entry("Note", text, Rank.ESSENTIAL if _GRAVEST.search(text) else Rank.WARNING))
    return entries


def _spent_text(summary: Mapping[str, Any], notes: list[str]) -> str:
    shots = summary["shots_total"]
    text = counted(summary["jobs"], "job")
    text += f", {shots:,} shots" if shots or not summary["jobs"] else " with exact V"
    place = f"on {summary['backend']}"
    if "qpu_seconds" not in summary:
        return f"{text} {place}"
    if any(note.startswith(_NOT_BILLED) for note in notes):
        return f"{text} {place} (IBM would bill about {usage_text(summary)})"
    text += f", {usage_text(summary)}"
    if summary.get("provisional") or any(note.startswith(_PROVISIONAL) for note in notes):
        text += " (provisional)"
    return f"{text} {place}"


def _stop_entries(stopped: str) -> list[Entry]:
    if stopped not in STOP_REASONS:
        return []
    reason = STOP_REASONS[stopped]
    if stopped in _PLANNED_STOPS:
        return [Entry("Stopped", reason, Rank.EXTRA)]
    remedy = "resume with a higher cap" if stopped in _CAPS else "resume to continue"
    return [Entry("Stopped", f"{reason}; {remedy}")]


def spending_entries(summary: Mapping[str, Any]) -> list[Entry]:
    """The cost, any early stop and the warnings among the notes, from the summary of any kind of job."""
    notes = summary.get("device_notes", []) + summary.get("notes", [])
    spent = Entry("Spent", _spent_text(summary, notes))
    return [spent, *_stop_entries(summary["stopped"]), *note_entries(notes)]

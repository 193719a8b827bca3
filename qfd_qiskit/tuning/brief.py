"""A tuning's summary for a terminal: the verdict, the few numbers that matter, and what the user should do."""

from collections import Counter

from qfd_qiskit.report.layout import Lines, as_text
from qfd_qiskit.report.number_text import counted, round_to_error
from qfd_qiskit.report.summary_text import STOP_REASONS
from qfd_qiskit.report.usage_text import usage_text
from qfd_qiskit.tuning.records import TuningSummary
from qfd_qiskit.tuning.summary import LITTLE_GAIN

MAX_LINES = 8
_LISTED_PLACES = 4
_TWIRLING = ("Twirling", "spoils the tuned circuit; give the untuned one to result.estimator()")
_UNVERIFIED = {
    "not verified": "one more step would compare the tuned circuit with the baseline",
    "not tuned": "no job has finished, so the baseline is returned",
}


def _verdict(summary: TuningSummary) -> str:
    verdict = summary["verdict"]
    before = summary["V_before"]
    after = summary["V_after"]
    if not (before and after):
        return f"{verdict}: {_UNVERIFIED[verdict]}"
    subject = "a proxy circuit's V" if summary["verification"] == "proxy" else "V"
    return f"{verdict}: {subject} was {round_to_error(**before)} before, {round_to_error(**after)} after"


def _coherent(summary: TuningSummary) -> str:
    coherent = summary["coherent_infidelity"]
    text = f"predicted infidelity {coherent['before']:.2g} before, {coherent['after']:.2g} after"
    if coherent["bound"] is None:
        return f"{text} (a rough figure, with no bound)"
    if coherent["free_parameters"]:
        return f"{text} (means over random parameters)"
    return f"{text} (at most {coherent['bound']:.2g})"


def _batch(summary: TuningSummary) -> str:
    entries = summary["circuits"]
    verdicts = Counter(entry["verdict"] for entry in entries)
    text = f"{len(entries)} circuits: " + ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    if "largest_error" in summary:
        text += f"; the errors above are circuit {summary['largest_error']}'s"
    return text


def _places(places: list[list[int]]) -> str:
    names = list(dict.fromkeys("-".join(map(str, place)) for place in places))
    text = ", ".join(names[:_LISTED_PLACES])
    if len(names) > _LISTED_PLACES:
        text += f" and {len(names) - _LISTED_PLACES} more"
    return text


def _advice(summary: TuningSummary) -> Lines:
    """What changes the user's next step, with the most urgent first."""
    lines = []
    if summary["stopped"] in STOP_REASONS:
        lines.append(("Stopped", STOP_REASONS[summary["stopped"]]))
    if summary["verdict"] == "worse":
        lines.append(("Returned", "the baseline; the device may have changed, so resume with more steps to retry"))
    elif summary["delivered"] == "mixed":
        lines.append(("Returned", "the baseline of each circuit that did worse"))
    if summary.get("much_unexplained"):
        unexplained = summary["coherent_infidelity"]["unexplained"]
        lines.append(("Unexplained", f"errors outside the model cost about {unexplained:.2g}; steer needs no model"))
    elif summary.get("little_to_gain"):
        lines.append(("Gain", f"little to gain: tuning removes under {LITTLE_GAIN:.0%} of this circuit's error"))
    if summary.get("unresolved"):
        lines.append(("Not resolved", f"{_places(summary['unresolved'])}: too weak a signal to correct every error"))
    if summary.get("outliers"):
        places = _places([outlier["qubits"] for outlier in summary["outliers"]])
        lines.append(("Avoid", f"{places}: much worse than the device's published values"))
    return lines


def brief_text(summary: TuningSummary, notes: list[str]) -> str:
    """At most ``MAX_LINES`` lines. ``notes`` say which parts of the circuit are not corrected."""
    lines = [("Verdict", _verdict(summary))]
    if summary["jobs"]:
        lines.append(("Coherent error", _coherent(summary)))
        lines.append(("Not removable", f"infidelity of up to {summary['random_infidelity']:.2g} from random errors"))
    if "circuits" in summary:
        lines.append(("Batch", _batch(summary)))
    spent = f"{counted(summary['jobs'], 'job')}, {usage_text(summary)}"
    if summary.get("provisional"):
        spent += " (provisional)"
    device = f"{counted(len(summary['qubits']), 'qubit')} of {summary['backend']}, seed {summary['seed']}"
    lines.append(("Spent", f"{spent} on {device}"))
    remarks = _advice(summary) + [("Note", note) for note in summary.get("device_notes", []) + notes]
    if summary["delivered"] != "baseline":
        with_hint = as_text([*lines, *remarks, _TWIRLING], {})
        if len(with_hint.splitlines()) <= MAX_LINES:
            return with_hint
    text = as_text(lines + remarks, {})
    omitted = 0
    while len(text.splitlines()) > MAX_LINES and omitted < len(remarks):
        omitted += 1
        pointer = ("More", f"{counted(omitted, 'further remark')} in the report")
        text = as_text([*lines, *remarks[:-omitted], pointer], {})
    return text

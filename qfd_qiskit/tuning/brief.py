"""A tuning's summary for a terminal: the verdict, the few numbers that matter, and what the user should do."""

from collections import Counter

from qfd_qiskit.report.brief import Brief, Entry, Rank
from qfd_qiskit.report.brief_notes import spending_entries
from qfd_qiskit.report.number_text import round_to_error
from qfd_qiskit.tuning.records import TuningSummary
from qfd_qiskit.tuning.summary import LITTLE_GAIN, may_hide_gain

_LISTED_PLACES = 4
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
    subject = "a proxy's V" if summary["verification"] == "proxy" else "V"
    return f"{verdict}: {subject} is {round_to_error(**before)} before, {round_to_error(**after)} after"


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
        text += f"; the figures are circuit {summary['largest_error']}'s"
    return text


def _places(places: list[list[int]]) -> str:
    names = list(dict.fromkeys("-".join(map(str, place)) for place in places))
    text = ", ".join(names[:_LISTED_PLACES])
    if len(names) > _LISTED_PLACES:
        text += f" and {len(names) - _LISTED_PLACES} more"
    return text


def _use(summary: TuningSummary, has_files: bool) -> str:
    in_python = "result.circuits" if "circuits" in summary else "result.circuit"
    tuned = "tuned.qpy" if has_files else in_python
    return f"run {tuned} unchanged; to twirl or decouple, use result.estimator()"


def _advice(summary: TuningSummary, has_files: bool) -> list[Entry]:
    """What changes the user's next step, with the most urgent first."""
    remarks = []
    if may_hide_gain(summary):
        remarks.append(("Note", "V is too coarse to show the predicted gain; the corrections are still worth using"))
    if summary.get("much_unexplained"):
        unexplained = summary["coherent_infidelity"]["unexplained"]
        remarks.append(("Note", f"errors outside the model cost about {unexplained:.2g}; steer needs no model"))
    elif summary.get("little_to_gain"):
        remarks.append(("Note", f"little to gain: tuning removes under {LITTLE_GAIN:.0%} of this circuit's error"))
    if summary.get("unresolved"):
        remarks.append(("Note", f"too weak a signal to correct every error on {_places(summary['unresolved'])}"))
    if summary.get("outliers"):
        places = _places([outlier["qubits"] for outlier in summary["outliers"]])
        remarks.append(("Avoid", f"{places}: much worse than the device's published values"))
    if summary["delivered"] != "baseline":
        remarks.append(("Next", _use(summary, has_files)))
    return [Entry(label, text, Rank.ADVICE) for label, text in remarks]


def tuning_brief(summary: TuningSummary, has_files: bool) -> Brief:
    entries = []
    if "circuits" in summary:
        entries.append(Entry("Batch", _batch(summary)))
    if summary["verdict"] == "worse":
        entries.append(
            Entry("Returned", "the baseline; the device may have changed, so resume with more steps to retry")
        )
    elif summary["delivered"] == "mixed":
        entries.append(Entry("Returned", "the baseline of each circuit that did worse"))
    if summary["jobs"]:
        random = f"infidelity of up to {summary['random_infidelity']:.2g}, which tuning cannot remove"
        entries.append(Entry("Coherent", _coherent(summary)))
        entries.append(Entry("Random", random, Rank.FIGURE))
    return Brief(_verdict(summary), entries + spending_entries(summary) + _advice(summary, has_files))

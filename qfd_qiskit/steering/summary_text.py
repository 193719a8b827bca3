"""A steering's summary as text."""

import pandas as pd

from qfd_qiskit.jobs.circuit.result import spending_lines
from qfd_qiskit.report.brief import Brief, Entry, Rank
from qfd_qiskit.report.brief_notes import spending_entries
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_to_error
from qfd_qiskit.steering.records import LogicalRate, SteeringSummary

_LISTED_INPUTS = 12
_VERDICTS = {
    "improved": "The steered values did better than the initial ones, on shots that did not choose them.",
    "no measurable change": "The steered and the initial values agree within the shot noise.",
    "worse": "The steered values did clearly worse than the initial ones.",
    "not verified": "Only the last step compares the latest values with the initial ones.",
    "not steered": "No job has finished.",
}


def _logical_text(rate: LogicalRate) -> str:
    return f"{rate['value']:.2g} ({rate['low']:.2g} to {rate['high']:.2g})"


def _measured_lines(summary: SteeringSummary) -> Lines:
    lines = []
    before = summary["V_before"]
    after = summary["V_after"]
    if before and after:
        change = f"{round_to_error(**before)} unsteered, {round_to_error(**after)} steered"
        lines.append(("V", f"{change} ({summary['quantity']}, in the last job)"))
    mean = summary["V_mean"]
    if mean and (summary["objective"] == "running" or not after):
        lines.append(("Mean V", f"{round_to_error(**mean)} over all shots of the feedback, probes included"))
    logical_before = summary["logical_before"]
    logical_after = summary["logical_after"]
    if logical_before and logical_after:
        change = f"{_logical_text(logical_before)} unsteered, {_logical_text(logical_after)} steered"
        lines.append(("Logical error", f"{change}, per shot"))
    return lines


def _verdict_text(summary: SteeringSummary) -> str:
    if summary["delivered"] == "initial":
        return f"{summary['verdict']}. The initial values are returned."
    return summary["verdict"]


def steering_brief(summary: SteeringSummary, has_files: bool) -> Brief:
    verdict = _verdict_text(summary)
    if not summary["V_after"]:
        verdict = f"{summary['verdict']}. {_VERDICTS[summary['verdict']]}"
    entries = []
    for label, text in _measured_lines(summary):
        if label == "Logical error":  # a shorter label leaves every line more room
            entries.append(Entry("Logical", f"error {text}"))
        else:
            entries.append(Entry(label, text))
    entries += spending_entries(summary)
    if summary["verdict"] == "improved":
        circuit = "steered.qpy" if has_files else "result.circuit"
        values = "inputs.csv" if has_files else "result.values"
        entries.append(Entry("Next", f"run {circuit}; {values} has its angles", Rank.EXTRA))
    return Brief(verdict, entries)


def summary_lines(summary: SteeringSummary) -> Lines:
    """For a report or a notebook."""
    verdict = f"{_verdict_text(summary).removesuffix('.')}. {_VERDICTS[summary['verdict']]}"
    lines = [("Verdict", verdict), *_measured_lines(summary)]
    subject = f"{counted(summary['inputs'], 'input')} and {counted(summary['checks'], 'check')}"
    lines.append(("Steering", f"{subject} on {summary['backend']}, seed {summary['seed']}"))
    lines += spending_lines(summary)
    if summary["logical_after"]:
        lines.append(("Note", "The logical errors have 95% intervals."))
    return lines


def value_table(inputs: pd.DataFrame) -> Tables:
    """The returned values of the inputs, or of those that moved furthest."""
    distances = (inputs["value"] - inputs["initial"]).abs()
    shown = inputs.loc[distances.nlargest(_LISTED_INPUTS).index].sort_index()
    title = "Inputs"
    if len(shown) < len(inputs):
        title = f"The {len(shown)} inputs that moved furthest (inputs.csv lists them all)"
    rows = [[row["input"], f"{row['initial']:.4g}", f"{row['value']:.4g}"] for row in shown.to_dict("records")]
    return {title: [["input", "initial", "value"], *rows]}

"""A steering's summary as text."""

from qfd_qiskit.jobs.circuit.result import spending_lines
from qfd_qiskit.report.layout import Lines
from qfd_qiskit.report.number_text import counted, round_to_error
from qfd_qiskit.steering.records import LogicalRate, SteeringSummary

_VERDICTS = {
    "improved": "The steered values did better than the initial ones, on shots that did not choose them.",
    "no measurable change": "The steered and the initial values agree within the shot noise.",
    "worse": "The steered values did clearly worse than the initial ones.",
    "not verified": "The latest values have not been compared with the initial ones. The last step does that.",
    "not steered": "No job has finished.",
}


def _logical_text(rate: LogicalRate) -> str:
    return f"{rate['value']:.2g} ({rate['low']:.2g} to {rate['high']:.2g})"


def summary_lines(summary: SteeringSummary) -> Lines:
    verdict = f"{summary['verdict']}. {_VERDICTS[summary['verdict']]}"
    if summary["delivered"] == "initial":
        verdict += " The initial values are returned."
    lines = [("Verdict", verdict)]
    before = summary["V_before"]
    after = summary["V_after"]
    if before and after:
        change = f"{round_to_error(**before)} at the initial values, {round_to_error(**after)} at the steered ones"
        lines.append(("V", f"{change}. V is the {summary['quantity']}."))
    mean = summary["V_mean"]
    if mean and (summary["objective"] == "running" or not after):
        lines.append(("Mean V", f"{round_to_error(**mean)} over all shots of the feedback, probes included"))
    logical_before = summary["logical_before"]
    logical_after = summary["logical_after"]
    if logical_before and logical_after:
        change = f"{_logical_text(logical_before)} before, {_logical_text(logical_after)} after"
        lines.append(("Logical error", f"{change}, per shot with 95% intervals"))
    subject = f"{counted(summary['inputs'], 'input')} and {counted(summary['checks'], 'check')}"
    lines.append(("Steering", f"{subject} on {summary['backend']}, seed {summary['seed']}"))
    return lines + spending_lines(summary)

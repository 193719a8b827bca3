"""A run's estimates as text: its tail V, and the bias or drift that it learned, beside any true values."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from qfd_qiskit.records.summary.bias_wording import combination, identifiable_biases
from qfd_qiskit.records.summary.schema import Estimate, Estimates, Outcome, RunSummary, lane_outcomes
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like, round_to_error

_ROUNDING = 1e-12  # of V
_MAX_LISTED_INPUTS = 12
_MAX_LANE_COLUMNS = 2  # more estimates than this get a table of their own, with a row for each lane and estimate


def tail_values(summary: RunSummary) -> str:
    """The measured tail V, after the true one if that is known."""
    measured = f"{round_to_error(summary['V_hat_tail'], summary['V_hat_tail_error'], 3)} measured"
    if summary["V_tail_of"] != "V_true":
        return measured
    true = round_to_error(summary["V_tail"], summary["V_tail_error"], 3)
    is_exact = not summary["shots_total"] and abs(summary["V_tail"] - summary["V_hat_tail"]) < _ROUNDING
    return true if is_exact else f"{true} true, {measured}"


def tail_text(summary: RunSummary) -> str:
    error = summary["V_hat_tail_error"]
    lanes = len(summary.get("lanes", []))
    text = tail_values(summary)
    remarks = ["mean over the second half of the run"]
    if lanes:
        remarks[0] += f" and over {lanes} lanes"
    if lanes and "±" in text:
        remarks.append("± is the standard error across lanes")
    elif error is None and summary["shots_total"]:
        remarks.append("too few counts for a standard error")
    return f"{text} ({'; '.join(remarks)})"


def frequency_unit(summary: RunSummary) -> tuple[str, float]:
    """The unit in which frequencies are shown, and its size in hertz: the experiment's own, or else kHz."""
    units = summary.get("units")
    return (units["frequency"], units["frequency_hz"]) if units else ("kHz", 1e3)


class DisplayedEstimate(NamedTuple):
    """An estimate's numbers in the unit in which they are shown. Those that it lacks are None."""

    value: float | None
    sigma: float | None
    true: float | None


def displayed(estimate: Estimate, hertz_per_unit: float) -> DisplayedEstimate:
    """The estimate in a unit of frequency if it has a value in hertz, and else in radians per unit time."""
    if "hz" not in estimate:
        return DisplayedEstimate(estimate.get("value"), estimate.get("sigma"), estimate.get("true"))
    in_hertz = (estimate["hz"], estimate["sigma_hz"], estimate.get("true_hz"))
    return DisplayedEstimate(*(None if hertz is None else hertz / hertz_per_unit for hertz in in_hertz))


def _columns(estimates: list[Estimate], summary: RunSummary, heading: str) -> list[list[str]]:
    """The header and a row for each estimate, with its learned value and any true one."""
    unit, size = frequency_unit(summary)
    has_hertz = any("hz" in estimate for estimate in estimates)
    has_true = any("true" in estimate for estimate in estimates)
    header = [heading, "true"] if has_true else [heading]
    if has_hertz:
        header = [f"{name}, {unit}" for name in header]
    rows = [header]
    for estimate in estimates:
        value, sigma, true = displayed(estimate, size)
        suffix = " rad / unit time" if has_hertz and "hz" not in estimate else ""
        if value is None or estimate.get("fixed") is False:
            row = ["not identifiable"]
        else:
            row = [round_to_error(round(value, 12), sigma) + suffix]
        if has_true:
            row.append("" if true is None else round_like(true, sigma) + suffix)
        rows.append(row)
    return rows


def learned(summary: RunSummary) -> tuple[str, list[Estimates], list[str]]:
    """Whether the run learned a "drift" or a "bias", each lane's estimates, and the names to show."""
    lanes = lane_outcomes(summary)
    if any(lane.get("drift") for lane in lanes):
        kind = "drift"
        estimates = [lane.get("drift", {}) for lane in lanes]
    else:
        kind = "bias"
        estimates = [identifiable_biases(lane) for lane in lanes]
    names = (name for lane in estimates for name, estimate in lane.items() if estimate.get("fixed", True))
    return kind, estimates, list(dict.fromkeys(names))


def lane_columns(summary: RunSummary) -> list[list[str]]:
    """The header and each lane's cells for the table of lanes. They are empty if there are many estimates."""
    kind, estimates, names = learned(summary)
    shown = names if len(names) <= _MAX_LANE_COLUMNS else []
    blocks = [_columns([lane.get(name, {}) for lane in estimates], summary, f"{kind} {name}") for name in shown]
    return [[cell for block in blocks for cell in block[row]] for row in range(1 + len(estimates))]


def estimate_tables(summary: RunSummary) -> Tables:
    kind, estimates, names = learned(summary)
    has_lanes = len(estimates) > 1
    if not names or (has_lanes and len(names) <= _MAX_LANE_COLUMNS):
        return {}
    entries = [lane.get(name, {}) for lane in estimates for name in names]
    if kind == "drift":
        meaning = "level splitting" if any("hz" in entry for entry in entries) else "coefficient"
        title = f"Drift Hamiltonian: the {meaning} of each term"
        noun = "term"
    else:
        title = "Bias: the constant input that cancels the drift"
        noun = "control"
        if "bias_from_step" in summary:
            title += f", fitted over steps {summary['bias_from_step']} to {summary['steps']}"
    if has_lanes:
        labels = [["lane", noun], *([str(lane), name] for lane in range(len(estimates)) for name in names)]
    else:
        labels = [[noun], *([name] for name in names)]
    values = _columns(entries, summary, "learned")
    return {title: [label + cells for label, cells in zip(labels, values, strict=True)]}


def _missing_error_reasons(lanes: Sequence[Outcome]) -> str:
    """Each reason why a standard error is not reported, with the biases and the number of lanes that it affects."""
    names: dict[str, dict[str, None]] = {}
    counts: Counter[str] = Counter()
    for lane in lanes:
        reasons = {name: bias["withheld"] for name, bias in identifiable_biases(lane).items() if "withheld" in bias}
        counts.update(set(reasons.values()))
        for name, reason in reasons.items():
            names.setdefault(reason, {})[name] = None
    clauses = []
    for reason, biases in names.items():
        where = f" in {counts[reason]} of {len(lanes)} lanes" if len(lanes) > 1 else ""
        clauses.append(f"for the bias of {', '.join(biases)}{where}, because {reason}")
    return "; ".join(clauses)


def estimate_lines(summary: RunSummary) -> Lines:
    """The limits of the estimates in the tables."""
    lines = []
    if "bias_remark" in summary:
        lines.append(("Bias lags", summary["bias_remark"]))
    if reasons := _missing_error_reasons(lane_outcomes(summary)):
        lines.append(("No standard error", f"{reasons}. The value shown is the last estimate, and may be far off."))
    if terms := [term for term, estimate in summary.get("drift", {}).items() if not estimate["fixed"]]:
        lines.append(("Not identifiable", f"the drift terms {', '.join(terms)}, from these data"))
    if "unseen" in summary and summary["jobs"]:
        text = "any part of the drift that leaves the target state unchanged"
        if inputs := summary["unseen"]:
            listed = ", ".join(map(combination, inputs[:_MAX_LISTED_INPUTS]))
            text += f"; the bias of {listed}"
            if len(inputs) > _MAX_LISTED_INPUTS:
                text += ", …"
        lines.append(("Not identifiable", text))
        hidden = summary["hidden_directions"]
        if hidden > 0:
            text = f"errors in {counted(hidden, 'direction')} of the state space cannot be corrected in a single step"
            lines.append(("Control limit", text))
    return lines

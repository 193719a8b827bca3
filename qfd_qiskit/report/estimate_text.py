"""A run's estimates as text: its tail V, and the bias or drift that it learned, beside any true values."""

from collections import Counter
from typing import Any

from qfd_qiskit.records.summary.bias_wording import combination, identifiable_biases
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like, round_to_error

Estimates = dict[str, dict[str, Any]]

_ROUNDING = 1e-12  # of V
_MAX_LISTED_INPUTS = 12
_MAX_LANE_COLUMNS = 2  # more estimates than this get a table of their own, with a row for each lane and estimate


def tail_text(summary: dict[str, Any]) -> str:
    error = summary["V_hat_tail_error"]
    lanes = len(summary.get("lanes", []))
    text = f"{round_to_error(summary['V_hat_tail'], error, 3)} measured"
    if summary["V_tail_of"] == "V_true":
        true = round_to_error(summary["V_tail"], summary["V_tail_error"], 3)
        is_exact = not summary["shots_total"] and abs(summary["V_tail"] - summary["V_hat_tail"]) < _ROUNDING
        text = true if is_exact else f"{true} true, {text}"
    remarks = ["mean over the second half of the run" + f" and over {lanes} lanes" * bool(lanes)]
    if lanes and "±" in text:
        remarks.append("± is the standard error across lanes")
    elif error is None and summary["shots_total"]:
        remarks.append("too few counts for a standard error")
    return f"{text} ({'; '.join(remarks)})"


def frequency_unit(summary: dict[str, Any]) -> tuple[str, float]:
    """The unit in which frequencies are shown, and its size in hertz: the experiment's own, or else kHz."""
    units = summary.get("units")
    return (units["frequency"], units["frequency_hz"]) if units else ("kHz", 1e3)


def _columns(estimates: list[dict[str, Any]], summary: dict[str, Any], heading: str) -> list[list[str]]:
    """The header and a row for each estimate, with its learned value and any true one."""
    unit, size = frequency_unit(summary)
    has_hertz, has_true = (any(key in each for each in estimates) for key in ("hz", "true"))
    rows = [[name + f", {unit}" * has_hertz for name in [heading, *["true"] * has_true]]]
    for each in estimates:
        keys, scale = (("hz", "sigma_hz", "true_hz"), size) if "hz" in each else (("value", "sigma", "true"), 1.0)
        value, sigma, true = (None if each.get(key) is None else each[key] / scale for key in keys)
        suffix = " rad / unit time" * (has_hertz and "hz" not in each)
        if value is None or each.get("fixed") is False:
            rows.append(["not identifiable"])
        else:
            rows.append([round_to_error(round(value, 12), sigma) + suffix])
        rows[-1] += ["" if true is None else round_like(true, sigma) + suffix] * has_true
    return rows


def _learned(summary: dict[str, Any]) -> tuple[str, list[Estimates], list[str]]:
    """Whether the run learned a "drift" or a "bias", each lane's estimates, and the names to show."""
    lanes = summary.get("lanes", [summary])
    if any(lane.get("drift") for lane in lanes):
        kind = "drift"
        estimates = [lane.get("drift", {}) for lane in lanes]
    else:
        kind = "bias"
        estimates = [identifiable_biases(lane) for lane in lanes]
    names = (name for lane in estimates for name, each in lane.items() if each.get("fixed", True))
    return kind, estimates, list(dict.fromkeys(names))


def lane_columns(summary: dict[str, Any]) -> list[list[str]]:
    """The header and each lane's cells for the table of lanes. They are empty if there are many estimates."""
    kind, estimates, names = _learned(summary)
    blocks = [
        _columns([lane.get(name, {}) for lane in estimates], summary, f"{kind} {name}")
        for name in (names if len(names) <= _MAX_LANE_COLUMNS else [])
    ]
    return [[cell for block in blocks for cell in block[row]] for row in range(1 + len(estimates))]


def estimate_tables(summary: dict[str, Any]) -> Tables:
    kind, estimates, names = _learned(summary)
    has_lanes = len(estimates) > 1
    if len(names) <= _MAX_LANE_COLUMNS * has_lanes:
        return {}
    entries = [lane.get(name, {}) for lane in estimates for name in names]
    if kind == "drift":
        meaning = "level splitting" if any("hz" in each for each in entries) else "coefficient"
        title = f"Drift Hamiltonian: the {meaning} of each term"
        noun = "term"
    else:
        title = "Bias: the constant input that cancels the drift"
        noun = "control"
        if "bias_from_step" in summary:
            title += f", fitted over steps {summary['bias_from_step']} to {summary['steps']}"
    labels = [["lane"] * has_lanes + [noun]]
    labels += [[str(lane)] * has_lanes + [name] for lane in range(len(estimates)) for name in names]
    return {title: [a + b for a, b in zip(labels, _columns(entries, summary, "learned"), strict=True)]}


def _missing_error_reasons(lanes: list[dict[str, Any]]) -> str:
    """Each reason why a standard error is not reported, with the biases and the number of lanes that it affects."""
    names: dict[str, dict[str, None]] = {}
    counts: Counter[str] = Counter()
    for lane in lanes:
        reasons = {name: each["withheld"] for name, each in identifiable_biases(lane).items() if "withheld" in each}
        counts.update(set(reasons.values()))
        for name, reason in reasons.items():
            names.setdefault(reason, {})[name] = None
    return "; ".join(
        f"for the bias of {', '.join(names[reason])}"
        f"{f' in {counts[reason]} of {len(lanes)} lanes' * (len(lanes) > 1)}, because {reason}"
        for reason in names
    )


def estimate_lines(summary: dict[str, Any]) -> Lines:
    """The limits of the estimates in the tables."""
    lines = []
    if "bias_remark" in summary:
        lines.append(("Bias lags", summary["bias_remark"]))
    if reasons := _missing_error_reasons(summary.get("lanes", [summary])):
        lines.append(("No standard error", f"{reasons}. The value shown is the last estimate, and may be far off."))
    if terms := [term for term, each in summary.get("drift", {}).items() if not each["fixed"]]:
        lines.append(("Not identifiable", f"the drift terms {', '.join(terms)}, from these data"))
    if "unseen" in summary and summary["jobs"]:
        text = "any part of the drift that leaves the target state unchanged"
        if inputs := summary["unseen"]:
            listed = ", ".join(map(combination, inputs[:_MAX_LISTED_INPUTS]))
            text += f"; the bias of {listed}" + ", …" * (len(inputs) > _MAX_LISTED_INPUTS)
        lines.append(("Not identifiable", text))
        if (hidden := summary["hidden_directions"]) > 0:
            text = f"errors in {counted(hidden, 'direction')} of the state space cannot be corrected in a single step"
            lines.append(("Control limit", text))
    return lines

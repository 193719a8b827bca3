"""Summaries as labelled lines and tables of text, for the terminal, the report and notebooks alike."""

import math
import textwrap
from typing import Any

Lines = list[tuple[str, str]]
Tables = dict[str, list[list[str]]]  # by title; the first row is the header

_STOPS = {
    "threshold": "V stayed under loop.stop_below",
    "shot budget": "the next job would pass loop.max_shots",
    "QPU budget": "the next job could pass the cap on QPU seconds",
    "caller": "stopped by the calling program",
    "interrupted": "interrupted",
    "failed": "ended by a failure",
    "unfinished": "unfinished",
}


def with_error(value: float | None, error: float | None, form: str = ".3g") -> str:
    if value is None:
        return "unknown"
    if error is None:
        return f"{value:{form}}"
    return f"{value:{form}} ± {error:{'.2g' if form.endswith('g') else form}}"


def _to_its_error(value: float, sigma: float | None) -> str:
    if not sigma or sigma < 1e-9:
        return f"{value:.4g}"
    decimals = max(1 - math.floor(math.log10(sigma)), 0)  # two digits of the error
    return with_error(value, sigma, f"z.{decimals}f")


def _bias(figures: dict[str, Any], summary: dict[str, Any]) -> str:
    if figures["sigma"] is None and abs(figures["value"]) < 1e-9:
        return "not learned"
    if "units" in summary:
        unit, size = summary["units"]["frequency"], summary["units"]["frequency_hz"]
        return f"{_to_its_error(figures['hz'] / size, (figures['sigma_hz'] or 0) / size)} {unit}"
    if "hz" in figures:
        return with_error(figures["hz"], figures["sigma_hz"], ",.0f") + " Hz"
    return _to_its_error(figures["value"], figures["sigma"])


def _term(figures: dict[str, Any] | None, summary: dict[str, Any]) -> str:
    return _bias(figures, summary) if figures and figures["fixed"] else "not fixed"


def _after(steps: int, summary: dict[str, Any]) -> str:
    """The time that a number of holds take, where tau has a unit."""
    return f" ({steps * summary['tau']:,.12g} {summary['units']['time']})" if "units" in summary else ""


def _combination(weights: dict[str, float]) -> str:
    terms = [f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.3g}*'}{name}" for name, c in weights.items()]
    return " ".join(terms).removeprefix("+ ")


def _unseen(summary: dict[str, Any]) -> str:
    text = "drift that leaves the target as it is"
    if inputs := summary["unseen"]:
        text += "; the bias along " + ", ".join(map(_combination, inputs[:12])) + ", …" * (len(inputs) > 12)
    if (hidden := summary["hidden_directions"]) > 0:
        text += f"; errors in {hidden} direction{'s' * (hidden > 1)} that no single hold undoes"
    return text


def run_lines(summary: dict[str, Any]) -> Lines:
    stop = f" ({_STOPS[summary['stopped']]})" if summary["stopped"] in _STOPS else ""
    holds = summary.get("horizon")
    length = f"{summary['steps']} steps{f' on {holds} holds' * bool(holds)}{_after(holds or summary['steps'], summary)}"
    lines = [("Run", f"{summary['law']} on {summary['backend']}, seed {summary['seed']}, {length}{stop}")]
    if summary["jobs"]:
        reached = summary["steps_to_target"]
        arrival = "not reached" if reached is None else f"at step {reached}{_after(reached, summary) * (not holds)}"
        tail = with_error(summary["V_hat_tail"], summary["V_hat_tail_error"]) + " measured"
        if summary["V_tail_of"] == "V_true":
            tail = f"{with_error(summary['V_tail'], summary['V_tail_error'])} true, {tail}"
        lines += [
            ("Verdict", f"{summary['verdict']}. {summary['advice']}"),
            ("Tail V", tail),
            ("To target", f"V < {summary['goal']:g} {arrival}"),
        ]
    for name in ("infidelity", "leakage"):
        if f"{name}_tail" in summary:
            lines.append((f"Tail {name}", f"{summary[f'{name}_tail']:.3g}"))
    if summary.get("bias"):
        biases = (f"{name} = {_bias(figures, summary)}" for name, figures in summary["bias"].items())
        lines.append(("Bias", ", ".join(biases)))
    if drift := summary.get("drift"):
        if fixed := [f"{term} = {_bias(figures, summary)}" for term, figures in drift.items() if figures["fixed"]]:
            lines.append(("Drift", ", ".join(fixed)))
        if loose := [term for term, figures in drift.items() if not figures["fixed"]]:
            lines.append(("Not fixed", f"{', '.join(loose)}: the data leave {'these' if loose[1:] else 'it'} open"))
    if "unseen" in summary and summary["jobs"]:
        lines.append(("Cannot be seen", _unseen(summary)))
    spent = f"{summary['jobs']:,} jobs, {summary['shots_total']:,} shots"
    if "qpu_seconds" in summary:
        spent += f", {summary['qpu_seconds']:.1f} QPU seconds"
    if "layout" in summary and "lanes" not in summary:
        lines.append(("Qubits", ", ".join(map(str, summary["layout"][0]))))
    return [*lines, ("Spent", spent), *(("Note", note) for note in summary["notes"])]


def run_tables(summary: dict[str, Any]) -> Tables:
    if "lanes" not in summary:
        return {}
    lanes = summary["lanes"]
    names = [n for n in lanes[0]["bias"] if any(_bias(each["bias"][n], summary) != "not learned" for each in lanes)]
    terms = list(dict.fromkeys(term for lane in lanes for term, each in lane.get("drift", {}).items() if each["fixed"]))
    rows = [
        [
            str(lane["lane"]),
            ",".join(map(str, lane.get("qubits", []))),
            with_error(lane["V_tail"], lane["V_tail_error"]),
            *(_bias(lane["bias"][name], summary) for name in names),
            *(_term(lane["drift"].get(term), summary) for term in terms),
            lane["verdict"],
        ]
        for lane in lanes
    ]
    return {"Lanes": [["lane", "qubits", "tail V", *(f"bias {name}" for name in names), *terms, "verdict"], *rows]}


def as_text(lines: Lines, tables: Tables, width: int = 100, most_rows: int = 60) -> str:
    indent = max((len(label) for label, _ in lines), default=0) + 2
    text = [
        textwrap.fill(
            value,
            width,
            initial_indent=label.ljust(indent),
            subsequent_indent=" " * indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, value in lines
    ]
    for title, rows in tables.items():
        kept = rows[: most_rows + 1]
        widths = [max(map(len, column)) for column in zip(*kept, strict=True)]
        text += ["", title, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in kept)]
        text += [f"… and {len(rows) - len(kept):,} more rows"] * (len(rows) > len(kept))
    return "\n".join(text)

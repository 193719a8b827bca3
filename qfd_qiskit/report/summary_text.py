"""A run's summary as labelled lines and tables of text, for the terminal, the report and notebooks."""

import textwrap
from typing import Any

from qfd_qiskit.report.energy_text import bit_string_rows, energy_lines, energy_text
from qfd_qiskit.report.estimate_text import bias_lines, format_with_error, identifiable_biases, rate_text, tail_text
from qfd_qiskit.report.usage_text import usage_text

Lines = list[tuple[str, str]]
Tables = dict[str, list[list[str]]]  # by title; the first row is the header

STOP_REASONS = {
    "threshold": "V stayed below loop.stop_below",
    "shot budget": "the next job would exceed loop.max_shots",
    "QPU budget": "the next job could exceed a cap on QPU seconds or resource units",
    "caller": "stopped by the calling program",
    "interrupted": "interrupted",
    "failed": "ended by a failure",
    "unfinished": "unfinished",
}


def true_or_measured(cost_column: str) -> str:
    return "true" if cost_column == "V_true" else "measured"


def _term_text(estimate: dict[str, Any] | None, summary: dict[str, Any]) -> str:
    return rate_text(estimate, summary) if estimate and estimate["fixed"] else "not identifiable"


def _duration_text(steps: int, summary: dict[str, Any]) -> str:
    """The duration of a number of holds, in parentheses, if tau has a unit."""
    return f" ({steps * summary['tau']:,.12g} {summary['units']['time']})" if "units" in summary else ""


def correction_text(correction: dict[str, Any]) -> str:
    period = f"{correction['every']} holds" if correction["every"] > 1 else "hold"
    return f"{', '.join(correction['checks'])} checked every {period}, at strength {correction['strength']:g}"


def _correction_lines(summary: dict[str, Any]) -> Lines:
    lines = [("Correction", correction_text(summary["correction"]))] if "correction" in summary else []
    if "flagged_tail" in summary:
        lines.append(("Flagged", f"{100 * summary['flagged_tail']:.3g}% of shots in a correction, over the tail"))
    if "encoded_fidelity" in summary:
        encoded, recoverable = summary["encoded_fidelity"], summary["recoverable_fidelity"]
        lines.append(
            ("Encoded", f"fidelity {encoded:.5g} at the end, and {recoverable:.5g} after a perfect correction")
        )
    return lines


def _level_lines(summary: dict[str, Any]) -> Lines:
    lines, qudits = [], summary.get("levels_tail", [])
    for qudit in qudits:
        populations = ", ".join(
            f"|{level}⟩ {_population_text(population)}" for level, population in enumerate(qudit["populations"])
        )
        populations += ", …" * (qudit["levels"] > len(qudit["populations"]))
        mean = "the tail" + " and the lanes" * ("lanes" in summary)
        label = "Levels" + f", site {qudit['site']}" * bool(len(qudits) > 1 or qudit["site"])
        lines.append((label, f"{populations} (true populations, means over {mean})"))
    if "leakage_tail" in summary:
        text = f"{100 * summary['leakage_tail']:.3g}% of the tail's shots fell in unused states of the qubits that "
        lines.append(("Encoding", text + "encode the levels. Leakage into level 2 or above is not counted in this."))
    return lines


def _population_text(population: float) -> str:
    """A population, with enough digits to show how far a large one is from 1."""
    return f"{population:.6g}" if population > 0.99 else f"{round(population, 15):.3g}"


def run_lines(summary: dict[str, Any]) -> Lines:
    stop = f" ({STOP_REASONS[summary['stopped']]})" if summary["stopped"] in STOP_REASONS else ""
    holds = summary.get("horizon")
    length = f"{summary['steps']} step{'s' * (summary['steps'] != 1)}" + f" on {holds} holds" * bool(holds)
    length += _duration_text(holds or summary["steps"], summary)
    lines = [("Run", f"{summary['law']} on {summary['backend']}, seed {summary['seed']}, {length}{stop}")]
    if summary["jobs"]:
        reached = summary["steps_to_target"]
        arrival = (
            "not reached" if reached is None else f"at step {reached}{_duration_text(reached, summary) * (not holds)}"
        )
        lines += [
            ("Verdict", f"{summary['verdict']}. {summary['advice']}"),
            ("Tail V", tail_text(summary)),
            ("To target", f"V < {summary['goal']:g} {arrival}"),
        ]
    if "energy" in summary:
        lines += energy_lines(summary)
    elif "infidelity_tail" in summary:
        lines.append(("Tail infidelity", f"{summary['infidelity_tail']:.3g}"))
    lines += _level_lines(summary)
    lines += _correction_lines(summary)
    lines += bias_lines(summary)
    if drift := summary.get("drift"):
        if identifiable := [
            f"{term} = {rate_text(estimate, summary)}" for term, estimate in drift.items() if estimate["fixed"]
        ]:
            lines.append(("Drift", ", ".join(identifiable)))
        if unidentifiable := [term for term, estimate in drift.items() if not estimate["fixed"]]:
            lines.append(("Not identifiable", f"{', '.join(unidentifiable)} (from these data)"))
    spent = f"{summary['jobs']:,} job{'s' * (summary['jobs'] != 1)}, {summary['shots_total']:,} shots"
    if "qpu_seconds" in summary:
        spent += f", {usage_text(summary)}"
    if "layout" in summary and "lanes" not in summary:
        lines.append(("Qubits", ", ".join(map(str, summary["layout"][0]))))
    return [*lines, ("Spent", spent), *(("Note", note) for note in summary["notes"])]


def run_tables(summary: dict[str, Any]) -> Tables:
    return bit_string_rows(summary) | _lane_tables(summary)


def _lane_tables(summary: dict[str, Any]) -> Tables:
    if "lanes" not in summary:
        return {}
    lanes = summary["lanes"]
    bias_texts = [
        {name: rate_text(each, summary) for name, each in identifiable_biases(lane).items()} for lane in lanes
    ]
    names = [name for name in bias_texts[0] if any(each[name] != "not learned" for each in bias_texts)]
    terms = list(dict.fromkeys(term for lane in lanes for term, each in lane.get("drift", {}).items() if each["fixed"]))
    rows = [
        [
            str(lane["lane"]),
            ",".join(map(str, lane.get("qubits", []))),
            format_with_error(lane["V_tail"], lane["V_tail_error"]),
            *([energy_text(lane["energy"], summary)] if "energy" in lane else []),
            *(biases[name] for name in names),
            *(_term_text(lane["drift"].get(term), summary) for term in terms),
            lane["verdict"],
        ]
        for lane, biases in zip(lanes, bias_texts, strict=True)
    ]
    return {
        "Lanes": [
            [
                "lane",
                "qubits",
                f"{true_or_measured(summary['V_tail_of'])} tail V",
                *["measured energy"] * ("energy" in summary),
                *(f"bias {name}" for name in names),
                *terms,
                "verdict",
            ],
            *rows,
        ]
    }


def as_text(lines: Lines, tables: Tables, width: int = 100, max_rows: int = 60) -> str:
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
        kept = rows[: max_rows + 1]
        widths = [max(map(len, column)) for column in zip(*kept, strict=True)]
        text += ["", title, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in kept)]
        text += [f"… and {len(rows) - len(kept):,} more rows"] * (len(rows) > len(kept))
    return "\n".join(text)

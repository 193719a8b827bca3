"""Summaries as labelled lines and tables of text, for the terminal, the report and notebooks alike."""

import textwrap
from typing import Any

from qfd_qiskit.report.estimates import bias_lines, rate_text, seen_biases, tail_text, with_error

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


def measure_word(column: str) -> str:
    return "true" if column == "V_true" else "measured"


def _term(figures: dict[str, Any] | None, summary: dict[str, Any]) -> str:
    return rate_text(figures, summary) if figures and figures["fixed"] else "not fixed"


def _after(steps: int, summary: dict[str, Any]) -> str:
    """The time that a number of holds take, where tau has a unit."""
    return f" ({steps * summary['tau']:,.12g} {summary['units']['time']})" if "units" in summary else ""


def correction_text(correction: dict[str, Any]) -> str:
    period = f"{correction['every']} holds" if correction["every"] > 1 else "hold"
    return f"{', '.join(correction['checks'])} checked every {period}, at strength {correction['strength']:g}"


def _correction_lines(summary: dict[str, Any]) -> Lines:
    lines = [("Correction", correction_text(summary["correction"]))] if "correction" in summary else []
    if "flagged_tail" in summary:
        lines.append(("Flagged", f"{100 * summary['flagged_tail']:.3g}% of shots in a correction, over the tail"))
    if "encoded_fidelity" in summary:
        now, best = summary["encoded_fidelity"], summary["recoverable_fidelity"]
        lines.append(("Encoded", f"fidelity {now:.5g} at the end, and {best:.5g} after a perfect correction"))
    return lines


def _level_lines(summary: dict[str, Any]) -> Lines:
    lines, qudits = [], summary.get("levels_tail", [])
    for qudit in qudits:
        shares = ", ".join(f"|{level}⟩ {_share(share)}" for level, share in enumerate(qudit["populations"]))
        shares += ", …" * (qudit["levels"] > len(qudit["populations"]))
        mean = "the tail" + " and the lanes" * ("lanes" in summary)
        label = "Levels" + f", site {qudit['site']}" * bool(len(qudits) > 1 or qudit["site"])
        lines.append((label, f"{shares} (true populations, means over {mean})"))
    if "leakage_tail" in summary:
        text = f"{100 * summary['leakage_tail']:.3g}% of the tail's shots fell in unused states of the qubits that "
        lines.append(("Encoding", text + "encode the levels. Leakage into level 2 or above is not counted in this."))
    return lines


def _share(population: float) -> str:
    """With the digits to show how far from 1 a large population is."""
    return f"{population:.6g}" if population > 0.99 else f"{round(population, 15):.3g}"


def run_lines(summary: dict[str, Any]) -> Lines:
    stop = f" ({_STOPS[summary['stopped']]})" if summary["stopped"] in _STOPS else ""
    holds = summary.get("horizon")
    length = f"{summary['steps']} step{'s' * (summary['steps'] != 1)}" + f" on {holds} holds" * bool(holds)
    length += _after(holds or summary["steps"], summary)
    lines = [("Run", f"{summary['law']} on {summary['backend']}, seed {summary['seed']}, {length}{stop}")]
    if summary["jobs"]:
        reached = summary["steps_to_target"]
        arrival = "not reached" if reached is None else f"at step {reached}{_after(reached, summary) * (not holds)}"
        lines += [
            ("Verdict", f"{summary['verdict']}. {summary['advice']}"),
            ("Tail V", tail_text(summary)),
            ("To target", f"V < {summary['goal']:g} {arrival}"),
        ]
    if "infidelity_tail" in summary:
        lines.append(("Tail infidelity", f"{summary['infidelity_tail']:.3g}"))
    lines += _level_lines(summary)
    lines += _correction_lines(summary)
    lines += bias_lines(summary)
    if drift := summary.get("drift"):
        if fixed := [f"{term} = {rate_text(figures, summary)}" for term, figures in drift.items() if figures["fixed"]]:
            lines.append(("Drift", ", ".join(fixed)))
        if loose := [term for term, figures in drift.items() if not figures["fixed"]]:
            lines.append(("Not fixed", f"{', '.join(loose)}: the data leave {'these' if loose[1:] else 'it'} open"))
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
    seen = [{name: rate_text(each, summary) for name, each in seen_biases(lane).items()} for lane in lanes]
    names = [name for name in seen[0] if any(each[name] != "not learned" for each in seen)]
    terms = list(dict.fromkeys(term for lane in lanes for term, each in lane.get("drift", {}).items() if each["fixed"]))
    rows = [
        [
            str(lane["lane"]),
            ",".join(map(str, lane.get("qubits", []))),
            with_error(lane["V_tail"], lane["V_tail_error"]),
            *(biases[name] for name in names),
            *(_term(lane["drift"].get(term), summary) for term in terms),
            lane["verdict"],
        ]
        for lane, biases in zip(lanes, seen, strict=True)
    ]
    return {
        "Lanes": [
            [
                "lane",
                "qubits",
                f"{measure_word(summary['V_tail_of'])} tail V",
                *(f"bias {name}" for name in names),
                *terms,
                "verdict",
            ],
            *rows,
        ]
    }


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

"""A run's whole summary as labelled lines and tables of text."""

from qfd_qiskit.records.summary.schema import CorrectionSettings, LaneSummary, Outcome, RunSummary
from qfd_qiskit.records.verdict import STALLED, UNFINISHED
from qfd_qiskit.report import wide_text
from qfd_qiskit.report.energy_text import bit_string_rows, energy_lines, energy_text
from qfd_qiskit.report.estimate_text import estimate_lines, estimate_tables, lane_columns, tail_text
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like, round_to_error
from qfd_qiskit.report.usage_text import usage_text

STOP_REASONS = {
    "threshold": "V stayed below loop.stop_below",
    "shot budget": "the next job would exceed loop.max_shots",
    "QPU budget": "the next job could exceed a cap on QPU seconds or resource units",
    "complete": "no further job was needed",
    "caller": "stopped by the calling program",
    "interrupted": "interrupted",
    "failed": "ended by a failure",
    "unfinished": "unfinished",
}
MEANINGS_OF_V = {
    "infidelity": "the infidelity to the target",
    "energy": "the energy, scaled to run from 0 in the ground state to 1 in the highest state",
    "checks": "the mean failure rate of the target's checks",
    "observable": "the expectation value of the measured observable, which the loop minimises",
}


def true_or_measured(cost_column: str) -> str:
    return "true" if cost_column == "V_true" else "measured"


def _duration_text(steps: int, summary: RunSummary) -> str:
    """The duration of a number of holds, in parentheses, if tau has a unit."""
    return f" ({steps * summary['tau']:,.12g} {summary['units']['time']})" if "units" in summary else ""


def correction_text(correction: CorrectionSettings) -> str:
    period = f"{correction['every']} holds" if correction["every"] > 1 else "hold"
    checks = ", ".join(correction["checks"])
    strength = correction["strength"]
    return f"measures {checks} every {period} with strength {strength:g}, and corrects any error that it finds"


def correction_lines(summary: RunSummary) -> Lines:
    lines = []
    if "correction" in summary:
        lines.append(("Correction", correction_text(summary["correction"])))
    if "flagged_tail" in summary:
        share = round_like(100 * summary["flagged_tail"], None, 2)
        lines.append(("Flagged", f"each correction found an error in {share}% of the shots, on average over the tail"))
    if "encoded_fidelity" in summary:
        encoded = summary["encoded_fidelity"]
        recoverable = summary["recoverable_fidelity"]
        text = f"final fidelity {encoded:.5g}, which one more perfect correction would make {recoverable:.5g}"
        lines.append(("Encoded state", text))
    return lines


def level_lines(summary: RunSummary) -> Lines:
    lines = []
    qudits = summary.get("levels_tail", [])
    for qudit in qudits:
        populations = ", ".join(
            f"|{level}⟩ {_population_text(population)}" for level, population in enumerate(qudit["populations"])
        )
        if qudit["levels"] > len(qudit["populations"]):
            populations += ", …"
        mean = "the tail and the lanes" if "lanes" in summary else "the tail"
        label = f"Levels, site {qudit['site']}" if len(qudits) > 1 or qudit["site"] else "Levels"
        lines.append((label, f"{populations} (true populations, means over {mean})"))
    if summary.get("leakage_tail"):
        text = (
            f"{100 * summary['leakage_tail']:.3g}% of the tail's shots gave a bit string that encodes no level. This "
            "is an error of the encoding in qubits, and is separate from leakage into level 2 or above."
        )
        lines.append(("Encoding", text))
    return lines


def _population_text(population: float) -> str:
    """A population, with enough digits to show how far a large one is from 1."""
    return f"{population:.6g}" if population > 0.99 else f"{round(population, 15):.3g}"


def verdict_text(entry: Outcome) -> str:
    return UNFINISHED if entry.get("still_converging") else entry["verdict"]


def _goal_text(summary: RunSummary) -> str:
    reached = summary["steps_to_target"]
    goal = f"V < {summary['goal']:g}"
    if reached is None:
        return f"{goal} was not reached in at least one lane" if "lanes" in summary else f"{goal} was not reached"
    text = f"{goal} was first reached at step {reached}"
    if "horizon" not in summary:
        text += _duration_text(reached, summary)
    if "lanes" in summary:
        text += " in the slowest lane"
    if 2 * reached < summary["steps"] and summary["V_tail"] >= summary["goal"]:
        text += ", but V rose again"
    return text


def _final_state_lines(summary: RunSummary) -> Lines:
    if "bloch_tail" not in summary:
        return []
    vector = ", ".join(f"{component:z.3f}" for component in summary["bloch_tail"])
    return [("Final state", f"true Bloch vector ({vector}), averaged over the same steps")]


def stop_text(summary: RunSummary) -> str:
    return f" ({STOP_REASONS[summary['stopped']]})" if summary["stopped"] in STOP_REASONS else ""


def closing_lines(summary: RunSummary) -> Lines:
    """What a run spent, and its notes."""
    jobs = counted(summary["jobs"], "job")
    shots = summary["shots_total"]
    spent = f"{jobs}, {shots:,} shots" if shots or not summary["jobs"] else f"{jobs} with exact V, so no shots"
    if "qpu_seconds" in summary:
        spent += f", {usage_text(summary)}"
    return [("Spent", spent), *(("Note", note) for note in summary["notes"])]


def _run_line(summary: RunSummary) -> tuple[str, str]:
    holds = summary.get("horizon")
    length = counted(summary["steps"], "step")
    if holds:
        length += f" to optimise a sequence of {counted(holds, 'hold')}"
    length += _duration_text(holds or summary["steps"], summary) + stop_text(summary)
    return "Run", f"{summary['law']} law on {summary['backend']}, seed {summary['seed']}, {length}"


def wide_lines(summary: RunSummary) -> Lines:
    if not summary["jobs"]:
        return [_run_line(summary), *closing_lines(summary)]
    lines = [("Verdict", f"{verdict_text(summary)}. {summary['advice']}"), *wide_text.result_lines(summary)]
    lines += [("Goal", _goal_text(summary)), *wide_text.method_lines(summary)]
    if "layout" in summary:
        lines.append(("Qubits", ", ".join(map(str, summary["layout"][0]))))
    return [*lines, _run_line(summary), *closing_lines(summary)]


def run_lines(summary: RunSummary) -> Lines:
    lines = [_run_line(summary)]
    if summary["jobs"]:
        is_above = summary["V_tail"] >= summary["goal"] and summary.get("verdict_of") == summary["V_tail_of"]
        verdict = verdict_text(summary)
        if verdict == STALLED and is_above:
            verdict += " above the goal"
        lines += [
            ("Cost V", MEANINGS_OF_V[summary["V_is"]]),
            ("Verdict", f"{verdict}. {summary['advice']}"),
            ("Goal", _goal_text(summary)),
            ("Tail V", tail_text(summary)),
            *_final_state_lines(summary),
        ]
    if "energy" in summary:
        lines += energy_lines(summary)
    elif "infidelity_tail" in summary:
        lines.append(("Tail infidelity", f"{summary['infidelity_tail']:.3g} true"))
    lines += level_lines(summary) + correction_lines(summary) + estimate_lines(summary)
    if "layout" in summary and "lanes" not in summary:
        lines.append(("Qubits", ", ".join(map(str, summary["layout"][0]))))
    return lines + closing_lines(summary)


def run_tables(summary: RunSummary) -> Tables:
    return bit_string_rows(summary) | _lane_tables(summary) | estimate_tables(summary)


def _lane_row(lane: LaneSummary, estimates: list[str], summary: RunSummary) -> list[str]:
    row = [str(lane["lane"])]
    if "qubits" in lane:
        row.append(",".join(map(str, lane["qubits"])))
    row.append(round_to_error(lane["V_tail"], lane["V_tail_error"], 3))
    if "energy" in summary:
        row.append(energy_text(lane["energy"], summary))
    return [*row, *estimates, verdict_text(lane)]


def _lane_tables(summary: RunSummary) -> Tables:
    if "lanes" not in summary:
        return {}
    lanes = summary["lanes"]
    headings, *estimates = lane_columns(summary)
    header = ["lane"]
    if "qubits" in lanes[0]:
        header.append("qubits")
    header.append(f"{true_or_measured(summary['V_tail_of'])} tail V")
    if "energy" in summary:
        header.append("measured energy")
    header += [*headings, "verdict"]
    rows = [_lane_row(lane, cells, summary) for lane, cells in zip(lanes, estimates, strict=True)]
    return {"Lanes (independent loops that share each job)": [header, *rows]}

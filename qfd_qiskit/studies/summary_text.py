"""A study's summary as labelled lines and tables of text."""

from typing import Any

from qfd_qiskit.experiment.units import SECONDS, best_unit
from qfd_qiskit.report.summary_text import Lines, Tables, true_or_measured
from qfd_qiskit.studies.analysis import RATIO, to_si
from qfd_qiskit.studies.calibration import DETUNING_ERROR

_METRICS = {
    "V_tail": "{} tail V",
    "V_max": "highest {} V in the tail",
    "gain_final": "final gain",
    DETUNING_ERROR: "error of the detuning in Hz",
    RATIO: "{} final approximation ratio",
}


def metric_label(metric: str, cost_column: str) -> str:
    """A metric's label, which says whether its V is true or measured."""
    return _METRICS[metric].format(true_or_measured(cost_column))


def value_text(value: Any) -> str:
    seconds, unit = to_si(value)
    if unit == "s" and value.endswith(" s"):  # t1, t2 and hold_time are stored in seconds
        return f"{seconds / SECONDS[unit := best_unit(seconds, SECONDS)]:.6g} {unit}"
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def study_lines(summary: dict[str, Any]) -> Lines:
    size = f"{len(summary['points'])} points × {summary['repeats']:,} repeats"
    lines = [("Study", f"{size} on {summary['backend']}, seed {summary['seed']}")]
    if summary["rows"] < summary["rows_planned"]:
        lines.append(("Unfinished", f"{summary['rows']:,} of {summary['rows_planned']:,} repeats are done"))
    if summary["repeats"] < 6:  # 5 repeats all lie on one side of the median with a probability above 5%
        lines.append(("Note", "With fewer than 6 repeats, the intervals have less than 95% coverage."))
    if summary["V_tail_of"] != "V_true":
        lines.append(("Note", "This backend does not know the true V, so V is the measured one, with readout error."))
    return lines


def study_tables(summary: dict[str, Any]) -> Tables:
    keys, reach, cost_column = summary["keys"], summary["reach"], summary["V_tail_of"]
    metric, tail = metric_label(summary["metric"], cost_column), metric_label("V_tail", cost_column)

    def table(rows: list[dict[str, Any]], header: list[str], cells: Any) -> list[list[str]]:
        used = [key for key in keys if any(row.get(key) is not None for row in rows)]
        return [used + header] + [[value_text(row.get(key)) for key in used] + cells(row) for row in rows]

    tables = {
        "The error of the detuning, over the repeats that resolved it": table(
            [row for row in summary["points"] if DETUNING_ERROR in row],
            ["resolved", "median error, Hz"],
            lambda row: [
                f"{row['resolved']:.0%}",
                "" if row[DETUNING_ERROR] is None else f"{row[DETUNING_ERROR]:,.0f}",
            ],
        ),
        f"The {metric}, with 95% intervals": table(
            [row for row in summary["points"] if row["median"] is not None],
            ["median", "interval", "10% to 90%", f"{tail} < {reach:g}"],
            lambda row: [
                f"{row['median']:.3g}",
                f"{row['median_low']:.3g} to {row['median_high']:.3g}",
                f"{row['q10']:.3g} to {row['q90']:.3g}",
                f"{row['success']:.1%}",
            ],
        ),
        f"Scaling of the median {metric}": table(
            summary["exponents"],
            ["against", "exponent", "interval"],
            lambda row: [row["against"], f"{row['exponent']:.3f}", f"{row['low']:.3f} to {row['high']:.3f}"],
        ),
        f"Fewest shots for {tail} < {reach:g} with probability {summary['probability']:g}": table(
            summary["fewest_shots"],
            ["shots", "interpolated"],
            lambda row: [value_text(row["shots"]) or "none in the grid", value_text(row["estimate"])],
        ),
        "Failed points": table(summary["failures"], ["cause"], lambda row: [row["message"]]),
    }
    return {title: rows for title, rows in tables.items() if len(rows) > 1}

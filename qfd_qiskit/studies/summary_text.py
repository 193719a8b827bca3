"""A study's summary as labelled lines and tables of text."""

import math
from typing import Any

from qfd_qiskit.experiment.units import SECONDS, best_unit
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like
from qfd_qiskit.report.summary_text import true_or_measured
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


def _rounded(value: float, half_width: float) -> str:
    """A value down to the leading digit of an interval's half-width, with two to five significant digits."""
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(half_width)) + 1 if value and half_width else 3
    digits = min(max(digits, 2), 5)
    return f"{value:#.{digits}g}" if 0 < abs(value) < 1 else round_like(value, None, digits)


def _point_cells(row: dict[str, Any]) -> list[str]:
    values = [row[name] for name in ("median", "median_low", "median_high", "q10", "q90")]
    median, low, high, q10, q90 = (_rounded(each, (values[2] - values[1]) / 2) for each in values)
    return [median, f"{low} to {high}", f"{q10} to {q90}", f"{100 * row['success']:.3g}%"]


def _exponent_cells(row: dict[str, Any]) -> list[str]:
    decimals = 2 if row["high"] - row["low"] >= 0.04 else 3
    exponent, low, high = (f"{row[name]:z.{decimals}f}" for name in ("exponent", "low", "high"))
    return [row["against"], exponent, f"{low} to {high}"]


def _is_calibration(summary: dict[str, Any]) -> bool:
    """A calibration's V is no measure of its success."""
    return any(DETUNING_ERROR in row for row in summary["points"])


def study_lines(summary: dict[str, Any]) -> Lines:
    size = f"{counted(len(summary['points']), 'grid point')} × {counted(summary['repeats'], 'repeat')}"
    lines = [("Study", f"{size} on {summary['backend']}, seed {summary['seed']}")]
    if not _is_calibration(summary):
        lines.append(("Tail V", "the mean of the cost V over the second half of one run"))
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
        f"The {metric} over the repeats": table(
            [row for row in summary["points"] if row["median"] is not None],
            ["median", "95% interval", "10% to 90% quantiles", f"{tail} < {reach:g}"],
            _point_cells,
        ),
        f"Power-law fit of the median {metric}": table(
            summary["exponents"],
            ["against", "exponent", "95% interval"],
            _exponent_cells,
        ),
        f"Fewest shots per circuit for {tail} < {reach:g} with probability {summary['probability']:g}": table(
            summary["fewest_shots"],
            ["shots", "interpolated"],
            lambda row: [value_text(row["shots"]) or "none in the grid", value_text(row["estimate"])],
        ),
        "Failed points": table(summary["failures"], ["cause"], lambda row: [row["message"]]),
    }
    if _is_calibration(summary):
        tables = {title: rows for title, rows in tables.items() if tail not in title}
        if rows := tables.get(title := f"The {metric} over the repeats"):
            tables[title] = [row[:-1] for row in rows]
    return {title: rows for title, rows in tables.items() if len(rows) > 1}

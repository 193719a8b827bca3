"""A study's summary as labelled lines and tables of text."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from qfd_qiskit.experiment.units import SECONDS, best_unit
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like
from qfd_qiskit.report.summary_text import MEANINGS_OF_V, true_or_measured
from qfd_qiskit.studies.analysis import RATIO, SHOTS, is_positive_quantity, to_si
from qfd_qiskit.studies.calibration import DETUNING_ERROR
from qfd_qiskit.studies.summary import ExponentRow, PointRow, ShotsRow, StudySummary, Trend

_Row = TypeVar("_Row", bound=Mapping[str, object])


class _TrendText(NamedTuple):
    cell: str  # in the table
    advice: str


_METRICS = {
    "V_tail": "{} tail V",
    "V_max": "highest {} V in the tail",
    "gain_final": "final gain",
    DETUNING_ERROR: "error of the detuning in Hz",
    RATIO: "{} final approximation ratio",
}
_TRENDS: dict[Trend, _TrendText] = {  # of V at the most shots, where those are not enough
    "falling": _TrendText(
        "still falling; about {:,} may do",
        "V is still falling at the most shots. Add more to the grid. The estimate assumes that this trend continues.",
    ),
    "flat": _TrendText(
        "V has flattened",
        "Where V has flattened, more shots will not help. Run `qfd check` on the experiment to look for the limit, "
        "such as dissipation, missing controls or too few steps.",
    ),
    "median flat": _TrendText(
        "the median V has flattened",
        "Where the median V has flattened, more shots can help only the worst runs. Run `qfd check` on the experiment "
        "to look for the limit, such as dissipation, missing controls or too few steps.",
    ),
    "unclear": _TrendText(
        "trend unclear",
        "The data do not show whether more shots would help. Add repeats and higher numbers of shots, and run "
        "`qfd check` on the experiment to look for other limits.",
    ),
}


def metric_label(metric: str, cost_column: str) -> str:
    """A metric's label, which says whether its V is true or measured."""
    return _METRICS[metric].format(true_or_measured(cost_column))


def value_text(value: Any) -> str:
    seconds, unit = to_si(value)
    if unit == "s" and value.endswith(" s"):  # t1, t2 and hold_time are stored in seconds
        unit = best_unit(seconds, SECONDS)
        return f"{seconds / SECONDS[unit]:.6g} {unit}"
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _rounded(value: float, half_width: float) -> str:
    """A value down to the leading digit of an interval's half-width, with two to five significant digits."""
    digits = 3
    if value and half_width:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(half_width)) + 1
    digits = min(max(digits, 2), 5)
    return f"{value:#.{digits}g}" if 0 < abs(value) < 1 else round_like(value, None, digits)


def _point_cells(row: PointRow) -> list[str]:
    rounded = partial(_rounded, half_width=(row["median_high"] - row["median_low"]) / 2)
    return [
        rounded(row["median"]),
        f"{rounded(row['median_low'])} to {rounded(row['median_high'])}",
        f"{rounded(row['q10'])} to {rounded(row['q90'])}",
        f"{100 * row['success']:.3g}%",
    ]


def _calibration_cells(row: PointRow) -> list[str]:
    error = row[DETUNING_ERROR]
    return [f"{row['resolved']:.0%}", "" if error is None else f"{error:,.0f}"]


def _exponent_cells(row: ExponentRow) -> list[str]:
    style = "z.2f" if row["high"] - row["low"] >= 0.04 else "z.3f"
    remark = ""
    if row["curved"]:
        remark = f"not a power law: the slope goes from {row['first_slope']:z.2f} to {row['last_slope']:z.2f}"
    return [row["against"], f"{row['exponent']:{style}}", f"{row['low']:{style}} to {row['high']:{style}}", remark]


def _shots_cells(row: ShotsRow, lowest: object) -> list[str]:
    if row["trend"] is not None:  # no number of shots in the grid is enough
        return ["none", _TRENDS[row["trend"]].cell.format(row["extrapolated"])]
    estimate = f"at most {lowest}" if row["shots"] == lowest else f"{row['estimate']}, interpolated"
    return [str(row["shots"]), estimate]


def _is_calibration(summary: StudySummary) -> bool:
    """A calibration's V is no measure of its success."""
    return any(DETUNING_ERROR in row for row in summary["points"])


def study_lines(summary: StudySummary) -> Lines:
    size = f"{counted(len(summary['points']), 'grid point')} × {counted(summary['repeats'], 'repeat')}"
    lines = [("Study", f"{size} on {summary['backend']}, seed {summary['seed']}")]
    if not _is_calibration(summary):
        lines.append(("Cost V", MEANINGS_OF_V[summary["V_is"]]))
        lines.append(("Tail V", "the mean of V over the second half of one run"))
        trends = {row["trend"] for row in summary["fewest_shots"]}
        lines += [("Shots", text.advice) for trend, text in _TRENDS.items() if trend in trends]
    if summary["rows"] < summary["rows_planned"]:
        lines.append(("Unfinished", f"{summary['rows']:,} of {summary['rows_planned']:,} repeats are done"))
    if summary["repeats"] < 6:  # 5 repeats all lie on one side of the median with a probability above 5%
        lines.append(("Note", "With fewer than 6 repeats, the intervals have less than 95% coverage."))
    if summary["V_tail_of"] != "V_true":
        lines.append(("Note", "This backend does not know the true V, so V is the measured one, with readout error."))
    return lines + [("Note", note) for note in summary.get("notes", [])]


def study_tables(summary: StudySummary) -> Tables:
    keys = summary["keys"]
    reach = summary["reach"]
    cost_column = summary["V_tail_of"]
    metric = metric_label(summary["metric"], cost_column)
    tail = metric_label("V_tail", cost_column)

    def table(rows: Sequence[_Row], header: list[str], cells: Callable[[_Row], list[str]]) -> list[list[str]]:
        used = [key for key in keys if any(row.get(key) is not None for row in rows)]
        body = [[value_text(row.get(key)) for key in used] + cells(row) for row in rows]
        lines = [used + header, *body]
        if header[-1] == "remark" and not any(line[-1] for line in body):
            return [line[:-1] for line in lines]
        return lines

    shot_counts: list[Any] = [row.get(SHOTS) for row in summary["points"]]
    lowest = min(filter(is_positive_quantity, shot_counts), default=None)
    quantiles_title = f"The {metric} over the repeats"

    tables = {
        "The error of the detuning, over the repeats that resolved it": table(
            [row for row in summary["points"] if DETUNING_ERROR in row],
            ["resolved", "median error, Hz"],
            _calibration_cells,
        ),
        quantiles_title: table(
            [row for row in summary["points"] if row["median"] is not None],
            ["median", "95% interval", "10% to 90% quantiles", f"{tail} < {reach:g}"],
            _point_cells,
        ),
        f"Power-law fit of the median {metric}": table(
            summary["exponents"],
            ["against", "exponent", "95% interval", "remark"],
            _exponent_cells,
        ),
        f"Fewest shots per circuit for {tail} < {reach:g} with probability {summary['probability']:g}": table(
            summary["fewest_shots"],
            ["in the grid", "estimate"],
            lambda row: _shots_cells(row, lowest),
        ),
        "Failed points": table(summary["failures"], ["cause"], lambda row: [row["message"]]),
    }
    if _is_calibration(summary):
        tables = {title: rows for title, rows in tables.items() if tail not in title}
        if quantiles_title in tables:  # without the column on success
            tables[quantiles_title] = [row[:-1] for row in tables[quantiles_title]]
    return {title: rows for title, rows in tables.items() if len(rows) > 1}

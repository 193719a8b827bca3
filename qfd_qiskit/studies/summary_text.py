"""A study's whole summary as labelled lines and tables of text."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like
from qfd_qiskit.report.summary_text import MEANINGS_OF_V
from qfd_qiskit.studies.calibration import DETUNING_ERROR
from qfd_qiskit.studies.labels import short_key, value_text
from qfd_qiskit.studies.subject import Terms
from qfd_qiskit.studies.summary import ExponentRow, PointRow, ShotsRow, StudySummary, UnequalBudgets
from qfd_qiskit.studies.verdict import (
    TRENDS,
    goal_text,
    is_calibration,
    median_interval,
    rounded,
    shots_estimate,
    shots_interval,
)

_Row = TypeVar("_Row", bound=Mapping[str, object])
_FEWEST_REPEATS = 6  # 5 repeats all lie on one side of the median with a probability above 5%


def _exponent_cells(row: ExponentRow) -> list[str]:
    style = "z.2f" if row["high"] - row["low"] >= 0.04 else "z.3f"
    remark = ""
    if row["curved"]:
        remark = f"not a power law: the slope goes from {row['first_slope']:z.2f} to {row['last_slope']:z.2f}"
    return [f"{row['exponent']:{style}}", f"{row['low']:{style}} to {row['high']:{style}}", remark]


def _calibration_cells(row: PointRow) -> list[str]:
    error = row[DETUNING_ERROR]
    return [f"{row['resolved']:.0%}", "" if error is None else f"{error:,.0f}"]


def _budgets_text(budgets: UnequalBudgets) -> str:
    advice = "raise steps, so that all reach max_shots" if budgets["capped"] else "set max_shots to make them equal"
    return f"unequal, from {budgets['fewest']:,} to {budgets['most']:,} shots per repeat; {advice}"


class StudyText:
    """The parts of the summary."""

    def __init__(self, summary: StudySummary, terms: Terms) -> None:
        self._summary = summary
        self._terms = terms
        self._metric = terms.labels[terms.metric]
        self._other_keys = [key for key in summary["keys"] if key != terms.shots_key]
        self._shows_cost = not is_calibration(summary)
        self.shows_metric = self._shows_cost or terms.metric not in ("V_tail", "V_max")

    def main_exponents(self) -> list[ExponentRow]:
        """Those against the shots, if the shots are varied."""
        rows = self._summary["exponents"] if self.shows_metric else []
        return [row for row in rows if self._terms.shots_key in (None, row["against"])]

    def lines(self) -> Lines:
        summary = self._summary
        lines = [("Verdict", summary["verdict"])]
        exponents = self.main_exponents()
        if len(exponents) == 1:
            exponent, interval, remark = _exponent_cells(exponents[0])
            text = f"{exponent} (95% interval {interval}) of the median against {short_key(exponents[0]['against'])}"
            lines.append(("Exponent", f"{text}; {remark}" if remark else text))
        if summary["unequal_budgets"]:
            lines.append(("Budgets", _budgets_text(summary["unequal_budgets"])))
        if summary["rows"] < summary["rows_planned"]:
            lines.append(("Unfinished", f"{summary['rows']:,} of {summary['rows_planned']:,} repeats are done"))
        size = f"{counted(len(summary['points']), 'grid point')} × {counted(summary['repeats'], 'repeat')}"
        size += f" on {summary['backend']}, seed {summary['seed']}"
        if summary["repeats"] < _FEWEST_REPEATS:
            size += "; too few for the intervals to reach 95%"
        lines.append(("Study", size))
        if "V_is" in summary and self._shows_cost:
            lines.append(("Cost V", f"{MEANINGS_OF_V[summary['V_is']]}; the tail is the second half of a run"))
        if summary.get("V_tail_of") == "V_hat":
            lines.append(("Note", "On this backend V is the measured one, with readout error."))
        return lines + [("Note", note) for note in summary.get("notes", [])]

    def advice(self) -> Lines:
        trends = {row["trend"] for row in self._summary["fewest_shots"]} if self._shows_cost else set()
        lines = [("Shots", text.advice) for trend, text in TRENDS.items() if trend in trends]
        if self._terms.advice and trends - {None, "falling"}:
            lines.append(("Advice", self._terms.advice))
        return lines

    def _table(
        self, rows: Sequence[_Row], header: list[str], cells: Callable[[_Row], list[str]], of_curves: bool = False
    ) -> list[list[str]]:
        """With the rows' keys, and without the columns that are empty. A curve has every number of shots."""
        keys = self._other_keys if of_curves else self._summary["keys"]
        body = [[value_text(row.get(key)) for key in keys] + cells(row) for row in rows]
        header = [*map(short_key, keys), *header]
        used = [index for index in range(len(header)) if any(line[index] for line in body)]
        return [[line[index] for index in used] for line in (header, *body)]

    def _point_cells(self, row: PointRow) -> list[str]:
        further: dict[str, Any] = dict(row)
        qpu_seconds = row.get("qpu_seconds")
        return [
            rounded(row["median"], row),
            median_interval(row),
            *("" if further[name] is None else f"{further[name]:#.3g}" for name in self._terms.beside),
            f"{rounded(row['q10'], row)} to {rounded(row['q90'], row)}",
            f"{100 * row['success']:.3g}%" if self._shows_cost else "",
            f"{row['shots_total']:,.0f}",
            "" if qpu_seconds is None else round_like(qpu_seconds, None, 3),
        ]

    def points(self) -> Tables:
        summary = self._summary
        terms = self._terms
        calibrated = [row for row in summary["points"] if DETUNING_ERROR in row]
        measured = [row for row in summary["points"] if row["median"] is not None and self.shows_metric]
        header = ["median", "95% interval", *(terms.labels[name] for name in terms.beside), "10% to 90% quantiles"]
        header += [f"{terms.labels[terms.cost]} < {summary['reach']:g}", "shots spent", "QPU seconds"]
        return {
            "The error of the detuning, over the repeats that resolved it": self._table(
                calibrated, ["resolved", "median error, Hz"], _calibration_cells
            ),
            f"The {self._metric} over the repeats": self._table(measured, header, self._point_cells),
        }

    def _exponent_table(self, rows: list[ExponentRow]) -> Tables:
        header = ["against", "exponent", "95% interval", "remark"]
        table = self._table(rows, header, lambda row: [short_key(row["against"]), *_exponent_cells(row)])
        return {f"Power-law fit of the median {self._metric}": table}

    def _shots_cells(self, row: ShotsRow) -> list[str]:
        if row["trend"] is not None:  # no number of shots in the grid is enough
            return ["none", TRENDS[row["trend"]].cell.format(row["extrapolated"]), ""]
        estimate = shots_estimate(row, self._summary, self._terms)
        return [f"{row['shots']:,}", estimate, shots_interval(row, self._summary, self._terms)]

    def _shots_title(self) -> str:
        return f"Fewest {self._terms.shots_label} for {goal_text(self._summary, self._terms)}"

    def fits(self) -> Tables:
        tables = self._exponent_table(self._summary["exponents"] if self.shows_metric else [])
        if self._shows_cost:
            header = ["in the grid", "estimate", "95% interval"]
            rows = self._summary["fewest_shots"]
            tables[self._shots_title()] = self._table(rows, header, self._shots_cells, of_curves=True)
        return tables

    def failures(self) -> Tables:
        return {"Failed points": self._table(self._summary["failures"], ["cause"], lambda row: [row["message"]])}


def _with_rows(tables: Tables) -> Tables:
    return {title: rows for title, rows in tables.items() if len(rows) > 1}


def full_text(summary: StudySummary, terms: Terms) -> tuple[Lines, Tables]:
    text = StudyText(summary, terms)
    return text.lines() + text.advice(), _with_rows(text.points() | text.fits() | text.failures())

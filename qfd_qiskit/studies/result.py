"""A study's result."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from qfd_qiskit.errors import InputError, as_sentence, format_value, suggest
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.jobs.result import BaseResult
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.records.summary.build import cost_kind
from qfd_qiskit.report.brief import Brief
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.studies import analysis, comparison, quantities, summary_text
from qfd_qiskit.studies.brief import study_brief
from qfd_qiskit.studies.grid import point_key, table_value
from qfd_qiskit.studies.log import StudyLog
from qfd_qiskit.studies.run_subject import RunSubject
from qfd_qiskit.studies.subject import Terms
from qfd_qiskit.studies.summary import StudySummary
from qfd_qiskit.studies.task import QPU_SECONDS, SHOTS_SPENT
from qfd_qiskit.studies.verdict import starts_below_reach, verdict_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _json_value(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _json_rows(frame: pd.DataFrame) -> list[Any]:
    """The rows as dicts of JSON values. Their keys are those of the row type from which the frame was built."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{str(name): _json_value(value) for name, value in row.items()} for row in rows]


class StudyResult(BaseResult):
    """The repeats of a study, with their statistics and figures.

    ``study``, ``resume_study`` and ``load_study`` return one. It prints as a summary, and as tables in a notebook.

    Attributes:
        results: A ``DataFrame`` with a row for each finished repeat, as in results.csv. Its columns are the varied
            keys, ``repeat``, ``V_tail``, ``steps_to_target``, ``shots_total``, ``V_max`` and ``gain_final``. With
            ``observable.hamiltonian`` it also has ``energy_final`` and ``approximation_ratio``, at the last step. A
            calibration adds ``detuning_error_hz``, ``sigma_detuning_hz`` and for pairs ``zz_error_hz``, which are NaN
            where a repeat is not resolved. ``V_hat_tail`` or ``V_true_tail`` is the measured or true V beside
            ``V_tail``. A steering or a tuning has ``V_true``, ``V_hat`` and ``V_initial``, among others.
        failures: A ``DataFrame`` with a row for each point that failed: the varied keys and a ``message``.
        keys: The varied keys.
        experiment: The study's ``Experiment``, with its seed and its [study] table, or None if it is not of runs.
        folder: The study's folder, or None if it has none.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.study("qubit", {"loop.shots": [64, 256]}, repeats=3, steps=5, workers=1)
        >>> result.keys, result.points["repeats"].tolist(), len(result.failures)
        (['loop.shots'], [3, 3], 0)
    """

    def __init__(self, log: StudyLog, folder: Path | None) -> None:
        super().__init__(log.header, folder, Journal(folder).position() if folder else None)
        subject = log.subject
        self.experiment: Experiment | None = subject.experiment if isinstance(subject, RunSubject) else None
        self.keys = list(subject.grid)
        rows = log.frame()
        self.results = quantities.with_ordered_keys(rows, self.keys)
        self._rows = quantities.in_order(rows, self.keys)
        failed = [
            {key: table_value(value) for key, value in point.items()} | {"message": log.failures[point_key(point)]}
            for point in log.points()
            if point_key(point) in log.failures and len(log.missing(point))
        ]
        self.failures = quantities.with_ordered_keys(pd.DataFrame(failed, columns=[*self.keys, "message"]), self.keys)
        self._log = log
        self._settings = subject.settings
        self._cost_column = "V_hat" if log.cost_columns == {"V_hat"} else "V_true"
        self._terms = subject.terms(rows, self._cost_column)

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each point, as in points.csv, in increasing order of each numeric key.

        It has the ``median``, ``q10`` and ``q90`` of ``study.metric``, and the fraction ``success`` of repeats with
        tail V below ``study.reach``. Each has a 95% interval in the columns ending in ``_low`` and ``_high``, which is
        NaN for ``q10`` and ``q90`` with fewer than 29 repeats. ``steps_to_target``, ``shots_total`` and the rest
        are medians. In a study of a steering or a tuning, it is the metric that must be below ``study.reach``.
        """
        return quantities.with_ordered_keys(self._points, self.keys)

    @cached_property
    def _points(self) -> pd.DataFrame:
        terms = self._terms
        medians = tuple(name for name in (SHOTS_SPENT, QPU_SECONDS, *terms.beside) if name in self._rows)
        return analysis.by_point(self._rows, self.keys, terms.metric, self._settings.reach, terms.cost, medians)

    @cached_property
    def exponents(self) -> pd.DataFrame:
        """The power law median ∝ key^``exponent`` of ``study.metric``, for each numeric key with the others fixed.

        The column ``against`` names the key, and ``low`` and ``high`` are the exponent's 95% bootstrap interval.
        ``first_slope`` and ``last_slope`` are the exponents between the two lowest and the two highest values.
        ``curved`` is true if they clearly differ, so that no one power law describes the data.
        """
        table = analysis.exponents(self._rows, self.keys, self._terms.metric, self._terms.paired)
        return quantities.with_ordered_keys(table, self.keys)

    def fewest_shots(self, reach: float | None = None, probability: float | None = None) -> pd.DataFrame:
        """The fewest shots that give a tail V, or a steering's or tuning's metric, below ``reach`` often enough.

        Args:
            reach: The tail V below which a repeat is a success. The default is ``study.reach``.
            probability: The required fraction of successes. The default is ``study.probability``.

        Returns:
            A row for each combination of the other varied keys. ``shots`` is the lowest value in the grid that is
                enough, as are all higher ones, and ``estimate`` interpolates between it and the next lower value. Both
                are missing if there is no such value. ``trend`` is then "falling", "flat", "median flat" or "unclear",
                for V at the most shots, and ``extrapolated`` is the number of shots at which a falling V would do.
                ``low`` and ``high`` are the estimate's 95% interval. Each is missing if it is outside the grid, and
                both with too few repeats: 29 for a probability of 0.9, and 5 for 0.5.

        Raises:
            InputError: If the study varies neither the shots nor ``max_shots``, or an argument is out of range.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> result = qfd.study("qubit", {"loop.shots": [1024, 4096]}, repeats=3, steps=20, workers=1)
            >>> result.fewest_shots(reach=0.5)["shots"].tolist()
            [1024]
        """
        terms = self._terms
        if terms.shots_key is None:
            raise InputError(f"fewest_shots needs a study that varies {terms.budget_keys[1]} or {terms.budget_keys[0]}")
        read_reach = fields.positive if self.experiment else fields.real
        with errors_for_key("study.reach"):
            limit = self._settings.reach if reach is None else read_reach(plain_value(reach))
        with errors_for_key("study.probability"):
            share = (
                self._settings.probability if probability is None else fields.between(0, 1)(plain_value(probability))
            )
        table = analysis.fewest_shots(self._rows, self.keys, limit, share, terms.shots_key, terms.cost, terms.paired)
        return quantities.with_ordered_keys(table, self.keys)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json: the settings, and the points, exponents, fewest shots and failures as lists."""
        return cast(dict[str, Any], self._summary)

    def _notes(self, summary: StudySummary) -> list[str]:
        notes = self._log.subject.notes() + comparison.chip_notes(self._log.subject.grid)
        if self._terms.note:
            notes.append(self._terms.note)
        if len(self._log.cost_columns) > 1:
            notes.append(
                "V is true on some backends and measured on others. Compare them by V_true_tail or V_hat_tail."
            )
        if len(self.results) and self._terms.metric != self._settings.metric:
            notes.append(f"No repeat has {self._settings.metric} here, so the metric is {self._terms.metric}.")
        if unspent := comparison.unspent_note(self._points, self._terms.shots_key):
            notes.append(unspent)
        if self._terms.shots_key and starts_below_reach(summary, self._terms):
            notes.append("The initial V is already below study.reach, so lower that to find the shots needed.")
        return notes + [as_sentence(message) for message in sorted(self._log.warnings)]

    @cached_property
    def _summary(self) -> StudySummary:
        subject = self._log.subject
        settings = self._settings
        terms = self._terms
        backends = subject.grid.get("backend") or subject.grid.get("loop.backend") or [subject.backend]
        summary: StudySummary = {
            "title": subject.title,
            "kind": subject.kind,
            "verdict": "",
            "backend": ", ".join(map(str, backends)),
            "seed": subject.seed,
            "keys": self.keys,
            "repeats": settings.repeats,
            "rows": len(self.results),
            "rows_planned": settings.repeats * len(self._log.points()),
            "metric": terms.metric,
            "reach": settings.reach,
            "probability": settings.probability,
            "points": _json_rows(self.points),
            "exponents": _json_rows(self.exponents),
            "fewest_shots": _json_rows(self.fewest_shots()) if terms.shots_key else [],
            "failures": _json_rows(self.failures),
            "unequal_budgets": comparison.unequal_budgets(self._points, self.keys, terms, subject.is_capped()),
        }
        if self.experiment:
            summary["V_is"] = cost_kind(self.experiment)
            summary["V_tail_of"] = self._cost_column
        if notes := self._notes(summary):
            summary["notes"] = notes
        summary["verdict"] = verdict_of(summary, terms, self._rows)
        return summary

    def figures(self) -> dict[str, Figure]:
        """Draw every figure that applies to this study.

        Returns:
            The Matplotlib figures by name: "curves" and "success" if any key is varied, and also "heatmap" if exactly
                two are. "shots_spent" and "qpu_seconds" draw the metric against what was spent, where the grid's axis
                does not show that. Each figure's ``get_label()`` is its caption.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> list(qfd.study("qubit", {"loop.shots": [64, 256]}, repeats=3, steps=5, workers=1).figures())
            ['curves', 'success']
        """
        figures = self._all_figures()
        if not comparison.spending_needs_a_figure(self._points, self._terms):
            figures.pop("shots_spent", None)
        return figures

    def _all_figures(self) -> dict[str, Figure]:
        from qfd_qiskit.studies.figures import study_figures

        return study_figures(self._points, self.keys, self._terms, self._settings.reach, self.experiment)

    def plot(self, name: str = "curves") -> Figure:
        """Draw one figure.

        Args:
            name: "curves", "success", "heatmap", "shots_spent" or "qpu_seconds".

        Returns:
            A Matplotlib figure. Its ``get_label()`` is its caption.

        Raises:
            InputError: If this study has no figure of that name.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> result = qfd.study("qubit", {"loop.shots": [64, 256]}, repeats=3, steps=5, workers=1)
            >>> result.plot("curves").axes[0].get_xlabel()
            'shots per circuit'
        """
        figures = self._all_figures()
        if name not in figures:
            raise InputError(f"this study has no figure {format_value(name)}; {suggest(name, figures)}")
        return figures[name]

    def _worded_summary(self) -> tuple[StudySummary, Terms]:
        terms = self._log.subject.terms(self._rows, self._summary.get("V_tail_of", self._cost_column))
        return self._summary | {"verdict": verdict_of(self._summary, terms, self._rows)}, terms

    def _text(self) -> tuple[Lines, Tables]:
        return summary_text.full_text(*self._worded_summary())

    def _brief(self) -> Brief:
        return study_brief(*self._worded_summary())

    def _description(self) -> tuple[str, str]:
        return self._log.subject.title, self._log.subject.to_toml()

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"results": self.results, "points": self.points}

"""A study's result."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.gate_target import CIRCUIT_NOTE, is_circuit
from qfd_qiskit.jobs.result import BaseResult
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.records.summary.build import cost_kind
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.studies import analysis, summary_text
from qfd_qiskit.studies.grid import point_key, points, table_value
from qfd_qiskit.studies.log import StudyLog
from qfd_qiskit.studies.summary import StudySummary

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
            where a repeat is not resolved.
        failures: A ``DataFrame`` with a row for each point that failed: the varied keys and a ``message``.
        keys: The varied keys.
        experiment: The study's ``Experiment``, with its seed and its [study] table.
        folder: The study's folder, or None if it has none.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.study("qubit", {"loop.shots": [64, 256]}, repeats=3, steps=5, workers=1)
        >>> result.keys, result.points["repeats"].tolist(), len(result.failures)
        (['loop.shots'], [3, 3], 0)
    """

    def __init__(self, log: StudyLog, folder: Path | None) -> None:
        super().__init__(log.header, folder, Journal(folder).position() if folder else None)
        self.experiment = log.experiment
        self.keys = list(log.grid)
        rows = log.frame()
        self.results = analysis.with_ordered_keys(rows, self.keys)
        self._rows = analysis.in_order(rows, self.keys)
        failed = [
            {key: table_value(value) for key, value in point.items()} | {"message": log.failures[point_key(point)]}
            for point in points(log.grid)
            if point_key(point) in log.failures and len(log.missing(point))
        ]
        self.failures = analysis.with_ordered_keys(pd.DataFrame(failed, columns=[*self.keys, "message"]), self.keys)
        self._log = log
        self._settings = log.experiment.settings.study

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each point, as in points.csv, in increasing order of each numeric key.

        It has the ``median``, ``q10`` and ``q90`` of ``study.metric``, and the fraction ``success`` of repeats with
        tail V below ``study.reach``. Each has a 95% interval in the columns ending in ``_low`` and ``_high``, which is
        NaN for ``q10`` and ``q90`` with fewer than 29 repeats. ``steps_to_target`` is a median.
        """
        return analysis.with_ordered_keys(self._points, self.keys)

    @cached_property
    def _points(self) -> pd.DataFrame:
        return analysis.by_point(self._rows, self.keys, self._settings.metric, self._settings.reach)

    @cached_property
    def exponents(self) -> pd.DataFrame:
        """The power law median ∝ key^``exponent`` of ``study.metric``, for each numeric key with the others fixed.

        The column ``against`` names the key, and ``low`` and ``high`` are the exponent's 95% bootstrap interval.
        ``first_slope`` and ``last_slope`` are the exponents between the two lowest and the two highest values.
        ``curved`` is true if they clearly differ, so that no one power law describes the data.
        """
        table = analysis.exponents(self._rows, self.keys, self._settings.metric)
        return analysis.with_ordered_keys(table, self.keys)

    def fewest_shots(self, reach: float | None = None, probability: float | None = None) -> pd.DataFrame:
        """The fewest shots per circuit that give a tail V below ``reach`` with a given probability.

        Args:
            reach: The tail V below which a repeat is a success. The default is ``study.reach``.
            probability: The required fraction of successes. The default is ``study.probability``.

        Returns:
            A row for each combination of the other varied keys. ``shots`` is the lowest value in the grid that is
                enough, as are all higher ones, and ``estimate`` interpolates between it and the next lower value. Both
                are missing if there is no such value. ``trend`` is then "falling", "flat", "median flat" or "unclear",
                for V at the most shots, and ``extrapolated`` is the number of shots at which a falling V would do.

        Raises:
            InputError: If the study does not vary ``loop.shots``, or an argument is out of range.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> result = qfd.study("qubit", {"loop.shots": [1024, 4096]}, repeats=3, steps=20, workers=1)
            >>> result.fewest_shots(reach=0.5)["shots"].tolist()
            [1024]
        """
        if analysis.SHOTS not in self.keys:
            raise InputError(f"fewest_shots needs a study that varies {analysis.SHOTS}")
        given = {"study.reach": reach, "study.probability": probability}
        changes = {key: value for key, value in given.items() if value is not None}
        settings = self.experiment.replace(changes).settings.study
        table = analysis.fewest_shots(self._rows, self.keys, settings.reach, settings.probability)
        return analysis.with_ordered_keys(table, self.keys)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json: the settings, and the points, exponents, fewest shots and failures as lists."""
        return cast(dict[str, Any], self._summary)

    @cached_property
    def _summary(self) -> StudySummary:
        settings = self._settings
        summary: StudySummary = {
            "title": self.experiment.settings.title,
            "backend": self._log.header["backend"],
            "seed": self.experiment.loop.seed,
            "keys": self.keys,
            "repeats": settings.repeats,
            "rows": len(self.results),
            "rows_planned": settings.repeats * sum(1 for _ in points(self._log.grid)),
            "V_is": cost_kind(self.experiment),
            "V_tail_of": self._log.cost_column,
            "metric": settings.metric,
            "reach": settings.reach,
            "probability": settings.probability,
            "points": _json_rows(self.points),
            "exponents": _json_rows(self.exponents),
            "fewest_shots": _json_rows(self.fewest_shots()) if analysis.SHOTS in self.keys else [],
            "failures": _json_rows(self.failures),
        }
        varied = [self._log.resolve_value("system.target", value) for value in self._log.grid.get("system.target", [])]
        targets = varied or [self.experiment.settings.system.target]
        if any(map(is_circuit, targets)) and not self.experiment.energy:
            summary["notes"] = [CIRCUIT_NOTE]
        return summary

    def figures(self) -> dict[str, Figure]:
        """Draw every figure that applies to this study.

        Returns:
            The Matplotlib figures by name: "curves" and "success" if any key is varied, and also "heatmap" if exactly
                two are. Each figure's ``get_label()`` is its caption.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> list(qfd.study("qubit", {"loop.shots": [64, 256]}, repeats=3, steps=5, workers=1).figures())
            ['curves', 'success']
        """
        from qfd_qiskit.studies.figures import study_figures

        return study_figures(self._points, self.keys, self.experiment, self._log.cost_column)

    def plot(self, name: str = "curves") -> Figure:
        """Draw one figure.

        Args:
            name: "curves", "success" or "heatmap".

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
        figures = self.figures()
        if name not in figures:
            raise InputError(f"this study has no figure {format_value(name)}; {suggest(name, figures)}")
        return figures[name]

    def _text(self) -> tuple[Lines, Tables]:
        return summary_text.study_lines(self._summary), summary_text.study_tables(self._summary)

    def _description(self) -> tuple[str, str]:
        return self.experiment.settings.title, self.experiment.to_toml()

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"results": self.results, "points": self.points}

"""A study's result."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.records.files import output_folder, write_tables
from qfd_qiskit.report import pages
from qfd_qiskit.report.style import figure_style
from qfd_qiskit.report.wording import Lines, Tables, as_text
from qfd_qiskit.studies import analysis, wording
from qfd_qiskit.studies.grid import cell, identity, points
from qfd_qiskit.studies.log import StudyLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _listed(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{str(name): getattr(value, "item", lambda v=value: v)() for name, value in row.items()} for row in rows]


class StudyResult:
    """``results`` has a row for each repeat, ``points`` one for each point, ``failures`` one for each that failed."""

    def __init__(self, log: StudyLog, folder: Path | None) -> None:
        self.experiment, self.folder, self.keys = log.experiment, folder, list(log.grid)
        self.results: pd.DataFrame = log.frame()
        failed = [
            {key: cell(value) for key, value in point.items()} | {"message": log.failures[identity(point)]}
            for point in points(log.grid)
            if identity(point) in log.failures and len(log.missing(point))
        ]
        self.failures = pd.DataFrame(failed, columns=[*self.keys, "message"])
        self._log, self._settings = log, log.experiment.settings.study

    @cached_property
    def points(self) -> pd.DataFrame:
        return analysis.by_point(self.results, self.keys, self._settings.metric, self._settings.reach)

    @cached_property
    def exponents(self) -> pd.DataFrame:
        return analysis.exponents(self.results, self.keys, self._settings.metric)

    def fewest_shots(self, reach: float | None = None, probability: float | None = None) -> pd.DataFrame:
        """The fewest shots that give tail V < reach with that probability. Defaults come from [study]."""
        if analysis.SHOTS not in self.keys:
            raise InputError(f"fewest_shots needs a study that varies {analysis.SHOTS}")
        given = {"study.reach": reach, "study.probability": probability}
        settings = self.experiment.replace({key: value for key, value in given.items() if value is not None}).settings
        return analysis.fewest_shots(self.results, self.keys, settings.study.reach, settings.study.probability)

    @cached_property
    def summary(self) -> dict[str, Any]:
        settings = self._settings
        return {
            "title": self.experiment.settings.title,
            "backend": self._log.header["backend"],
            "seed": self.experiment.loop.seed,
            "keys": self.keys,
            "repeats": settings.repeats,
            "rows": len(self.results),
            "rows_planned": settings.repeats * sum(1 for _ in points(self._log.grid)),
            "V_tail_of": self._log.measure,
            "metric": settings.metric,
            "reach": settings.reach,
            "probability": settings.probability,
            "points": _listed(self.points),
            "exponents": _listed(self.exponents),
            "fewest_shots": _listed(self.fewest_shots()) if analysis.SHOTS in self.keys else [],
            "failures": _listed(self.failures),
        }

    def figures(self) -> dict[str, Figure]:
        """Every figure that applies to this study, by name."""
        from qfd_qiskit.studies.figures import study_figures

        return study_figures(self.points, self.keys, self.experiment, self._log.measure)

    def plot(self, name: str = "curves") -> Figure:
        """One of the figures: curves, success or heatmap."""
        figures = self.figures()
        if name not in figures:
            raise InputError(f"this study has no figure {shown(name)}; {suggest(name, figures)}")
        return figures[name]

    def _words(self) -> tuple[Lines, Tables]:
        return wording.lines(self.summary), wording.tables(self.summary)

    def write(
        self,
        folder: str | os.PathLike[str],
        report: bool = True,
        overwrite: bool = False,
        *,
        figures: str | None = None,
        dpi: int | None = None,
    ) -> None:
        """Write the experiment, the tables and the summary, and with ``report`` the figures and report.html.

        ``figures`` is png, pdf or svg, and ``dpi`` their resolution. A report that is out of date is removed.
        """
        style = figure_style(figures, dpi, report)
        with output_folder(folder, self.folder, overwrite) as path:
            tables = {"results": self.results, "points": self.points}
            write_tables(path, self.experiment.to_toml(), tables, self.summary)
            if report:
                pages.write_report(path, self.experiment, self._log.header, *self._words(), self.figures(), style)

    def __repr__(self) -> str:
        return as_text(*self._words())

    def _repr_html_(self) -> str:
        return pages.fragment(*self._words())

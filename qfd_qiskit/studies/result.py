"""A study's result."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.report.result import Reported
from qfd_qiskit.report.wording import Lines, Tables
from qfd_qiskit.studies import analysis, wording
from qfd_qiskit.studies.grid import cell, identity, points
from qfd_qiskit.studies.log import StudyLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _listed(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{str(name): getattr(value, "item", lambda v=value: v)() for name, value in row.items()} for row in rows]


class StudyResult(Reported):
    """``results`` has a row for each repeat, ``points`` one for each point, ``failures`` one for each that failed."""

    def __init__(self, log: StudyLog, folder: Path | None) -> None:
        super().__init__(log.experiment, log.header, folder, Journal(folder).position() if folder else None)
        self.keys = list(log.grid)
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

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"results": self.results, "points": self.points}

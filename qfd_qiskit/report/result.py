"""What the results of runs and of studies share: how they are shown and written."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.files import output_folder, write_tables
from qfd_qiskit.records.journal import Journal, Position, Record
from qfd_qiskit.report import pages
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.report.wording import Lines, Tables, as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Reported(ABC):
    """``position`` is how far the journal in ``folder`` had come when the result was made from it."""

    def __init__(self, experiment: Experiment, header: Record, folder: Path | None, position: Position | None) -> None:
        self.experiment, self.folder = experiment, folder
        self._header, self._position = header, position

    @cached_property
    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""

    @abstractmethod
    def figures(self) -> dict[str, Figure]:
        """Every figure that applies, by name."""

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame | None]:
        """By the stem of each one's file."""

    @abstractmethod
    def _words(self) -> tuple[Lines, Tables]: ...

    def _is_own(self, folder: Path) -> bool:
        """Whether the folder holds this result's journal. One that has gone on since is refused."""
        now = Journal(folder).position()
        if not (now and self._position and now.header == self._position.header):
            return False
        if now != self._position:
            kind = self._header["type"]
            raise InputError(
                f"the {kind} in {folder} has changed since this result was made, so its files would no longer match "
                f"its journal; write what {'load_study' if kind == 'study' else 'load_result'} gives now, or choose "
                "another folder"
            )
        return True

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
        ``overwrite`` replaces the results of another run or study, but never later ones of this.
        """
        style = figure_style(figures, dpi, report)
        with output_folder(folder, self._is_own, overwrite) as path:
            write_tables(path, self.experiment.to_toml(), self._tables(), self.summary)
            if report:
                pages.write_report(path, self.experiment, self._header, *self._words(), self.figures(), style)

    def __repr__(self) -> str:
        return as_text(*self._words())

    def _repr_html_(self) -> str:
        return pages.fragment(*self._words())

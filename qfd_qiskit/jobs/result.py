"""The base class of all results, which displays and writes them."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.folders import clear_report, output_folder, write_tables
from qfd_qiskit.records.files import write_atomically
from qfd_qiskit.records.journal import Journal, Position
from qfd_qiskit.records.schema import Header
from qfd_qiskit.report import html_report
from qfd_qiskit.report.brief import Brief, brief_text
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.report.layout import Lines, Tables, as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class BaseResult(ABC):
    """A result that can be displayed and written.

    ``position`` identifies the journal in ``folder``, and its length when the result was created.
    """

    def __init__(self, header: Header, folder: Path | None, position: Position | None) -> None:
        self.folder = folder
        self._header = header
        self._position = position

    @cached_property
    @abstractmethod
    def summary(self) -> Mapping[str, Any]:
        """The content of summary.json."""

    @abstractmethod
    def figures(self) -> dict[str, Figure]:
        """Every figure that applies, by name."""

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame | None]:
        """The tables to write, by file stem. Those that do not apply are None."""

    @abstractmethod
    def _description(self) -> tuple[str, str | None]:
        """The report's title, and the text of experiment.toml if there is one."""

    def _write_circuits(self, folder: Path) -> None:  # noqa: B027
        """Write any circuits that belong to the result."""

    @abstractmethod
    def _text(self) -> tuple[Lines, Tables]:
        """The whole summary as labelled lines and tables of text."""

    @abstractmethod
    def _brief(self) -> Brief:
        """The verdict, the main numbers and the warnings, from which the printed summary is chosen."""

    def _verdict_first(self) -> tuple[Lines, Tables]:
        lines, tables = self._text()
        return sorted(lines, key=lambda line: line[0] != "Verdict"), tables

    def details(self) -> str:
        """The whole summary with its tables, as in the report. The result itself prints as eight lines at most.

        Returns:
            The text that ``qfd details`` prints.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> "Not identifiable" in qfd.run("qubit", "numpy", steps=3).details()
            True
        """
        lines, tables = self._verdict_first()
        if title := self.summary.get("title"):
            lines.append(("Title", title))
        return as_text(lines, tables)

    def _is_own(self, folder: Path) -> bool:
        """Whether the folder contains this result's journal. Raises if that journal has changed since."""
        current = Journal(folder).position()
        if not (current and self._position and current.header == self._position.header):
            return False
        if current != self._position:
            kind = self._header["type"]
            loader = "load_study" if kind == "study" else "load_result"
            raise InputError(
                f"the {kind} in {folder} has changed since this result was created, so its files would no longer match "
                f"its journal; write what {loader} gives now, or choose another folder"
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
        """Write the CSV tables, summary.json and the experiment or circuits, and optionally the report.

        An out-of-date report in the folder is removed. The journal is not copied, so a copy written to another folder
        cannot be resumed.

        Args:
            folder: The folder to write. It is created if necessary.
            report: Whether to write the figures and report.html.
            overwrite: Whether to replace the results of a different run or study in the folder.
            figures: The file format of the figures: "png" (the default), "pdf" or "svg".
            dpi: The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.

        Raises:
            InputError: If an option is invalid, the folder contains other results and ``overwrite`` is false, or this
                result's own journal there has changed since the result was created.
            StorageError: If the folder is in use by another process, or cannot be written.

        Examples:
            >>> from pathlib import Path
            >>> import qfd_qiskit as qfd
            >>> qfd.run("qubit", "numpy", steps=3).write("copy", report=False)
            >>> sorted(path.name for path in Path("copy").glob("[!.]*"))
            ['experiment.toml', 'summary.json', 'trace.csv']
        """
        style = figure_style(figures, dpi, report)
        with output_folder(folder, self._is_own, overwrite) as path:
            title, experiment = self._description()
            write_tables(path, experiment, self._tables(), self.summary)
            self._write_circuits(path)
            if report:
                lines, tables = self._verdict_first()
                files = html_report.report_files(title, experiment, self._header, lines, tables, self.figures(), style)
                clear_report(path)
                for name, content in files.items():
                    write_atomically(path / name, content)

    def __repr__(self) -> str:
        return brief_text(self._brief(), self.folder)

    def _repr_html_(self) -> str:
        return html_report.html_fragment(*self._verdict_first())

"""A run's result."""

from __future__ import annotations

import json
import os
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qfd_qiskit import limits
from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.experiment import Experiment, fields
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.values import plain_value
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.records.files import output_folder, write_atomically, write_csv
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary import summarise
from qfd_qiskit.report import pages, wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit


class Result:
    """The trace, summary, figures and circuits of a run. ``folder`` is None if nothing was written."""

    def __init__(self, log: RunLog, folder: Path | None, connection: Connection | None = None) -> None:
        self.experiment: Experiment = log.experiment
        self.trace: pd.DataFrame = log.trace()
        self.folder = folder
        self._log = log
        self._connection = connection

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summarise(self._log, self.trace)

    def figures(self) -> dict[str, Figure]:
        """Every figure that applies to this run, by name."""
        from qfd_qiskit.report.run_figures import run_figures

        return {name: draw() for name, draw in run_figures(self.experiment, self.trace, self.summary).items()}

    def plot(self, name: str = "V") -> Figure:
        """One of the figures: V, inputs, gains, bias, bloch, sphere, history or lanes."""
        from qfd_qiskit.report.run_figures import run_figures

        figures = run_figures(self.experiment, self.trace, self.summary)
        if name not in figures:
            raise InputError(f"this run has no figure {shown(name)}; {suggest(name, figures)}")
        return figures[name]()

    def circuits(self, step: int) -> list[QuantumCircuit]:
        """The full circuits of a step's job: preparation, the whole history, a probe, and measurement."""
        with key("step"):
            step = fields.whole(-limits.STEPS, limits.STEPS)(plain_value(step))  # the log knows the real range
        job, header = self._log.job(step), self._log.header
        if self._connection is None and "backend" in header["needs"]:
            raise InputError("this run used a backend object; pass it to load_result(folder, backend=...)")
        ledger = Ledger()
        ledger.notes = list(self._log.notes)
        connection = self._connection or Connection(header["backend"])
        backend = connection.backend(self.experiment, lane_seeds(self.experiment), header["run_id"], ledger)
        with closing(backend):
            backend.open()
            return backend.circuits(self._log.history(step), job)

    def write(self, folder: str | os.PathLike[str], report: bool = True, overwrite: bool = False) -> None:
        """Write the experiment, the trace and the summary, and with ``report`` the figures and report.html."""
        folder = output_folder(folder, self.folder, overwrite)
        write_atomically(folder / "experiment.toml", self.experiment.to_toml())
        write_csv(folder / "trace.csv", self.trace)
        write_atomically(folder / "summary.json", json.dumps(self.summary, indent=2) + "\n")
        if report:
            lines, tables = wording.run_lines(self.summary), wording.run_tables(self.summary)
            pages.write_report(folder, self.experiment, self._log.header, lines, tables, self.figures())

    def __repr__(self) -> str:
        return wording.as_text(wording.run_lines(self.summary), wording.run_tables(self.summary))

    def _repr_html_(self) -> str:
        return pages.fragment(wording.run_lines(self.summary), wording.run_tables(self.summary))

"""What the results of all circuit jobs have: where the jobs ran, and what they cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.jobs.result import BaseResult
from qfd_qiskit.notes import latest_calibration
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.records.job_log import UNFINISHED
from qfd_qiskit.records.journal import Position
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted
from qfd_qiskit.report.summary_text import STOP_REASONS
from qfd_qiskit.report.usage_text import usage_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USAGE = ("qpu_seconds", "resource_units")
_LISTED_QUBITS = 24


class CircuitSummary(DeviceFacts):
    """The entries that the summary of every kind of circuit job has."""

    backend: str
    seed: int
    kind: str
    jobs: int
    shots_total: int
    stopped: str
    qubits: list[int]


def _usage_facts(log: CircuitLog[Any, Any]) -> DeviceFacts:
    if log.stopped != UNFINISHED:
        facts = log.facts.copy()
        facts.pop("usage_by_step", None)  # that is in the trace
        return facts
    info = log.steps[-1]["info"] if log.steps else {"qpu_seconds": 0.0}
    facts = cast(DeviceFacts, {name: info[name] for name in _USAGE if name in info})
    if calibration := latest_calibration(log.notes):
        facts["calibration_id"] = calibration["id"]
        facts["calibration_date"] = calibration["date"]
    return facts


def common_summary(log: CircuitLog[Any, Any]) -> CircuitSummary:
    return {
        "backend": log.header["backend"],
        "seed": log.header["seed"],
        "kind": log.header["type"],
        "jobs": log.jobs,
        "shots_total": log.shots_total,
        "stopped": log.stopped,
        **_usage_facts(log),
        "qubits": log.header["qubits"],
    }


def trace_table(log: CircuitLog[Any, Any], measured: Mapping[str, Sequence[float]]) -> pd.DataFrame:
    """A row for each job: its step, the ``measured`` columns, and what had been spent after it."""
    infos = [step["info"] for step in log.steps]
    columns: dict[str, Any] = {"step": range(log.jobs), **measured}
    columns["shots_total"] = np.cumsum([step["spent"] for step in log.steps], dtype=int)
    columns["qpu_seconds"] = [info["qpu_seconds"] for info in infos]
    if any("resource_units" in info for info in infos):
        columns["resource_units"] = [info.get("resource_units", np.nan) for info in infos]
    for name, billed in log.facts.get("usage_by_step", {}).items():  # bills that came after their step's record
        recorded = columns.get(name, [np.nan] * log.jobs)
        columns[name] = (billed + recorded[len(billed) :])[: log.jobs]
    if log.header["paid"] or log.device.get("interval"):  # or else the seed determines the trace
        columns["wall_time"] = pd.to_datetime([round(info["time"]) for info in infos], unit="s", utc=True)
    return pd.DataFrame(columns)


def qubit_list(qubits: Sequence[object]) -> str:
    text = ", ".join(map(str, qubits[:_LISTED_QUBITS]))
    if len(qubits) > _LISTED_QUBITS:
        text += f", … ({len(qubits)} in all)"
    return text


def spending_lines(summary: CircuitSummary) -> Lines:
    """The lines with which every summary ends."""
    spent = f"{counted(summary['jobs'], 'job')}, {summary['shots_total']:,} shots, {usage_text(summary)}"
    if summary.get("provisional"):
        spent += " (provisional)"
    lines = [("Qubits", qubit_list(summary["qubits"])), ("Spent", spent)]
    if summary["stopped"] in STOP_REASONS:
        lines.append(("Stopped", STOP_REASONS[summary["stopped"]]))
    notes = summary.get("notes", []) + summary.get("device_notes", [])
    return lines + [("Note", note) for note in notes]


class CircuitResult(BaseResult):
    """Shows and writes what the jobs cost. A kind's subclass adds what they measured."""

    def __init__(
        self, procedure: Procedure[Any, Any], folder: Path | None, backend: Any = None, position: Position | None = None
    ) -> None:
        super().__init__(procedure.header, folder, position)
        self._log = procedure.log
        self._backend = backend

    @cached_property
    def summary(self) -> CircuitSummary:
        """The content of summary.json."""
        return common_summary(self._log)

    def figures(self) -> dict[str, Figure]:
        return {}

    def plot(self, name: str | None = None) -> Figure:
        """Draw one of the ``figures``.

        Args:
            name: The figure's name. The default is the first.

        Returns:
            A Matplotlib figure. Its ``get_label()`` is its caption.

        Raises:
            InputError: If this result has no such figure.
        """
        figures = self.figures()
        if not figures:
            raise InputError("this result has no figure yet")
        chosen = next(iter(figures)) if name is None else name
        if chosen not in figures:
            raise InputError(f"this result has no figure {format_value(name)}; {suggest(chosen, figures)}")
        return figures[chosen]

    def _description(self) -> tuple[str, None]:
        header = self._log.header
        return f"{header['type'].capitalize()} of {header['title'] or 'a circuit'}", None

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"trace": trace_table(self._log, {})}

    def _text(self) -> tuple[Lines, Tables]:
        return spending_lines(self.summary), {}

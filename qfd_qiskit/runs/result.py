"""A run's result."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qfd_qiskit import limits
from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.records.holds import RevisedHolds
from qfd_qiskit.records.journal import Position
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.build import summarise
from qfd_qiskit.records.summary.calibration import calibration_table, detunings, has_detunings
from qfd_qiskit.records.summary.levels import level_figures
from qfd_qiskit.report import wording
from qfd_qiskit.report.calibration_wording import calibration_words
from qfd_qiskit.report.result import Reported

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit

    from qfd_qiskit.circuits.compensation import Compensation


class Result(Reported):
    """The trace, summary, figures and circuits of a run. ``folder`` is None if nothing was written."""

    def __init__(
        self, log: RunLog, folder: Path | None, connection: Connection | None = None, position: Position | None = None
    ) -> None:
        super().__init__(log.experiment, log.header, folder, position)
        self.trace: pd.DataFrame = log.trace()
        self._log, self._jobs = log.so_far(), log.jobs
        self._connection = connection

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summarise(self._log, self.trace) | level_figures(self.trace, self.experiment.space)

    @cached_property
    def sequences(self) -> pd.DataFrame | None:
        """With a horizon, the sequence that each job ran as its best: a row for each step, lane and hold."""
        holds = self._log.holds
        return holds.frame(self._jobs) if isinstance(holds, RevisedHolds) else None

    @cached_property
    def _tuned(self) -> np.ndarray:
        return self._log.holds.tuned(self._jobs) if self._jobs else np.empty((0, 0, 0))

    def sequence(self, lane: int = 0) -> QuantumCircuit:
        """The tuned circuit: the preparation and the holds, without any injected disturbance and without measurement.

        After a run on a device it has each hold's delay, and its ``metadata["layout"]`` the lane's physical qubits.
        """
        from qfd_qiskit.circuits.tuned import tuned_circuit

        if not self._jobs:
            raise InputError("this run has finished no step, so it has no sequence")
        with key("lane"):
            lane = fields.whole(0, self.experiment.loop.lanes - 1)(plain_value(lane))
        layout, wait = self._log.layout, self._log.hold_seconds
        circuit = tuned_circuit(self.experiment, self._tuned[lane], layout is not None, wait)
        circuit.name = "sequence" + f"_lane{lane}" * (self.experiment.loop.lanes > 1)
        circuit.metadata = {"layout": layout[lane][: self.experiment.space.qubits]} if layout else {}
        if layout and (correction := self.experiment.correction):
            circuit.metadata["flag_layout"] = layout[lane][-len(correction.checks) :]
        return circuit

    @cached_property
    def calibration(self) -> pd.DataFrame | None:
        """A row for each qubit with its learned detuning, if the learning law ran with a time in seconds."""
        return calibration_table(self._log, self.trace) if has_detunings(self._log) else None

    def compensation(self, max_age: timedelta | str = timedelta(hours=1)) -> Compensation:
        """A transpiler pass that cancels the learned detunings over the delays of a circuit on physical qubits.

        It warns of qubits that were not calibrated, and of a calibration older than ``max_age``, such as "10 min".
        """
        from qfd_qiskit.circuits.compensation import Compensation

        if (table := self.calibration) is None:
            raise InputError(
                "this run has learned no detunings in hertz; that takes a finished job of the learning law with "
                "device.hold_time, as in `qfd run calibration`"
            )
        known, ran = table.dropna(subset="detuning_hz"), self._log.times[self._jobs - 1]
        when = (
            datetime.fromisoformat(self._log.header["created"]) if np.isnan(ran) else datetime.fromtimestamp(ran, UTC)
        )
        hertz = dict(zip(known["qubit"].tolist(), known["detuning_hz"].tolist(), strict=True))
        return Compensation(hertz, self._log.chip, when, max_age)

    def _drawings(self) -> dict[str, Callable[[], Figure]]:
        from qfd_qiskit.report.figures.calibration import calibration_figures
        from qfd_qiskit.report.figures.run import run_figures

        figures = run_figures(self.experiment, self.trace, self.summary, self._tuned)
        if self.calibration is None or not self.experiment.calibrates:
            return figures
        history = detunings(self._log, self.trace)
        return calibration_figures(self.calibration, history, self._log.chip) | {"V": figures["V"]}

    def figures(self) -> dict[str, Figure]:
        """Every figure that applies to this run, by name."""
        return {name: draw() for name, draw in self._drawings().items()}

    def plot(self, name: str = "V") -> Figure:
        """One of the figures, such as V, inputs, bias, sequence, drift or chip."""
        figures = self._drawings()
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
            return backend.circuits(self._log.holds.history(step), job)

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"trace": self.trace, "sequences": self.sequences, "calibration": self.calibration}

    def _words(self) -> tuple[wording.Lines, wording.Tables]:
        if self.calibration is not None and self.experiment.calibrates:
            return calibration_words(self.summary, self.calibration)
        return wording.run_lines(self.summary), wording.run_tables(self.summary)

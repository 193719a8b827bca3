"""A run as its journal's records describe it. Live runs and stored ones are both read through this."""

from array import array
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.backend import Job
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.legacy import Meanings
from qfd_qiskit.records.holds import GrowingHolds, RevisedHolds
from qfd_qiskit.records.journal import Journal, Record
from qfd_qiskit.records.readings import Readings

_FIRST = ("V_hat", "V_low", "V_high", "V_true")


class RunLog:
    """Takes a run's records in order. It keeps the trace and the probes, but not the counts."""

    def __init__(self, header: Record, experiment: Experiment | None = None) -> None:
        self.header = header
        self._meanings = Meanings(header)
        self.experiment = experiment or Experiment(**self._meanings.read(header["experiment"], header["format"]))
        self.stamp: tuple[int, int] | None = None  # of the journal, before it was read
        self.jobs = 0
        self.shots_total = 0
        self.below = 0  # the latest jobs in a row whose V_hat was under loop.stop_below in every lane
        self.notes: list[Record] = []
        self.chip: dict[str, Any] = {}  # a device's qubits, couplers, dt and real hold, in a run with a horizon
        self.times = array("d")  # of each job in Unix seconds, or NaN
        self.facts: dict[str, Any] = {}
        self.stopped = "unfinished"
        self._timed = bool(self.experiment.settings.device.interval)  # otherwise a seed fixes the whole trace
        self._columns = {name: array("d") for name in _FIRST}
        self.holds = RevisedHolds(self.experiment) if self.experiment.revises else GrowingHolds(self.experiment)
        self.readings = Readings(self.experiment) if header["law"] == "tracking" else None
        self._shots, self._totals = array("q"), array("q")

    @classmethod
    def read(cls, folder: Path) -> "RunLog":
        journal = Journal(folder)
        log = cls(journal.header("run"))
        log.stamp = journal.stamp()
        for number, record in journal.records():
            if record["type"] == "step" and record["step"] != log.jobs:
                raise journal.damaged(number, f"it holds step {record['step']} where step {log.jobs} belongs")
            log.add(record)
        return log

    def so_far(self) -> "RunLog":
        """A view that later records leave as it is. The long arrays are shared, as they are read up to ``jobs``."""
        view = copy(self)
        view.notes, view.facts, view.holds = list(self.notes), dict(self.facts), copy(self.holds)
        return view

    def add(self, record: Record) -> None:
        if record["type"] == "step":
            self._add_step(record)
        elif record["type"] == "note":
            self.notes.append(record["note"])
            self.chip = record["note"].get("chip", self.chip)
        elif record["type"] == "change":
            changes = self._meanings.read(record["changes"], record.get("format") or self.header["format"])
            self.experiment = self.experiment.replace(changes)
        elif record["type"] == "end":
            self.stopped, self.facts = record["stopped"], self.facts | record["facts"]

    def _add_step(self, record: Record) -> None:
        loop, columns = self.experiment.loop, record["columns"]
        for name in columns:
            if name not in self._columns:
                self._columns[name] = array("d", [np.nan]) * (self.jobs * loop.lanes)
        for name, column in self._columns.items():
            column.extend(np.nan if value is None else value for value in columns.get(name, [None] * loop.lanes))
        self.holds.add(record)
        self.times.append(record["info"].get("time", np.nan))
        self._timed |= "job_id" in record["info"]
        if self.readings:
            self.readings.add(record)
        self.shots_total += record["spent"]
        self._shots.append(record["shots"])
        self._totals.append(self.shots_total)
        self.below = self.below + 1 if loop.stop_below and max(columns["V_hat"]) < loop.stop_below else 0
        self.jobs, self.stopped = self.jobs + 1, "unfinished"

    @property
    def measure(self) -> str:
        """The column to judge by: the true V where it is known, unless the run rehearses a device's."""
        rehearsal = self.header.get("rehearsal", self.header["backend"].startswith("fake_"))  # format 1 does not say
        return "V_hat" if rehearsal or np.isnan(self._columns["V_true"]).any() else "V_true"

    @property
    def layout(self) -> list[list[int]] | None:
        """Each lane's physical qubits, on a device."""
        return next((note["layout"] for note in reversed(self.notes) if "layout" in note), None)

    @property
    def hold_seconds(self) -> float | None:
        """The real delay in each hold on a device, or else the one asked for, as of a run that was killed early."""
        asked = self.experiment.settings.device.hold_seconds if self.measure == "V_hat" else None
        seconds: float | None = self.facts.get("hold_seconds", self.chip.get("hold_seconds", asked))
        return seconds

    def job(self, step: int) -> Job:
        if not 0 <= step < self.jobs:
            raise InputError(f"step must be between 0 and {self.jobs - 1}, got {shown(step)}")
        return self.holds.job(
            step, np.full(self.experiment.loop.lanes, self._shots[step]) if self._shots[step] else None
        )

    def trace(self) -> pd.DataFrame:
        """A row for each step and lane, in that order."""
        jobs, lanes = self.jobs, self.experiment.loop.lanes
        steps = np.repeat(np.arange(jobs), lanes)
        columns = {name: np.array(column[: jobs * lanes]) for name, column in self._columns.items()}
        inputs, lengths = self.holds.traced(jobs), np.full_like(steps, self.experiment.horizon or steps)
        held = {f"u_{name}": inputs[..., index].ravel() for index, name in enumerate(self.experiment.control_names)}
        fixed = (
            {"step": steps, "t": lengths * self.experiment.loop.tau}
            | {name: columns[name] for name in _FIRST}
            | held
            | {"shots_total": np.array(self._totals)[steps], "lane": np.tile(np.arange(lanes), jobs)}
            | {"shots": np.array(self._shots)[steps]}
            | {"dV": np.diff(columns["V_hat"].reshape(jobs, lanes), axis=0, prepend=np.nan).ravel()}
        )
        table = fixed | {name: column for name, column in columns.items() if name not in fixed}
        if self._timed and not np.isnan(times := np.array(self.times)[steps]).all():
            table["wall_time"] = pd.to_datetime(times.round(3), unit="s", utc=True).round("ms")
        return pd.DataFrame(table | {name: each for name, each in self._in_hertz(table).items() if name not in table})

    @property
    def bias_hertz(self) -> float:
        """The hertz in a bias of 1, over a device's real hold if it has one, and else over a tau with a unit."""
        tau, units = self.experiment.loop.tau, self.experiment.units
        hold = self.hold_seconds
        return tau / (2 * np.pi * hold) if hold else 1 / units.size("Hz")

    @property
    def range_hertz(self) -> float:
        """The detuning that turns a qubit half round in a hold, and so looks like its opposite."""
        return np.pi * self.bias_hertz / self.experiment.loop.tau

    def _in_hertz(self, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        units, names = self.experiment.units, self.experiment.control_names
        detuning = {}
        if units.seconds and "drift_Z0" in table and self.experiment.space.dimension == 2:
            detuning = {f"{kind}detuning_hz": 2 * self.bias_hertz * table[f"{kind}drift_Z0"] for kind in ("", "sigma_")}
        if not units.time:
            return detuning
        inputs = {
            f"input_{name}_hz": table[f"u_{name}"] / units.size("Hz") for name in names if not self.experiment.revises
        }
        biases = [f"{kind}_{name}" for kind in ("bias", "sigma_bias") for name in names]
        return detuning | inputs | {f"{name}_hz": table[name] * self.bias_hertz for name in biases if name in table}

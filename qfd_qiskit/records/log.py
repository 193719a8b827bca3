"""A run's state, rebuilt from its journal's records."""

from array import array
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.backend import Job
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.legacy import Format1Migration
from qfd_qiskit.loop.bit_strings import BestSamples
from qfd_qiskit.loop.engine import GROUND_POPULATION
from qfd_qiskit.notes import Note
from qfd_qiskit.packing import unpacked
from qfd_qiskit.physics.space import PAULI
from qfd_qiskit.records.energy_samples import EnergySamples
from qfd_qiskit.records.holds import GrowingHolds, RevisedHolds
from qfd_qiskit.records.job_log import JobLog
from qfd_qiskit.records.journal import Record
from qfd_qiskit.records.probe_estimates import ProbeEstimates
from qfd_qiskit.records.schema import ChangeRecord, RunHeader, RunStep

_COST_COLUMNS = ("V_hat", "V_low", "V_high", "V_true")


class RunLog(JobLog[RunHeader, RunStep]):
    """Accumulates a run's records in order. It keeps the trace and the probes, but not the counts."""

    def __init__(self, header: RunHeader, experiment: Experiment | None = None) -> None:
        super().__init__(header)
        self._meanings = Format1Migration(header)
        self.experiment = experiment or Experiment(**self._meanings.read(header["experiment"], header["format"]))
        self.jobs_below_threshold = 0  # consecutive latest jobs with V_hat < loop.stop_below in every lane
        self.chip: dict[str, Any] = {}  # a device's qubits, couplers, dt and actual delay, in a run with a horizon
        self.times = array("d")  # of each job in Unix seconds, or NaN
        self._has_wall_time = bool(self.experiment.settings.device.interval)  # or the seed determines the trace
        self._columns = {name: array("d") for name in _COST_COLUMNS}
        self.holds = RevisedHolds(self.experiment) if self.experiment.revises else GrowingHolds(self.experiment)
        fits_bias = header["law"] == "tracking" and not self.experiment.wide
        self.probe_estimates = ProbeEstimates(self.experiment) if fits_bias else None
        self.check_rates = np.empty((0, 0))  # (lanes, C) of a wide run's latest job, for the history alone
        self.best_samples: list[BestSamples] = []  # of a wide run with a diagonal H, for each lane
        self.energy_samples: EnergySamples | None = None
        self.fringes: tuple[Record, ...] = ()  # a calibration's data and fits, of its first and its latest job
        self._shots = array("q")
        self._cumulative_shots = array("q")

    @classmethod
    def read(cls, folder: Path) -> "RunLog":
        return cls.read_as(folder, "run")

    def snapshot(self) -> "RunLog":
        """A view that later records do not change. The long arrays are shared, and are read only up to ``jobs``."""
        view = copy(self)
        view.notes = list(self.notes)
        view.facts = self.facts.copy()
        view.holds = copy(self.holds)
        return view

    def _add_note(self, note: Note) -> None:
        super()._add_note(note)
        if "chip" in note:
            self.chip = dict(note["chip"])

    def _add_change(self, record: ChangeRecord) -> None:
        changes = self._meanings.read(record["changes"], record.get("format") or self.header["format"])
        self.experiment = self.experiment.replace(changes)

    def _add_step(self, record: RunStep) -> None:
        loop = self.experiment.loop
        columns = record["columns"]
        if GROUND_POPULATION in record["info"]:
            columns = columns | {GROUND_POPULATION: record["info"][GROUND_POPULATION]}
        if "wide" in record:
            self.check_rates = unpacked(record["wide"]["rates"])[:, 0]
            self.best_samples = record["wide"]["best"]
        elif self.experiment.energy:
            self.energy_samples = EnergySamples.after(self.energy_samples, record)
        for name in columns:
            if name not in self._columns:
                self._columns[name] = array("d", [np.nan]) * (self.jobs * loop.lanes)
        for name, column in self._columns.items():
            column.extend(np.nan if value is None else value for value in columns.get(name, [None] * loop.lanes))
        if "fringes" in record["info"]:
            self.fringes = (*self.fringes[:1], record["info"])
        self.holds.add(record)
        self.times.append(record["info"].get("time", np.nan))
        self._has_wall_time |= "job_id" in record["info"]
        if self.probe_estimates:
            self.probe_estimates.add(record)
        self._shots.append(record["shots"])
        self._cumulative_shots.append(self.shots_total)
        is_below = loop.stop_below and all(value is not None and value < loop.stop_below for value in columns["V_hat"])
        self.jobs_below_threshold = self.jobs_below_threshold + 1 if is_below else 0

    @property
    def cost_column(self) -> str:
        """The column that the run is judged by: V_true where it is known, unless the backend simulates a device."""
        simulates_device = self.header.get("rehearsal", self.header["backend"].startswith("fake_"))  # not in format 1
        return "V_hat" if simulates_device or np.isnan(self._columns["V_true"]).any() else "V_true"

    @property
    def layout(self) -> list[list[int]] | None:
        """Each lane's physical qubits, on a device."""
        return next((note["layout"] for note in reversed(self.notes) if "layout" in note), None)

    @property
    def hold_seconds(self) -> float | None:
        """The actual delay in each hold on a device, or the requested one if the run ended before recording it."""
        requested = self.experiment.settings.device.hold_seconds if self.cost_column == "V_hat" else None
        seconds: float | None = self.facts.get("hold_seconds", self.chip.get("hold_seconds", requested))
        return seconds

    @property
    def mixes_in_gate_errors(self) -> bool:
        """Whether the holds have pulses on a device whose gates have coherent errors, which look like a drift.

        Every hold has the same delay beside its gates, so no data of the run tell the two apart.
        """
        return self.has_pulses and not self.header["backend"].startswith("fake_")

    @property
    def has_pulses(self) -> bool:
        """Whether the run is on a device, with any control other than the virtual Z rotation of a qubit."""
        space = self.experiment.space
        controls = self.experiment.controls
        if not (self.layout and space.all_qubits):
            return bool(self.layout)
        virtual = np.array([np.eye(space.dimension), *(space.on_site(PAULI["Z"], site) for site in range(space.sites))])
        overlaps = np.einsum("kij,zji->kz", controls, virtual)
        virtual_parts = np.tensordot(overlaps, virtual, 1) / space.dimension
        return not np.allclose(virtual_parts, controls)

    def job(self, step: int) -> Job:
        if not 0 <= step < self.jobs:
            raise InputError(f"step must be between 0 and {self.jobs - 1}, got {format_value(step)}")
        shots = np.full(self.experiment.loop.lanes, self._shots[step]) if self._shots[step] else None
        return self.holds.job(step, shots)

    def trace(self) -> pd.DataFrame:
        """A row for each step and lane, in that order."""
        jobs = self.jobs
        lanes = self.experiment.loop.lanes
        steps = np.repeat(np.arange(jobs), lanes)
        columns = {name: np.array(column[: jobs * lanes]) for name, column in self._columns.items()}
        for name, billed in self.facts.get("usage_by_step", {}).items():  # bills that came after their step's record
            column = columns.setdefault(name, np.full(jobs * lanes, np.nan))
            column[: len(billed) * lanes] = np.repeat(billed[:jobs], lanes)
        inputs = self.holds.trace_inputs(jobs)
        lengths = np.full_like(steps, self.experiment.horizon or steps)
        input_columns = {
            f"u_{name}": inputs[..., index].ravel() for index, name in enumerate(self.experiment.control_names)
        }
        leading = (
            {"step": steps, "t": lengths * self.experiment.loop.tau}
            | {name: columns[name] for name in _COST_COLUMNS}
            | self._energy_columns(columns)
            | input_columns
            | {"shots_total": np.array(self._cumulative_shots)[steps], "lane": np.tile(np.arange(lanes), jobs)}
            | {"shots": np.array(self._shots)[steps]}
            | {"dV": np.diff(columns["V_hat"].reshape(jobs, lanes), axis=0, prepend=np.nan).ravel()}
        )
        table = leading | {name: column for name, column in columns.items() if name not in leading}
        times = np.array(self.times)[steps]
        if self._has_wall_time and not np.isnan(times).all():
            table["wall_time"] = pd.to_datetime(times.round(3), unit="s", utc=True).round("ms")
        for name, column in self._hertz_columns(table).items():
            table.setdefault(name, column)
        return pd.DataFrame(table)

    def _energy_columns(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """⟨H⟩ for each column of V, in the units of H."""
        energy = self.experiment.energy
        if not energy:
            return {}
        return {name.replace("V", "energy"): energy.from_value(columns[name]) for name in _COST_COLUMNS}

    @property
    def bias_hertz(self) -> float:
        """The factor from a bias to hertz. It uses a device's actual delay if there is one, and else tau's unit."""
        tau = self.experiment.loop.tau
        units = self.experiment.units
        hold = self.hold_seconds
        return tau / (2 * np.pi * hold) if hold else 1 / units.size("Hz")

    @property
    def nyquist_hertz(self) -> float:
        """The Nyquist frequency: the detuning that rotates a qubit by π in one hold, and aliases to its negative."""
        return np.pi * self.bias_hertz / self.experiment.loop.tau

    def _hertz_columns(self, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        units = self.experiment.units
        names = self.experiment.control_names
        detuning = {}
        if units.seconds and "drift_Z0" in table and self.experiment.space.dimension == 2:
            detuning = {f"{kind}detuning_hz": 2 * self.bias_hertz * table[f"{kind}drift_Z0"] for kind in ("", "sigma_")}
            if self.mixes_in_gate_errors:
                detuning = {name: column * np.nan for name, column in detuning.items()}
        if not units.time:
            return detuning
        inputs = {}
        if not self.experiment.revises:
            inputs = {f"input_{name}_hz": table[f"u_{name}"] / units.size("Hz") for name in names}
        biases = [f"{kind}_{name}" for kind in ("bias", "sigma_bias") for name in names]
        return detuning | inputs | {f"{name}_hz": table[name] * self.bias_hertz for name in biases if name in table}

"""A study's state, rebuilt from its journal's records."""

from collections import defaultdict
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.legacy import Format1Migration
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.studies.calibration import CALIBRATION_COLUMNS, DETUNING_COLUMNS
from qfd_qiskit.studies.grid import Grid, Point, point_key, points, table_value
from qfd_qiskit.studies.qasm_files import Programs, program_key
from qfd_qiskit.studies.records import StudyHeader, StudyRecord
from qfd_qiskit.studies.task import COLUMNS, ENERGY_COLUMNS

_ALL_COLUMNS = COLUMNS + ENERGY_COLUMNS + CALIBRATION_COLUMNS


class StudyLog:
    """Accumulates a study's records in order.

    ``grid`` has the values as stored, which identify and seed the points. The experiment's [study] table has them
    migrated to the present expression grammar.
    """

    def __init__(self, header: StudyHeader) -> None:
        self.header = header
        self.meanings = Format1Migration(header)
        self.experiment = Experiment(**self.meanings.read(header["experiment"], header["format"]))
        self.grid: Grid = header["experiment"]["study"]["vary"]
        self.programs: Programs = {}
        self.format_1_grid = self.grid if header["format"] == 1 else {}  # format 1 did not copy its files
        self.failures: dict[str, str] = {}
        self.cost_column = "V_true"
        self._blocks: dict[str, dict[int, np.ndarray]] = defaultdict(dict)  # by point, then by first repeat

    @classmethod
    def read(cls, folder: Path) -> "StudyLog":
        journal = Journal(folder)
        log = cls(cast(StudyHeader, journal.header("study")))
        for _, record in journal.records():
            log.add(cast(StudyRecord, record))
        return log

    def with_stored_names(self, grid: Grid) -> Grid:
        """The grid with each value replaced by the text under which this study has stored it."""

        def names(key: str, value: Any) -> list[Any]:
            migrated_to_it = [
                stored
                for stored in self.grid.get(key, [])
                if stored != value and self.meanings.migrated_value(key, stored) == value
            ]
            return migrated_to_it or [value]

        if not self.meanings:
            return grid
        return {key: [name for value in values for name in names(key, value)] for key, values in grid.items()}

    def resolve_value(self, key: str, value: Any) -> Any:
        """The value to run for a stored grid value: a file's text, a migrated expression, or the value itself."""
        return self.programs.get(program_key(key, value), self.meanings.migrated_value(key, value))

    @property
    def repeats(self) -> int:
        return self.experiment.settings.study.repeats

    def add(self, record: StudyRecord) -> None:
        if record["type"] == "change":
            version = record.get("format") or self.header["format"]
            changes = self.meanings.read(record["changes"], version)
            self.experiment = self.experiment.replace(changes)
            self.failures = {}
            self.grid = record["changes"]["study"]["vary"]
            if version == 1:
                self.format_1_grid = self.grid
        elif record["type"] == "programs":
            self.programs |= record["programs"]
        elif record["type"] == "failure":
            self.failures[point_key(record["point"])] = record["message"]
        elif record["type"] == "repeats":
            absent = [np.nan] * len(record["columns"][COLUMNS[0]])
            rows = np.array([record["columns"].get(name, absent) for name in _ALL_COLUMNS], dtype=float).T
            blocks = np.split(rows, len(record["firsts"]))
            self._blocks[point_key(record["point"])].update(zip(record["firsts"], blocks, strict=True))
            self.cost_column = record["of"]

    def table(self, point: Point) -> np.ndarray:
        """(repeats, columns), with NaN for unfinished repeats. Stored blocks may extend beyond the last repeat."""
        table = np.full((self.repeats, len(_ALL_COLUMNS)), np.nan)
        for first, block in self._blocks[point_key(point)].items():
            table[first : first + len(block)] = block[: max(0, self.repeats - first)]
        return table

    def missing(self, point: Point) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.table(point)[:, 0]))

    def frame(self) -> pd.DataFrame:
        """A row for each finished repeat, in the grid's order."""
        grid = list(points(self.grid))
        table = np.concatenate([self.table(point) for point in grid])
        done = np.flatnonzero(~np.isnan(table[:, 0]))
        keys = pd.DataFrame(
            [{key: table_value(value) for key, value in point.items()} for point in grid], index=range(len(grid))
        )
        frame = keys.iloc[done // self.repeats].reset_index(drop=True)
        frame["repeat"] = done % self.repeats
        expected = list(COLUMNS)
        if self.experiment.energy:
            expected += ENERGY_COLUMNS
        if self.experiment.calibrates:
            expected += DETUNING_COLUMNS
        for name, column in zip(_ALL_COLUMNS, table[done].T, strict=True):
            if name in expected or not np.isnan(column).all():
                frame[name] = column
        frame["steps_to_target"] = frame["steps_to_target"].where(frame["steps_to_target"] >= 0).astype("Int64")
        return frame.astype({"shots_total": "int64"})

"""A study's state, rebuilt from its journal's records."""

from collections import defaultdict
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from qfd_qiskit.records.journal import Journal
from qfd_qiskit.studies.grid import Point, point_key, points, table_value
from qfd_qiskit.studies.objects import Objects
from qfd_qiskit.studies.records import RepeatsRecord, StudyHeader, StudyRecord
from qfd_qiskit.studies.run_subject import RUN, RunSubject
from qfd_qiskit.studies.subject import Subject
from qfd_qiskit.studies.task import SHOTS_SPENT


def _subject_of(header: StudyHeader, objects: Objects) -> Subject:
    if header.get("kind", RUN) == RUN:
        return RunSubject.from_header(header, objects)
    from qfd_qiskit.studies.job_subject import JobSubject  # it imports Qiskit, which a study on NumPy does not need

    return JobSubject.from_header(header, objects)


class StudyLog:
    """Accumulates a study's records in order."""

    def __init__(self, header: StudyHeader, objects: Objects | None = None) -> None:
        self.header = header
        objects = objects or Objects()
        objects.add(header.get("objects", []))
        self.subject = _subject_of(header, objects)
        self.failures: dict[str, str] = {}
        self.ever_failed: set[str] = set()  # the points' keys
        self.cost_columns: set[str] = set()  # the V by which the runs are judged, which depends on their backend
        self.warnings: set[str] = set()
        self._blocks: dict[str, dict[int, np.ndarray]] = defaultdict(dict)  # by point, then by first repeat

    @classmethod
    def read(cls, folder: Path) -> "StudyLog":
        journal = Journal(folder)
        log = cls(cast(StudyHeader, journal.header("study")))
        for _, record in journal.records():
            log.add(cast(StudyRecord, record))
        log.subject.objects.replaceable = log._objects_without_repeats()
        return log

    def _objects_without_repeats(self) -> set[tuple[str, str]]:
        unused = set(self.subject.objects.records)
        for point in self.points() if unused else []:
            if self._blocks[point_key(point)]:  # it used every object but the other values of a varied key
                unused = {(key, name) for key, name in unused if isinstance(point.get(key), str) and point[key] != name}
        return unused

    @property
    def repeats(self) -> int:
        return self.subject.settings.repeats

    def points(self) -> list[Point]:
        return list(points(self.subject.grid))

    def add(self, record: StudyRecord) -> None:
        if record["type"] == "change":
            self.subject.objects.add(record.get("objects", []))
            self.subject.change(record)
            self.failures = {}
        elif record["type"] == "programs":
            self.subject.change(record)
        elif record["type"] == "failure":
            self.failures[point_key(record["point"])] = record["message"]
            self.ever_failed.add(point_key(record["point"]))
        elif record["type"] == "repeats":
            self._add_repeats(record)

    def _add_repeats(self, record: RepeatsRecord) -> None:
        absent = [np.nan] * len(record["columns"][SHOTS_SPENT])
        rows = np.array([record["columns"].get(name, absent) for name in self.subject.columns], dtype=float).T
        blocks = np.split(rows, len(record["firsts"]))
        self._blocks[point_key(record["point"])].update(zip(record["firsts"], blocks, strict=True))
        self.warnings.update(record.get("warnings", []))
        if "of" in record:
            self.cost_columns.add(record["of"])

    def _table(self, point: Point) -> np.ndarray:
        """(repeats, columns), with NaN for unfinished repeats. Stored blocks may extend beyond the last repeat."""
        repeats = self.repeats
        table = np.full((repeats, len(self.subject.columns)), np.nan)
        for first, block in self._blocks[point_key(point)].items():
            table[first : first + len(block)] = block[: max(0, repeats - first)]
        return table

    def _is_done(self, table: np.ndarray) -> np.ndarray:
        return ~np.isnan(table[:, self.subject.columns.index(SHOTS_SPENT)])

    def missing(self, point: Point) -> np.ndarray:
        return np.flatnonzero(~self._is_done(self._table(point)))

    def frame(self) -> pd.DataFrame:
        """A row for each finished repeat, in the grid's order."""
        grid = self.points()
        table = np.concatenate([self._table(point) for point in grid])
        done = np.flatnonzero(self._is_done(table))
        keys = pd.DataFrame(
            [{key: table_value(value) for key, value in point.items()} for point in grid], index=range(len(grid))
        )
        frame = keys.iloc[done // self.repeats].reset_index(drop=True)
        frame["repeat"] = done % self.repeats
        for name, column in zip(self.subject.columns, table[done].T, strict=True):
            frame[name] = column
        return self.subject.tidy(frame).astype({SHOTS_SPENT: "int64"})

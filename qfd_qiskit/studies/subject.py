"""What a study repeats: runs of an experiment, or circuit jobs of one kind. The engine knows only this interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qfd_qiskit.studies.grid import Grid, Point
from qfd_qiskit.studies.objects import Objects
from qfd_qiskit.studies.records import ProgramsRecord, StudyChangeRecord, StudyHeader
from qfd_qiskit.studies.task import Task


class StudySettings(NamedTuple):
    """The [study] table without its grid."""

    repeats: int
    metric: str
    reach: float
    probability: float


class Terms(NamedTuple):
    """The meaning of a study's columns and keys, for its statistics and its report."""

    metric: str  # the column that is summarised
    cost: str  # the column that must be below ``study.reach``
    labels: Mapping[str, str]  # of those two, and of the columns ``beside``
    beside: tuple[str, ...]  # the columns whose medians are shown beside the metric's
    shots_key: str | None  # the varied key for which to find the fewest shots
    shots_label: str
    budget_keys: tuple[str, ...]  # the keys that are meant to change the shots spent; first the cap
    paired: bool  # whether a repeat meets the same chip at every point
    advice: str = ""  # on finding what limits the cost, if it is not the shots
    note: str = ""  # on the metric's accuracy


class Subject(ABC):
    """``grid`` has the values as they are stored, which identify the points."""

    kind: str
    backend: str
    grid: Grid
    objects: Objects
    columns: tuple[str, ...]  # all that a repeat may have

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def seed(self) -> int | None: ...

    @property
    @abstractmethod
    def settings(self) -> StudySettings: ...

    @abstractmethod
    def header(self) -> StudyHeader:
        """The header of a new study, which has a seed."""

    @abstractmethod
    def to_toml(self) -> str: ...

    @abstractmethod
    def differences(self, requested: Any) -> list[str]:
        """What prevents another subject of this kind from being this study with more repeats or values."""

    @abstractmethod
    def change(self, record: StudyChangeRecord | ProgramsRecord) -> None: ...

    def with_stored_names(self, grid: Grid) -> Grid:
        """The grid with each value as this study has stored it."""
        return grid

    def new_programs(self, requested: Any) -> ProgramsRecord | None:
        """The files of the grid that the journal lacks, and that are not among the ``objects``."""
        return None

    @abstractmethod
    def packed(self, point: Point) -> dict[str, Any]:
        """A point's values for its tasks. Raises ``InputError`` if an object must be given again."""

    @abstractmethod
    def tasks(self, point: Point, missing: np.ndarray) -> Iterator[Task]:
        """The tasks for these repeats. Raises ``InputError`` if the point is invalid."""

    @abstractmethod
    def tidy(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The table of repeats, without the columns that do not apply."""

    @abstractmethod
    def terms(self, rows: pd.DataFrame, cost_column: str) -> Terms: ...

    @abstractmethod
    def is_capped(self) -> bool:
        """Whether ``max_shots`` is set or varied."""

    @abstractmethod
    def notes(self) -> list[str]: ...


def without_empty_columns(rows: pd.DataFrame, optional: list[str]) -> pd.DataFrame:
    return rows.drop(columns=[name for name in optional if rows[name].isna().all()])


def shots_key_in(grid: Grid, *keys: str) -> str | None:
    return next((key for key in keys if key in grid), None)

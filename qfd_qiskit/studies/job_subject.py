"""A study of one kind of circuit job."""

import secrets
from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np
import pandas as pd
import tomli_w

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.settings.tables import with_entry
from qfd_qiskit.jobs.circuit.metrics import Metrics
from qfd_qiskit.jobs.kinds import KINDS
from qfd_qiskit.records.journal import new_header
from qfd_qiskit.studies.grid import Grid, Point
from qfd_qiskit.studies.job_task import COMMON_COLUMNS, DEVICE_PREFIX, MAX_SHOTS, REPEAT_SEED, JobTask
from qfd_qiskit.studies.objects import Objects, map_leaves
from qfd_qiskit.studies.records import ProgramsRecord, StudyChangeRecord, StudyHeader
from qfd_qiskit.studies.subject import StudySettings, Subject, Terms, shots_key_in, without_empty_columns


def metrics_of(kind: str) -> type[Metrics[Any]]:
    if kind not in KINDS:
        raise InputError(f"this release does not know the kind of job {format_value(kind)}; upgrade qfd-qiskit")
    metrics = KINDS[kind].metrics
    if metrics is None:
        raise InputError(f"a {kind} cannot be studied")
    found: type[Metrics[Any]] = resolve_name(metrics) if isinstance(metrics, str) else metrics
    return found


def flat_keys(table: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Nested tables by dotted key."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= flat_keys(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return flat


def with_values(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A changed copy. A change replaces the keys inside its own, and None or "none" removes it."""
    result = dict(values)
    for key, value in changes.items():
        result = {name: old for name, old in result.items() if name != key and not name.startswith(f"{key}.")}
        if value is not None and value != "none":
            result |= flat_keys({key: value}, "") if key.startswith(DEVICE_PREFIX) else {key: value}
    return result


class JobSubject(Subject):
    """``values`` has the description's arguments, ``max_shots`` and the dotted keys of [device], as JSON values."""

    def __init__(
        self, kind: str, title: str, values: dict[str, Any], settings: StudySettings, grid: Grid, objects: Objects
    ) -> None:
        self.kind = kind
        self.metrics = metrics_of(kind)
        self.columns = (*self.metrics.columns, *COMMON_COLUMNS)
        self.values = values
        self.grid = grid
        self.objects = objects
        self.backend = ""  # known once a point has been set up
        self._id = secrets.token_hex()
        self._title = title
        self._settings = settings

    @classmethod
    def from_header(cls, header: StudyHeader, objects: Objects) -> Self:
        tables = header["experiment"]
        table = dict(tables["study"])
        grid = table.pop("vary")
        values = tables[header["kind"]] | flat_keys(tables["device"], DEVICE_PREFIX)
        subject = cls(header["kind"], tables["title"], values, StudySettings(**table), grid, objects)
        subject.backend = header["backend"]
        return subject

    @property
    def title(self) -> str:
        return self._title

    @property
    def seed(self) -> int | None:
        return self.values.get("seed")

    @property
    def settings(self) -> StudySettings:
        return self._settings

    def tables(self) -> dict[str, Any]:
        """As in a study's file."""
        arguments = {}
        device: dict[str, Any] = {}
        for key, value in self.values.items():
            if key.startswith(DEVICE_PREFIX):
                device = with_entry(device, key.removeprefix(DEVICE_PREFIX), value)
            else:
                arguments[key] = value
        study = self._settings._asdict() | {"vary": self.grid}
        return {"title": self._title, self.kind: arguments, "device": device, "study": study}

    def header(self) -> StudyHeader:
        tables = self.tables()
        tables[self.kind].setdefault("seed", secrets.randbits(32))
        return {**new_header("study", self.backend), "experiment": tables, "kind": self.kind}

    def to_toml(self) -> str:
        tables = {name: table for name, table in self.tables().items() if table}
        return tomli_w.dumps(map_leaves(tables, lambda leaf: "none" if leaf is None else leaf), multiline_strings=True)

    def differences(self, requested: Self) -> list[str]:
        old = with_values(self.values, dict.fromkeys(self.grid))
        new = with_values({"seed": self.seed} | requested.values, dict.fromkeys(self.grid))
        changed = [name for name in old | new if old.get(name) != new.get(name)]
        metric = requested.settings.metric
        if metric != self._settings.metric and {metric, self._settings.metric} & set(self.metrics.costly):
            changed.append("study.metric")  # the repeats would not all have the same columns
        return changed

    def change(self, record: StudyChangeRecord | ProgramsRecord) -> None:
        if record["type"] == "change":
            table = dict(record["changes"]["study"])
            self.grid = table.pop("vary")
            self._settings = StudySettings(**table)

    def packed(self, point: Point) -> dict[str, Any]:
        return {key: self.objects.packed(key, value) for key, value in with_values(self.values, point).items()}

    def task(self, point: Point, repeat: int) -> JobTask:
        return JobTask(point, self.metrics, self.packed(point), self._settings.metric, repeat, self._id)

    def tasks(self, point: Point, missing: np.ndarray) -> Iterator[JobTask]:
        return (self.task(point, repeat) for repeat in missing.tolist())

    def tidy(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = without_empty_columns(rows, list(self.metrics.columns)) if len(rows) else rows
        return rows.astype({"jobs": "int64", REPEAT_SEED: "int64"})

    def terms(self, rows: pd.DataFrame, cost_column: str) -> Terms:
        metrics = self.metrics
        candidates = (self._settings.metric, *reversed(metrics.beside), *metrics.columns)
        metric = next((name for name in candidates if name in rows), "jobs")
        shots_key = shots_key_in(self.grid, metrics.shots_argument, MAX_SHOTS)
        return Terms(
            metric=metric,
            cost=metric,
            labels={**metrics.columns, "jobs": "number of jobs"},
            beside=tuple(name for name in metrics.beside if name in rows and name != metric),
            shots_key=shots_key,
            shots_label="shots in all" if shots_key == MAX_SHOTS else metrics.shots_label,
            budget_keys=(MAX_SHOTS, metrics.shots_argument, "steps"),
            paired=True,
            note=metrics.notes.get(metric, ""),
        )

    def is_capped(self) -> bool:
        return MAX_SHOTS in self.grid or MAX_SHOTS in self.values

    def notes(self) -> list[str]:
        if any(key == "backend" for key, _ in self.objects.records):
            return ["A backend object is one chip, so its repeats differ only in their shots."]
        return []

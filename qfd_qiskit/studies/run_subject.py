"""A study of the runs of an experiment."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import tomli_w

from qfd_qiskit.errors import format_value, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.gate_target import CIRCUIT_NOTE, is_circuit
from qfd_qiskit.experiment.legacy import Format1Migration
from qfd_qiskit.loop import registry
from qfd_qiskit.records.journal import new_header
from qfd_qiskit.report.summary_text import true_or_measured
from qfd_qiskit.studies import grid_files
from qfd_qiskit.studies.analysis import RATIO, SHOTS
from qfd_qiskit.studies.batching import runs_batches
from qfd_qiskit.studies.calibration import CALIBRATION_COLUMNS, DETUNING_COLUMNS, DETUNING_ERROR
from qfd_qiskit.studies.grid import Grid, Point
from qfd_qiskit.studies.objects import Objects
from qfd_qiskit.studies.records import ProgramsRecord, StudyChangeRecord, StudyHeader
from qfd_qiskit.studies.run_task import (
    BACKEND,
    COLUMNS,
    ENERGY_COLUMNS,
    FURTHER_COLUMNS,
    LAW,
    NOISE_MODEL,
    RunSetup,
    RunTask,
)
from qfd_qiskit.studies.subject import StudySettings, Subject, Terms, shots_key_in, without_empty_columns

RUN = "run"
MAX_SHOTS = "loop.max_shots"
_LABELS = {
    "V_tail": "{} tail V",
    "V_max": "highest {} V in the tail",
    "gain_final": "final gain",
    DETUNING_ERROR: "error of the detuning in Hz",
    RATIO: "{} final approximation ratio",
    "V_hat_tail": "measured",
    "V_true_tail": "true",
}


def _dotted_values(experiment: Experiment) -> dict[str, Any]:
    return {
        f"{table}.{name}": value
        for table, keys in experiment.settings.as_tables().items()
        if isinstance(keys, dict) and table != "study"
        for name, value in keys.items()
    }


def without_objects(grid: Grid, objects: Objects) -> Grid:
    """The part of a grid that an ``Experiment`` can have."""
    kept = {key: [value for value in values if not objects.has(key, value)] for key, values in grid.items()}
    return {key: values for key, values in kept.items() if key != NOISE_MODEL and (values or not grid[key])}


class RunSubject(Subject):
    """The experiment's [study] table has the grid without its objects, and in the present grammar of expressions.

    ``own`` has the name of the user's object for each key that has one and is not varied.
    """

    kind = RUN
    columns = COLUMNS + ENERGY_COLUMNS + CALIBRATION_COLUMNS + FURTHER_COLUMNS

    def __init__(self, experiment: Experiment, backend: str, grid: Grid, own: dict[str, str], objects: Objects) -> None:
        self.experiment = experiment
        self.backend = backend
        self.grid = grid
        self.own = own
        self.objects = objects
        self.meanings = Format1Migration()
        self.programs: grid_files.Programs = {}
        self._format = 0  # of the journal, if there is one
        self._format_1_grid: Grid = {}  # format 1 did not copy its files
        self._ignores_cap = False

    @classmethod
    def from_header(cls, header: StudyHeader, objects: Objects) -> Self:
        meanings = Format1Migration(header)
        tables = header["experiment"]
        grid = tables["study"]["vary"]
        tables = tables | {"study": tables["study"] | {"vary": without_objects(grid, objects)}}
        experiment = Experiment(**meanings.read(tables, header["format"]))
        subject = cls(experiment, header["backend"], grid, header.get("own", {}), objects)
        subject.meanings = meanings
        subject._format = header["format"]
        subject._format_1_grid = grid if header["format"] == 1 else {}
        subject._ignores_cap = "kind" not in header and experiment.loop.max_shots is not None
        return subject

    @property
    def title(self) -> str:
        return self.experiment.settings.title

    @property
    def seed(self) -> int | None:
        return self.experiment.loop.seed

    @property
    def settings(self) -> StudySettings:
        table = self.experiment.settings.study
        return StudySettings(table.repeats, table.metric, table.reach, table.probability)

    def header(self) -> StudyHeader:
        tables = self.experiment.seeded().settings.as_tables()
        tables["study"] |= {"vary": self.grid}
        header: StudyHeader = {**new_header("study", self.backend), "experiment": tables, "kind": RUN}
        if self.own:
            header["own"] = self.own
        return header

    def to_toml(self) -> str:
        if not self.objects.records:
            return self.experiment.to_toml()
        names = ", ".join(f"{name} as {key}" for key, name in self.objects.records)
        comment = " ".join(f"The study also had these Python objects: {names}".split())
        return f"# {comment}\n{tomli_w.dumps(self.experiment.settings.as_tables(), multiline_strings=True)}"

    def differences(self, requested: Self) -> list[str]:
        old = _dotted_values(self.experiment) | self.own
        new = _dotted_values(requested.experiment) | requested.own
        if requested.seed is None:
            new["loop.seed"] = self.seed
        changed = [name for name in old | new if old.get(name) != new.get(name) and name not in self.grid]
        checks = {
            "the backend": self.backend != requested.backend,
            "the order of the controls": self.experiment.control_names != requested.experiment.control_names,
        }
        return changed + [name for name, differs in checks.items() if differs]

    def change(self, record: StudyChangeRecord | ProgramsRecord) -> None:
        if record["type"] == "programs":
            self.programs |= record["programs"]
            return
        version = record.get("format") or self._format
        table = record["changes"]["study"]
        self.grid = table["vary"]
        changes = {"study": table | {"vary": without_objects(self.grid, self.objects)}}
        self.experiment = self.experiment.replace(self.meanings.read(changes, version))
        if version == 1:
            self._format_1_grid = self.grid

    def with_stored_names(self, grid: Grid) -> Grid:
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

    def new_programs(self, requested: Self) -> ProgramsRecord | None:
        """Each file is copied into the journal once, so that all repeats of its point use the same content."""
        programs = grid_files.read_programs(self.grid, [Path()]) | requested.programs
        new = {}
        for varied_key, value in grid_files.file_values_in(self.grid):
            name = grid_files.program_key(varied_key, value)
            content = programs.get(name)
            if content is None:
                continue
            if value in self._format_1_grid.get(varied_key, []):
                content = self.meanings.read({varied_key: content}, 1)[varied_key]
            if name not in self.programs:
                new[name] = content
            elif content != self.programs[name]:
                warn(
                    f"{format_value(value)} has changed since the study read it; the study continues with its own copy"
                )
        return {"type": "programs", "programs": new} if new else None

    def _resolved(self, key: str, value: Any) -> Any:
        """The value to run for a stored one: an object's parcel, a file's text, a migrated expression, or itself."""
        if self.objects.has(key, value):
            return self.objects.packed(key, value)
        return self.programs.get(grid_files.program_key(key, value), self.meanings.migrated_value(key, value))

    def packed(self, point: Point) -> dict[str, Any]:
        stored = {BACKEND: self.backend} | self.own | point
        values = {key: self._resolved(key, value) for key, value in stored.items()}
        if self._ignores_cap:
            values[MAX_SHOTS] = None
        return values

    def tasks(self, point: Point, missing: np.ndarray) -> Iterator[RunTask]:
        tables = self.experiment.settings.as_tables() | {"study": {}}
        values = self.packed(point)
        setup = RunSetup.of(tables, values)
        block_size, max_blocks = registry.backend_class(setup.connection.name).batching(setup.experiment)
        if setup.own_law is not None and block_size * max_blocks > 1 and not runs_batches(setup, block_size):
            block_size = 1
            max_blocks = 1
        blocks = np.unique(missing // block_size)
        for part in np.array_split(blocks, math.ceil(len(blocks) / max_blocks)):
            yield RunTask(point, tables, values, block_size, tuple(part.tolist()))

    def tidy(self, rows: pd.DataFrame) -> pd.DataFrame:
        expected = list(COLUMNS)
        if self.experiment.energy:
            expected += ENERGY_COLUMNS
        if self.experiment.calibrates and LAW not in self.own:
            expected += DETUNING_COLUMNS
        rows = without_empty_columns(rows, [name for name in self.columns if name not in expected])
        steps = rows["steps_to_target"]
        return rows.assign(steps_to_target=steps.where(steps >= 0).astype("Int64"))

    def terms(self, rows: pd.DataFrame, cost_column: str) -> Terms:
        metric = self.settings.metric
        shots_key = shots_key_in(self.grid, SHOTS, MAX_SHOTS)
        beside = [name for name in ("V_hat_tail", "V_true_tail") if name in rows and metric == "V_tail"]
        return Terms(
            metric=metric,
            cost="V_tail",
            labels={name: label.format(true_or_measured(cost_column)) for name, label in _LABELS.items()},
            beside=tuple(beside),
            shots_key=shots_key,
            shots_label="shots in all" if shots_key == MAX_SHOTS else "shots per circuit",
            budget_keys=(MAX_SHOTS, SHOTS, "loop.min_shots", "loop.steps"),
            paired=False,
            advice="Run `qfd check` on the experiment to look for the limit, such as dissipation or too few steps.",
        )

    def is_capped(self) -> bool:
        return MAX_SHOTS in self.grid or (self.experiment.loop.max_shots is not None and not self._ignores_cap)

    def notes(self) -> list[str]:
        notes = []
        varied = [self._resolved("system.target", value) for value in self.grid.get("system.target", [])]
        targets = varied or [self.experiment.settings.system.target]
        if any(map(is_circuit, targets)) and not (self.experiment.energy or self.experiment.wide):
            notes.append(CIRCUIT_NOTE)
        if self._ignores_cap:
            notes.append("The release that began this study ignored loop.max_shots, so all its repeats do.")
        return notes

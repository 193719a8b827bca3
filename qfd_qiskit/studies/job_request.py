"""Reading and checking the arguments of a study of circuit jobs, from Python or from a file."""

import inspect
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.tables import CHIP_KEY, dotted_key
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.experiment.text import normalise_word
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.metrics import Metrics
from qfd_qiskit.jobs.options import DEVICE_KEYS, master_seed
from qfd_qiskit.studies import grid as grids
from qfd_qiskit.studies.grid import Grid, Point
from qfd_qiskit.studies.job_files import JobFile
from qfd_qiskit.studies.job_subject import JobSubject, flat_keys, metrics_of, with_values
from qfd_qiskit.studies.job_task import DEVICE_PREFIX, MAX_SHOTS
from qfd_qiskit.studies.objects import Objects, map_leaves
from qfd_qiskit.studies.request import Request, listed, refuse_paid, refuse_unrunnable, warn_if_also_varied
from qfd_qiskit.studies.subject import StudySettings

_DEFAULT_REPEATS = 10
_DEFAULT_PROBABILITY = 0.9
_STUDY_PREFIX = "study."
_CIRCUIT = "circuit"  # the argument whose values may be files
_BACKEND = "backend"


def _arguments_of(metrics: type[Metrics[Any]]) -> dict[str, inspect.Parameter]:
    """The description's arguments, without those that are keys of [device]."""
    parameters = inspect.signature(metrics.description.__init__).parameters
    return {
        name: parameter
        for name, parameter in list(parameters.items())[1:]
        if parameter.kind is not parameter.VAR_KEYWORD and name not in ("overrides", *DEVICE_KEYS)
    }


class _Reader:
    """Gives keys their canonical spelling, and turns values into JSON."""

    def __init__(self, kind: str, objects: Objects) -> None:
        self._kind = kind
        self._metrics = metrics_of(kind)
        self._objects = objects
        self._known = [*_arguments_of(self._metrics), "seed", MAX_SHOTS]

    def key(self, given: object) -> str:
        if not isinstance(given, str):
            raise InputError(f"a key must be text, such as 'steps', got {format_value(given)}")
        path = ".".join(map(normalise_word, given.split(".")))
        name = path.removeprefix(f"{self._kind}.").removeprefix("loop.")
        if name == "shots":
            name = self._metrics.shots_argument
        if name in self._known:
            return name
        if path.removeprefix(_STUDY_PREFIX) in StudySettings._fields:
            return _STUDY_PREFIX + path.removeprefix(_STUDY_PREFIX)
        head = path.removeprefix(DEVICE_PREFIX).partition(".")[0]
        if head in ("chip", "all_errors"):
            return dotted_key(path)
        if head in DEVICE_KEYS:
            raise InputError(f"{given} does not apply in a study, which runs on simulators; limit it with max_shots")
        raise InputError(
            f"a {self._kind} has no argument {format_value(given)}; {suggest(name, [*self._known, 'chip'])}"
        )

    def value(self, key: str, value: Any, folders: Sequence[Path]) -> Any:
        if key == _BACKEND:
            refuse_paid([value])
        if key == "seed" and value is not None:
            return master_seed(value)
        if key in (self._metrics.shots_argument, "steps", MAX_SHOTS):
            with errors_for_key(key):
                return None if value in (None, "none") else fields.integer(0, 2**63 - 1)(plain_value(value))
        if key.startswith((CHIP_KEY, _STUDY_PREFIX)):
            return plain_value(value)
        if key == _CIRCUIT:
            value = map_leaves(
                list(value) if isinstance(value, tuple) else value, lambda leaf: self._file(leaf, folders)
            )
        return self._objects.named(key, value)

    def _file(self, value: Any, folders: Sequence[Path]) -> Any:
        """A built-in circuit's name has neither a suffix nor a folder."""
        if isinstance(value, os.PathLike) or (isinstance(value, str) and {".", "/", os.sep} & set(value)):
            value = os.fspath(value)
            self._objects.copy_file(_CIRCUIT, value, folders)
        return value

    def values(self, given: Mapping[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
        by_key = {self.key(name): value for name, value in given.items()}
        return {key: self.value(key, value, folders) for key, value in by_key.items()}

    def grid(self, given: Mapping[str, Any], folders: Sequence[Path], prefix: str = "") -> Grid:
        """TOML parses a dotted key without quotes as nested tables."""
        grid: Grid = {}
        for name, values in given.items():
            if isinstance(values, Mapping):
                grid |= self.grid(values, folders, f"{prefix}{name}.")
                continue
            key = self.key(f"{prefix}{name}" if isinstance(name, str) else name)
            if key.startswith(_STUDY_PREFIX):
                raise InputError(f"a study cannot vary {key}")
            if not listed(values):
                raise InputError(f"study.vary gives no values for {key}")
            read = [self.value(key, value, folders) for value in listed(values)]
            grid[key] = ["none" if value is None else value for value in read]
        return grids.merge({}, grid)


def _settings(given: dict[str, Any], metrics: type[Metrics[Any]]) -> StudySettings:
    readers = {
        "repeats": (fields.integer(1, limits.STUDY_ROWS), _DEFAULT_REPEATS),
        "metric": (fields.choice(metrics.columns), next(iter(metrics.columns))),
        "reach": (fields.real, metrics.reach),
        "probability": (fields.between(0, 1), _DEFAULT_PROBABILITY),
    }
    settings = {}
    for name, (read, default) in readers.items():
        with errors_for_key(_STUDY_PREFIX + name):
            settings[name] = read(given.pop(_STUDY_PREFIX + name, default))
    return StudySettings(**settings)


def _as_file(source: JobFile | JobDescription[Any] | JobSubject) -> JobFile:
    if isinstance(source, JobFile):
        return source
    if isinstance(source, JobSubject):
        return JobFile(source.kind, source.tables(), None)
    kind = source.kind.name
    known = _arguments_of(metrics_of(kind))
    arguments = {name: value for name, value in source.arguments.items() if name in known}
    return JobFile(kind, {"title": f"A study of a {kind}", kind: arguments, "device": source.device_keys}, Path())


def _file_values(file: JobFile) -> tuple[dict[str, Any], Mapping[str, Any]]:
    """The values of a file's tables by dotted key, and its grid."""
    known = ("title", file.kind, "device", "chip", "study")
    for name, table in file.tables.items():
        if name not in known:
            raise InputError(f"a study of a {file.kind} has no table {format_value(name)}; {suggest(name, known)}")
        if name != "title" and not isinstance(table, Mapping):
            raise InputError(f"{name} must be a table, got {format_value(table)}")
    study = {normalise_word(name): value for name, value in file.tables.get("study", {}).items()}
    vary = study.pop("vary", {})
    if not isinstance(vary, Mapping):
        raise InputError(f"study.vary must be a table, got {format_value(vary)}")
    values = dict(file.tables[file.kind]) | {_STUDY_PREFIX + name: value for name, value in study.items()}
    values |= flat_keys(file.tables.get("device", {}), DEVICE_PREFIX) | flat_keys(file.tables.get("chip", {}), "chip.")
    return values, vary


def read_jobs(request: Request, objects: Objects) -> JobSubject:
    file = _as_file(request.source)
    is_resume = isinstance(request.source, JobSubject)
    reader = _Reader(file.kind, objects)
    beside = [] if file.folder is None else [file.folder, Path()]
    from_file, file_vary = _file_values(file)
    values = with_values({}, reader.values(from_file, beside))
    file_grid = reader.grid(file_vary, beside)
    changes = reader.values({**request.overrides, **request.shortcuts}, [Path(), *beside])
    grid = reader.grid(request.vary, [Path(), *beside])
    if is_resume:  # an object that is given again may be one of the grid's
        again = [key for key, value in changes.items() if key in file_grid and objects.has(key, value)]
        grid = grids.merge({key: [changes.pop(key)] for key in again}, grid)
    warn_if_also_varied((key for key, value in changes.items() if value is not None), grid)
    grid = {key: known for key, known in file_grid.items() if key not in changes} | grid
    values = with_values(values, changes)
    metrics = metrics_of(file.kind)
    settings = _settings(values, metrics)
    grids.refuse_oversized(grid, settings.repeats)
    for name, parameter in _arguments_of(metrics).items():
        if parameter.default is parameter.empty and name not in values | grid:
            raise InputError(f"{file.kind}.{name} is missing")
    with errors_for_key("title"):
        title = fields.text(file.tables.get("title", ""))
    subject = JobSubject(file.kind, title, values, settings, grid, objects)

    def check(point: Point) -> None:
        subject.backend = subject.task(point, 0).check()

    if is_resume:
        subject.backend = request.source.backend
    else:
        refuse_unrunnable(grid, check)
    return subject

"""Reading and checking the arguments of a study of runs."""

import os
from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment import Experiment, overrides_from
from qfd_qiskit.experiment.legacy import Format1Migration
from qfd_qiskit.experiment.loading import load_migrated, locate
from qfd_qiskit.experiment.settings.tables import dotted_key
from qfd_qiskit.jobs.noise_signature import is_noise_model
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.studies import grid as grids
from qfd_qiskit.studies import grid_files
from qfd_qiskit.studies.grid import Grid, Point
from qfd_qiskit.studies.objects import Objects
from qfd_qiskit.studies.request import Request, listed, paid_error, refuse_paid, refuse_unrunnable, warn_if_also_varied
from qfd_qiskit.studies.run_subject import RunSubject, without_objects
from qfd_qiskit.studies.run_task import BACKEND, LAW, NOISE_MODEL, RunSetup


def _object_key(name: object) -> str | None:
    """The canonical key, if it is one whose values may be Python objects."""
    if name == NOISE_MODEL:
        return NOISE_MODEL
    with suppress(InputError):
        key = dotted_key(str(name))
        if key in (LAW, BACKEND):
            return key
    return None


def _is_object(key: str, value: Any) -> bool:
    """Whether a value of such a key is an object. One of the wrong type is refused."""
    if value is None or (isinstance(value, str) and (key != NOISE_MODEL or value == "none")):
        return False
    if key == NOISE_MODEL and not is_noise_model(value):
        raise InputError(f"noise_model must be an Aer NoiseModel, got {format_value(value)}")
    if key == LAW and not callable(value):
        raise InputError(
            "law must be a name, a subclass of Controller, or a function of (problem, keys) that makes one, since each "
            f"repeat needs a controller of its own; got {format_value(value)}. Several laws go in the grid, as "
            "{'law': [...]}"
        )
    if key == BACKEND:
        refuse_paid([value])
    return True


def _named_grid(vary: Mapping[str, Any], objects: Objects) -> tuple[dict[str, Any], Grid]:
    """The grid for the experiment, and all values of the keys that have objects, with their names."""
    plain = {}
    named: Grid = {}
    for name, values in vary.items():
        key = _object_key(name)
        if key is None or not (key == NOISE_MODEL or any(_is_object(key, value) for value in listed(values))):
            plain[name] = values
            continue
        named[key] = [objects.named(key, value) if _is_object(key, value) else value for value in listed(values)]
        named[key] = ["none" if value is None else value for value in named[key]]
        if not named[key]:
            raise InputError(f"study.vary gives no values for {key}")
        plain |= without_objects({key: named[key]}, objects)
    return plain, named


def _with_objects(grid: Grid, named: Grid, objects: Objects) -> Grid:
    """The validated grid with the objects put back. Those come after the names, which have been normalised."""
    own = {key: [value for value in values if objects.has(key, value)] for key, values in named.items()}
    if NOISE_MODEL in named:
        own[NOISE_MODEL] = named[NOISE_MODEL]
    return grids.merge(grid, {key: values for key, values in own.items() if values})


def _read_programs(source: Any, file_grid: Grid, grid: Grid) -> grid_files.Programs:
    """Read the files in a grid. Those named by the experiment file are looked for next to it."""
    here = [Path()]
    beside = [locate(source).parent] if isinstance(source, str | os.PathLike) else []
    return grid_files.read_programs(grid, here + beside) | grid_files.read_programs(file_grid, beside)


def _check_point(subject: RunSubject, programs: grid_files.Programs, point: Point) -> None:
    experiment = subject.experiment
    values = subject.packed(point)
    for key, value in point.items():
        values[key] = programs.get(grid_files.program_key(key, value), values[key])
    setup = RunSetup.of(experiment.settings.as_tables(), values)
    at_point = setup.experiment
    has_own_law = setup.own_law is not None
    if at_point.revises and not has_own_law:
        at_point.longest_to_learn()
    with closing(setup.connection.backend(at_point, lane_seeds(at_point), own_law=has_own_law)) as backend:
        if backend.paid:
            raise paid_error(setup.connection.label)


def _plain_grid(experiment: Experiment, from_file: Grid, vary: dict[str, Any], meanings: Format1Migration) -> Grid:
    given = experiment.replace({"study.vary": vary}).settings.study.vary
    grid = grids.grid_of(experiment.replace({"study.vary": from_file | given}))
    return {name: [meanings.migrated_value(name, value) for value in values] for name, values in grid.items()}


def _has_wide_point(experiment: Experiment, grid: Grid) -> bool:
    for qubits in grid.get("system.qubits", []):
        with suppress(InputError):  # that point fails by itself
            if experiment.replace({"system.qubits": qubits}).wide:
                return True
    return "system.qubits" not in grid and bool(experiment.wide)


def read_runs(request: Request, stored: RunSubject | None, objects: Objects) -> RunSubject:
    """``stored`` is the study in the output folder. An expression of format 1 keeps the meaning that it has there."""
    source = request.source
    changes = overrides_from(request.overrides, **request.shortcuts)
    vary, named = _named_grid(request.vary, objects)
    own = {}
    for name, value in list(changes.items()):
        key = _object_key(name)
        if key and _is_object(key, value):
            own[key] = objects.named(key, changes.pop(name))
    changes.pop(NOISE_MODEL, None)
    backend = changes.pop("backend") if "backend" in request.shortcuts and "backend" in changes else None
    if isinstance(source, RunSubject):  # a resume, in which an object that is given again may be one of the grid's
        again = {key: [own.pop(key)] for key in list(own) if key in source.grid}
        stored_names = {key: values for key, values in source.grid.items() if _object_key(key)}
        named = grids.merge(grids.merge(stored_names, again), named)
        own = source.own | own
        backend = backend or source.backend
        source = source.experiment

    meanings = stored.meanings if stored else Format1Migration()
    loaded = load_migrated(source, changes, meanings.migrate_tables)
    # An option such as --law fixes a key that the file would vary. A removed control is no longer in control_names.
    fixed = {dotted_key(name, [name] if value is None else loaded.control_names) for name, value in changes.items()}
    replaced = fixed | set(own) | (set() if isinstance(request.source, RunSubject) else set(named))
    from_file = {name: values for name, values in loaded.settings.study.vary.items() if name not in replaced}
    grid = _plain_grid(loaded, from_file, vary, meanings)
    loaded = loaded.replace({"study.vary": grid})
    given_keys = loaded.replace({"study.vary": vary}).settings.study.vary
    single = {dotted_key(name, loaded.control_names) for name, value in changes.items() if value is not None}
    if request.shortcuts.get("backend") is not None and not isinstance(request.source, RunSubject):
        single.add(BACKEND)
    warn_if_also_varied([*single, *own], [*given_keys, *named])
    programs = _read_programs(source, {key: grid[key] for key in from_file if key not in given_keys}, grid)
    grid = _with_objects(grid, named, objects)
    grids.refuse_oversized(grid, loaded.settings.study.repeats)

    default = "aer" if NOISE_MODEL in own | grid or _has_wide_point(loaded, grid) else "numpy"
    name = own.get(BACKEND) or Connection.of(backend, loaded.loop.backend or default).name
    refuse_paid([name, *grid.get(BACKEND, [])])
    subject = RunSubject(loaded, name, grid, {key: value for key, value in own.items() if key not in grid}, objects)
    subject.programs = programs
    if not (isinstance(request.source, RunSubject) and objects.records):  # whose objects may no longer be needed
        refuse_unrunnable(grid, partial(_check_point, subject, stored.programs if stored else {}))
    has_only_own_laws = LAW in subject.own or (LAW in grid and LAW not in loaded.settings.study.vary)
    warn_of_unused_options(loaded, "device" if BACKEND in own else name, has_only_own_laws, study=True)
    options = [key for key in grid if key.startswith("controller.") and key != LAW]
    if options and LAW in named and not has_only_own_laws:
        warn(f"{' and '.join(options)} cannot reach your own controller; vary its settings with functools.partial")
    return subject

"""Starting, extending and opening studies."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, QfdError, shown, warn
from qfd_qiskit.experiment import Experiment, Source, overrides_from
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.legacy import Meanings
from qfd_qiskit.experiment.loading import load_migrated, locate
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.tables import dotted_key
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.loop import registry
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.records.files import (
    JOURNAL,
    clear_derived,
    clear_results,
    folder_path,
    locked,
    refuse_overwrite,
    write_atomically,
)
from qfd_qiskit.records.journal import FORMAT, Journal, Record, new_header
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.studies import grid as grids
from qfd_qiskit.studies import programs
from qfd_qiskit.studies import workers as pools
from qfd_qiskit.studies.log import StudyLog
from qfd_qiskit.studies.result import StudyResult
from qfd_qiskit.studies.task import Task, failure

Folder = str | os.PathLike[str]
Progress = Callable[[int, int], None]


def _meanings_in(folder: Path | None) -> Meanings:
    """Text that a stored study holds already goes on meaning what it did, wherever it is given again."""
    if folder and os.path.exists(folder / JOURNAL) and Journal(folder).header("study")["format"] == 1:  # noqa: PTH110
        return StudyLog.read(folder).meanings
    return Meanings()


def _programs(source: Source, kept: grids.Grid, grid: grids.Grid) -> programs.Programs:
    """The files that a grid names. Those that the experiment's own file names are looked for beside it first."""
    here, beside = [Path()], [locate(source).parent] if isinstance(source, str | os.PathLike) else []
    return programs.read(grid, here + beside) | programs.read(kept, beside)


def _programs_in(folder: Path | None, grid: grids.Grid) -> programs.Programs:
    stored = folder and any(programs.states_in(grid)) and os.path.exists(folder / JOURNAL)  # noqa: PTH110
    return StudyLog.read(folder).programs if folder and stored else {}


def _keep_programs(log: StudyLog, found: programs.Programs, journal: Journal | None) -> None:
    """Copy each file's text into the journal once, so that all repeats of its point are of one circuit."""
    found, new = programs.read(log.grid, [Path()]) | found, {}
    for varied, value in programs.states_in(log.grid):
        if (state := found.get(name := programs.label(varied, value))) is None:
            continue
        if value in log.format_1_grid.get(varied, []):
            state = log.meanings.read({varied: state}, 1)[varied]
        if name not in log.programs:
            new[name] = state
        elif state != log.programs[name]:
            warn(f"{shown(value)} has changed since the study read it; the study goes on with its own copy")
    if new:
        log.add(record := {"type": "programs", "programs": new})
        if journal:
            journal.append(record)


def _refuse_hopeless(experiment: Experiment, grid: grids.Grid, backend: str) -> None:
    """Raise the first point's error if the first hundred points all have one."""
    tables, errors = experiment.settings.as_tables(), []
    for point in islice(grids.points(grid), 100):
        try:
            at_point = grids.experiment_at(tables, point)
            if at_point.revises:
                at_point.longest_to_learn()
            paid = backend.startswith("ibm") or Connection(backend).backend(at_point, lane_seeds(at_point)).paid
        except InputError as error:
            errors.append(error)
            continue
        if paid:
            raise InputError(f"a study needs a simulated backend, got {backend}, whose jobs cost money")
        return
    raise errors[0]


def _differences(stored: StudyLog, experiment: Experiment, backend: str) -> list[str]:
    """The keys that keep an experiment from being the stored study with more repeats or values."""
    old, new = (
        {
            f"{table}.{name}": value
            for table, keys in tables.items()
            if isinstance(keys, dict)
            for name, value in keys.items()
        }
        for tables in (stored.experiment.settings.as_tables(), experiment.settings.as_tables())
    )
    changed = [name for name in old | new if old.get(name) != new.get(name) and not name.startswith("study.")]
    checks = {
        "the backend": stored.header["backend"] != backend,
        "the varied keys": set(stored.grid) != set(experiment.settings.study.vary),
        "the order of the controls": stored.experiment.control_names != experiment.control_names,
    }
    return [name for name in changed if name not in stored.grid] + [name for name, differs in checks.items() if differs]


def _tasks(log: StudyLog, record: Callable[[Record], None]) -> Iterator[Task]:
    tables, backend = log.experiment.settings.as_tables() | {"study": {}}, log.header["backend"]
    for point in grids.points(log.grid):
        if not len(missing := log.missing(point)):
            continue
        values = {name: log.meant(name, value) for name, value in point.items()}
        try:
            size, most = registry.backend_class(backend).batching(grids.experiment_at(tables, values))
        except InputError as error:
            record(failure(point, error))
            continue
        blocks = np.unique(missing // size)
        for part in np.array_split(blocks, -(-len(blocks) // most)):
            if grids.identity(point) not in log.failures:
                yield Task(tables, backend, point, size, tuple(part.tolist()), values)


def _work(log: StudyLog, journal: Journal | None, workers: int | None, remote: Any, progress: Progress | None) -> None:
    left = {grids.identity(point): len(log.missing(point)) for point in grids.points(log.grid)}
    total, done = sum(left.values()), 0

    def record(entry: Record) -> None:
        nonlocal done
        if journal:
            journal.append(entry)
        log.add(entry)
        name = grids.identity(entry["point"])
        finished = min(left[name], len(entry["columns"]["V_tail"])) if "columns" in entry else left[name]
        left[name], done = left[name] - finished, done + finished
        if progress:
            progress(done, total)

    log.failures.clear()  # a point that failed before gets another try
    if progress:
        progress(0, total)
    with closing(pools.results(_tasks(log, record), workers, remote)) as records:
        for entry in records:
            record(entry)


def _opened(folder: Path | None, experiment: Experiment, backend: str, journal: Journal | None) -> StudyLog:
    """The folder's study, extended to cover the experiment's grid, or else a new study."""
    wanted = experiment.settings.study
    if folder and journal and (folder / JOURNAL).exists():
        log = StudyLog.read(folder)
        experiment = experiment.replace({"loop.seed": log.experiment.loop.seed} if experiment.loop.seed is None else {})
        if differences := _differences(log, experiment, backend):
            raise InputError(
                f"{folder} holds a study that differs in {', '.join(differences)}; "
                "choose another folder, or use --overwrite"
            )
        table = dict(wanted) | {
            "vary": grids.merged(log.grid, log.named(wanted.vary)),
            "repeats": max(log.repeats, wanted.repeats),
        }
        grids.refuse_oversized(table["vary"], table["repeats"])
        if table != dict(log.experiment.settings.study) | {"vary": log.grid}:
            journal.append(change := {"type": "change", "format": FORMAT, "changes": {"study": table}})
            log.add(change)
        return log
    header = new_header("study", {"backend": backend, "experiment": experiment.seeded().settings.as_tables()})
    if folder and journal:
        refuse_overwrite(folder)
        journal.create(header)
    return StudyLog(header)


def study(
    experiment: Source = "qubit",
    vary: Mapping[str, Any] | None = None,
    repeats: int | None = None,
    *,
    backend: str | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    law: str | None = None,
    steps: int | None = None,
    shots: int | str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    overwrite: bool = False,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> StudyResult:
    """Repeat an experiment at every point of a grid.

    Args:
        vary: values for dotted keys, as in ``{"loop.shots": [64, 256]}``. They join those of the experiment's
            [study] table, and replace that table's values for the same key.
        backend: the name of a simulated backend. The default is the experiment's, or else ``numpy``.
        out: the folder to write. If it holds this study already, only what is missing is run.
        workers: local processes; all cores by default.
        scheduler: the address of a Dask scheduler, to run there instead.
        progress: is given the repeats done and the repeats to do.

    The other arguments are those of ``iterate``.
    """
    figure_style(figures, dpi, report)
    changes = overrides_from(overrides, law=law, steps=steps, shots=shots, seed=seed, repeats=repeats)
    folder = None if out is None else folder_path(out)
    meanings = _meanings_in(None if overwrite else folder)
    loaded = load_migrated(experiment, changes, meanings.reworded)
    if vary is not None and not isinstance(vary, Mapping):
        raise InputError(f"vary must map keys to lists of values, got {shown(vary)}")
    given = loaded.replace({"study.vary": vary or {}}).settings.study.vary
    # An option such as --law pins a key that the file would vary. A control that it removes has only its own name left.
    fixed = {dotted_key(name, [name] if value is None else loaded.control_names) for name, value in changes.items()}
    kept = {name: values for name, values in loaded.settings.study.vary.items() if name not in fixed}
    grid = grids.grid_of(loaded.replace({"study.vary": kept | given}))
    grid = {name: [meanings.meant(name, value) for value in values] for name, values in grid.items()}
    loaded = loaded.replace({"study.vary": grid})
    if not isinstance(backend, str | None):
        raise InputError(f"a study's backend must be a name, which its workers can look up, got {shown(backend)}")
    name = Connection.of(backend, loaded.loop.backend or "numpy").name
    found = _programs(experiment, {each: grid[each] for each in kept if each not in given}, grid)
    _refuse_hopeless(loaded, programs.filled(grid, found | _programs_in(None if overwrite else folder, grid)), name)
    with key("workers"):
        workers = None if workers is None else fields.whole(1, 1024)(plain_value(workers))
    warn_of_unused_options(loaded, name, study=True)

    if folder and not overwrite and not os.path.exists(folder / JOURNAL):  # noqa: PTH110
        refuse_overwrite(folder)
    with ExitStack() as stack:
        remote = stack.enter_context(pools.cluster(scheduler)) if scheduler else None
        journal = None
        if folder:
            stack.enter_context(locked(folder))
            journal = stack.enter_context(closing(Journal(folder)))
            if overwrite:
                clear_results(folder)
        log = _opened(folder, loaded, name, journal)
        _keep_programs(log, found, journal)
        if folder and any(len(log.missing(point)) for point in grids.points(log.grid)):
            clear_derived(folder)  # or a kill would leave them out of date
            write_atomically(folder / "experiment.toml", log.experiment.to_toml())
        try:
            _work(log, journal, workers, remote, progress)
        except BaseException:
            if folder:
                with suppress(QfdError):  # the first failure is the one to tell of
                    StudyResult(log, folder).write(folder, report=False)
            raise
        result = StudyResult(log, folder)
        if folder:
            result.write(folder, report, figures=figures, dpi=dpi)
    if len(result.failures):
        warn(f"{len(result.failures)} of the study's points failed, the first with: {result.failures['message'][0]}")
    return result


def resume_study(
    folder: Folder, vary: Mapping[str, Any] | None = None, repeats: int | None = None, **options: Any
) -> StudyResult:
    """Finish a stored study, with any further values or a higher count of repeats. ``options`` as in ``study``."""
    log = StudyLog.read(folder_path(folder))
    return study(log.experiment, vary, repeats, backend=log.header["backend"], out=folder, **options)


def load_study(folder: Folder) -> StudyResult:
    """A stored study, rebuilt from its journal alone."""
    return StudyResult(StudyLog.read(folder_path(folder)), folder_path(folder))

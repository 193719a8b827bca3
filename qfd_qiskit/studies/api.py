"""Starting, extending and opening studies."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, QfdError, format_value, warn
from qfd_qiskit.experiment import Experiment, Source, overrides_from
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.legacy import Format1Migration
from qfd_qiskit.experiment.loading import load_migrated, locate
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.tables import dotted_key
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.jobs.folders import clear_derived, clear_results, refuse_overwrite
from qfd_qiskit.loop import registry
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.paths import folder_path
from qfd_qiskit.records.files import JOURNAL, folder_lock, write_atomically
from qfd_qiskit.records.journal import FORMAT, Journal, new_header
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.studies import grid as grids
from qfd_qiskit.studies import qasm_files
from qfd_qiskit.studies import workers as pools
from qfd_qiskit.studies.log import StudyLog
from qfd_qiskit.studies.records import ProgramsRecord, StudyChangeRecord, StudyHeader, TaskRecord
from qfd_qiskit.studies.result import StudyResult
from qfd_qiskit.studies.task import Task, failure_record

Folder = str | os.PathLike[str]
Progress = Callable[[int, int], None]


def _stored_meanings(folder: Path | None) -> Format1Migration:
    """How a stored study of format 1 read its expressions. The same text keeps that meaning when given again."""
    if folder and os.path.exists(folder / JOURNAL) and Journal(folder).header("study")["format"] == 1:  # noqa: PTH110
        return StudyLog.read(folder).meanings
    return Format1Migration()


def _read_programs(source: Source, file_grid: grids.Grid, grid: grids.Grid) -> qasm_files.Programs:
    """Read the OpenQASM files in a grid. Those named by the experiment file are looked for next to it."""
    here = [Path()]
    beside = [locate(source).parent] if isinstance(source, str | os.PathLike) else []
    return qasm_files.read_programs(grid, here + beside) | qasm_files.read_programs(file_grid, beside)


def _stored_programs(folder: Path | None, grid: grids.Grid) -> qasm_files.Programs:
    if folder and any(qasm_files.states_in(grid)) and os.path.exists(folder / JOURNAL):  # noqa: PTH110
        return StudyLog.read(folder).programs
    return {}


def _store_programs(log: StudyLog, programs: qasm_files.Programs, journal: Journal | None) -> None:
    """Copy each file's text into the journal once, so that all repeats of its point use the same circuit."""
    programs = qasm_files.read_programs(log.grid, [Path()]) | programs
    new = {}
    for varied_key, value in qasm_files.states_in(log.grid):
        name = qasm_files.program_key(varied_key, value)
        state = programs.get(name)
        if state is None:
            continue
        if value in log.format_1_grid.get(varied_key, []):
            state = log.meanings.read({varied_key: state}, 1)[varied_key]
        if name not in log.programs:
            new[name] = state
        elif state != log.programs[name]:
            warn(f"{format_value(value)} has changed since the study read it; the study continues with its own copy")
    if new:
        record: ProgramsRecord = {"type": "programs", "programs": new}
        log.add(record)
        if journal:
            journal.append(record)


def _refuse_unrunnable(experiment: Experiment, grid: grids.Grid, backend: str) -> None:
    """Refuse a paid backend, and raise the first point's error if the first hundred points are all invalid."""
    tables = experiment.settings.as_tables()
    errors = []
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


def _dotted_values(experiment: Experiment) -> dict[str, Any]:
    return {
        f"{table}.{name}": value
        for table, keys in experiment.settings.as_tables().items()
        if isinstance(keys, dict)
        for name, value in keys.items()
    }


def _differences(stored: StudyLog, experiment: Experiment, backend: str) -> list[str]:
    """What prevents an experiment from being the stored study with more repeats or values."""
    old = _dotted_values(stored.experiment)
    new = _dotted_values(experiment)
    changed = [name for name in old | new if old.get(name) != new.get(name) and not name.startswith("study.")]
    checks = {
        "the backend": stored.header["backend"] != backend,
        "the varied keys": set(stored.grid) != set(experiment.settings.study.vary),
        "the order of the controls": stored.experiment.control_names != experiment.control_names,
    }
    return [name for name in changed if name not in stored.grid] + [name for name, differs in checks.items() if differs]


def _missing_tasks(log: StudyLog, record: Callable[[TaskRecord], None]) -> Iterator[Task]:
    tables = log.experiment.settings.as_tables() | {"study": {}}
    backend = log.header["backend"]
    for point in grids.points(log.grid):
        missing = log.missing(point)
        if not len(missing):
            continue
        values = {name: log.resolve_value(name, value) for name, value in point.items()}
        try:
            block_size, max_blocks = registry.backend_class(backend).batching(grids.experiment_at(tables, values))
        except InputError as error:
            record(failure_record(point, error))
            continue
        blocks = np.unique(missing // block_size)
        for part in np.array_split(blocks, math.ceil(len(blocks) / max_blocks)):
            if grids.point_key(point) not in log.failures:
                yield Task(tables, backend, point, block_size, tuple(part.tolist()), values)


def _run_missing(
    log: StudyLog, journal: Journal | None, workers: int | None, remote: pools.Cluster | None, progress: Progress | None
) -> None:
    remaining = {grids.point_key(point): len(log.missing(point)) for point in grids.points(log.grid)}
    total = sum(remaining.values())
    done = 0

    def record(entry: TaskRecord) -> None:
        nonlocal done
        if journal:
            journal.append(entry)
        log.add(entry)
        name = grids.point_key(entry["point"])
        finished = remaining[name]
        if entry["type"] == "repeats":
            finished = min(finished, len(entry["columns"]["V_tail"]))
        remaining[name] -= finished
        done += finished
        if progress:
            progress(done, total)

    log.failures.clear()  # retry the points that failed before
    if progress:
        progress(0, total)
    with closing(pools.run_tasks(_missing_tasks(log, record), workers, remote)) as records:
        for entry in records:
            record(entry)


def _open_log(folder: Path | None, experiment: Experiment, backend: str, journal: Journal | None) -> StudyLog:
    """The folder's study, extended to cover the experiment's grid, or else a new study."""
    requested = experiment.settings.study
    if folder and journal and (folder / JOURNAL).exists():
        log = StudyLog.read(folder)
        if experiment.loop.seed is None:
            experiment = experiment.replace({"loop.seed": log.experiment.loop.seed})
        if differences := _differences(log, experiment, backend):
            raise InputError(
                f"{folder} contains a study that differs in {', '.join(differences)}; "
                "choose another folder, or use --overwrite"
            )
        table = dict(requested) | {
            "vary": grids.merge(log.grid, log.with_stored_names(requested.vary)),
            "repeats": max(log.repeats, requested.repeats),
        }
        grids.refuse_oversized(table["vary"], table["repeats"])
        if table != dict(log.experiment.settings.study) | {"vary": log.grid}:
            change: StudyChangeRecord = {"type": "change", "format": FORMAT, "changes": {"study": table}}
            journal.append(change)
            log.add(change)
        return log
    header: StudyHeader = {**new_header("study", backend), "experiment": experiment.seeded().settings.as_tables()}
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
    """Repeat an experiment at every point of a grid of its keys, on a simulated backend.

    A point that fails does not stop the others. It gives a warning, and a row in the result's ``failures``.

    Args:
        experiment: An ``Experiment``, the path of an experiment file, the name of a bundled example, or a dict of
            tables.
        vary: The values for each varied key, as in ``{"loop.shots": [64, 256]}``. They are added to the experiment's
            ``study.vary``, and replace its values for the same key.
        repeats: The number of repeats at each point, in place of ``study.repeats``.
        backend: The name of a simulated backend. The default is ``loop.backend``, or else "numpy".
        out: The folder for the journal and the results. If it already contains this study, only the missing repeats are
            run. Without it, nothing is written.
        workers: The number of local processes. The default is one per core.
        scheduler: The address of a Dask scheduler, to run there instead.
        law: The control law, in place of ``controller.law``.
        steps: The number of the last step, in place of ``loop.steps``.
        shots: The shots per circuit, or "exact" for exact probabilities, in place of ``loop.shots``.
        seed: The master seed, in place of ``loop.seed``.
        overrides: Values for any other keys, as in ``{"disturbance.t1": 100}``. None removes a key.
        progress: A function that is called with the number of repeats done and the total number to run.
        overwrite: Whether to replace results that are already in ``out``.
        report: Whether to write the figures and report.html to ``out``.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.

    Returns:
        The table of repeats, with statistics and figures.

    Raises:
        InputError: If the experiment, the grid or an option is invalid, the backend is a paid one, or ``out`` contains
            other results and ``overwrite`` is false.
        BackendError: If the Dask scheduler cannot be reached, or a local worker process dies.
        StorageError: If ``out`` is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.study("qubit", {"loop.shots": [64, 256]}, repeats=3, steps=5, workers=1)
        >>> len(result.results), result.points["loop.shots"].tolist()
        (6, [64, 256])
    """
    figure_style(figures, dpi, report)
    changes = overrides_from(overrides, law=law, steps=steps, shots=shots, seed=seed, repeats=repeats)
    folder = None if out is None else folder_path(out)
    kept_folder = None if overwrite else folder  # whose stored study, if it has one, is continued
    meanings = _stored_meanings(kept_folder)
    loaded = load_migrated(experiment, changes, meanings.migrate_tables)
    if vary is not None and not isinstance(vary, Mapping):
        raise InputError(f"vary must map keys to lists of values, got {format_value(vary)}")
    given = loaded.replace({"study.vary": vary or {}}).settings.study.vary
    # An option such as --law fixes a key that the file would vary. A removed control is no longer in control_names.
    fixed = {dotted_key(name, [name] if value is None else loaded.control_names) for name, value in changes.items()}
    from_file = {name: values for name, values in loaded.settings.study.vary.items() if name not in fixed}
    grid = grids.grid_of(loaded.replace({"study.vary": from_file | given}))
    grid = {name: [meanings.migrated_value(name, value) for value in values] for name, values in grid.items()}
    loaded = loaded.replace({"study.vary": grid})
    if not isinstance(backend, str | None):
        raise InputError(
            f"a study's backend must be a name, which its workers can look up, got {format_value(backend)}"
        )
    name = Connection.of(backend, loaded.loop.backend or "numpy").name
    file_grid = {key: grid[key] for key in from_file if key not in given}
    programs = _read_programs(experiment, file_grid, grid)
    all_programs = programs | _stored_programs(kept_folder, grid)
    _refuse_unrunnable(loaded, qasm_files.with_programs(grid, all_programs), name)
    with errors_for_key("workers"):
        workers = None if workers is None else fields.integer(1, 1024)(plain_value(workers))
    warn_of_unused_options(loaded, name, study=True)

    if kept_folder and not os.path.exists(kept_folder / JOURNAL):  # noqa: PTH110
        refuse_overwrite(kept_folder)
    with ExitStack() as stack:
        remote = stack.enter_context(pools.connect_cluster(scheduler)) if scheduler else None
        journal = None
        if folder:
            stack.enter_context(folder_lock(folder))
            journal = stack.enter_context(closing(Journal(folder)))
            if overwrite:
                clear_results(folder)
        log = _open_log(folder, loaded, name, journal)
        _store_programs(log, programs, journal)
        if folder and any(len(log.missing(point)) for point in grids.points(log.grid)):
            clear_derived(folder)  # or a killed process would leave them out of date
            write_atomically(folder / "experiment.toml", log.experiment.to_toml())
        try:
            _run_missing(log, journal, workers, remote, progress)
        except BaseException:
            if folder:
                with suppress(QfdError):  # report the original failure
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
    """Finish a stored study, or extend it with more values or repeats. Only the missing repeats are run.

    Args:
        folder: The study's folder.
        vary: More values for keys that the study already varies, as in ``{"loop.shots": [1024]}``.
        repeats: The new total number of repeats at each point. A lower number than the stored one has no effect.
        **options: The keyword arguments of ``study``, except ``backend`` and ``out``, which are listed below.

    Keyword Args:
        workers (int): The number of local processes. The default is one per core.
        scheduler (str): The address of a Dask scheduler, to run there instead.
        progress (Callable): A function that is called with the number of repeats done and the total number to run.
        report (bool): Whether to write the figures and report.html. The default is True.
        figures (str): The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi (int): The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.
        overrides (Mapping): New values for keys of the [study] table, such as ``study.reach``. A change to another key
            is refused unless ``overwrite`` is true.
        law (str): A shortcut for ``controller.law`` in ``overrides``.
        steps (int): A shortcut for ``loop.steps`` in ``overrides``.
        shots (int | str): A shortcut for ``loop.shots`` in ``overrides``.
        seed (int): A shortcut for ``loop.seed`` in ``overrides``.
        overwrite (bool): Whether to discard the stored repeats and start again. The default is False.

    Returns:
        The result of the whole study, including its earlier repeats.

    Raises:
        InputError: If the folder has no valid journal of a study, an option is invalid, or the changes would make it a
            different study.
        BackendError: If the Dask scheduler cannot be reached, or a local worker process dies.
        StorageError: If the folder is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> first = qfd.study("qubit", {"loop.shots": [64]}, 3, out="extended", steps=5, workers=1, report=False)
        >>> len(qfd.resume_study("extended", {"loop.shots": [256]}, workers=1, report=False).results)
        6
    """
    log = StudyLog.read(folder_path(folder))
    return study(log.experiment, vary, repeats, backend=log.header["backend"], out=folder, **options)


def load_study(folder: Folder) -> StudyResult:
    """Load a stored study from its journal, without running or writing anything.

    Args:
        folder: The study's folder. The study may be unfinished.

    Returns:
        The result of the repeats in the journal.

    Raises:
        InputError: If the folder has no journal, or the journal is damaged, of a run, or of a newer format.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.study("qubit", repeats=3, out="stored-study", steps=5, workers=1, report=False)
        >>> qfd.load_study("stored-study").results.equals(result.results)
        True
    """
    return StudyResult(StudyLog.read(folder_path(folder)), folder_path(folder))

"""Starting, extending and opening studies."""

import os
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import QfdError, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.jobs.folders import clear_derived, make_room, refuse_overwrite
from qfd_qiskit.paths import folder_path
from qfd_qiskit.records.files import JOURNAL, folder_lock, write_atomically
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.studies import engine
from qfd_qiskit.studies.engine import Progress
from qfd_qiskit.studies.job_files import JobFile, read_job_file
from qfd_qiskit.studies.log import StudyLog
from qfd_qiskit.studies.objects import Objects
from qfd_qiskit.studies.request import Request
from qfd_qiskit.studies.result import StudyResult
from qfd_qiskit.studies.run_request import read_runs
from qfd_qiskit.studies.run_subject import RUN, RunSubject
from qfd_qiskit.studies.subject import Subject
from qfd_qiskit.studies.workers import connect_cluster

Folder = str | os.PathLike[str]


def _kind_of(source: Any) -> str:
    if isinstance(source, JobFile | Subject):
        return source.kind
    if isinstance(source, str | os.PathLike | Mapping | Experiment):
        return RUN
    from qfd_qiskit.jobs.circuit.description import JobDescription

    return source.kind.name if isinstance(source, JobDescription) else RUN


def _read_subject(request: Request, stored: Subject | None, folder: Path | None) -> Subject:
    """The requested study. Its objects are checked against those of the ``stored`` one, and join them."""
    request = replace(request, source=read_job_file(request.source) or request.source)
    kind = _kind_of(request.source)
    if stored and stored.kind != kind:
        raise engine.other_study_error(folder, ["the kind of job"])
    known = stored or (request.source if isinstance(request.source, Subject) else None)
    objects = known.objects if known else Objects()
    if kind == RUN:
        return read_runs(request, stored if isinstance(stored, RunSubject) else None, objects)
    from qfd_qiskit.studies.job_request import read_jobs  # it imports Qiskit, which a study on NumPy does not need

    return read_jobs(request, objects)


def study(
    experiment: Any = "qubit",
    vary: Mapping[str, Any] | None = None,
    repeats: int | None = None,
    *,
    backend: Any = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    law: Any = None,
    noise_model: Any = None,
    steps: int | None = None,
    shots: int | str | None = None,
    max_shots: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    overwrite: bool = False,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> StudyResult:
    """Repeat a run, a steering or a tuning at every point of a grid, on a simulated backend.

    A point that fails does not stop the others. It gives a warning, and a row in the result's ``failures``.

    Args:
        experiment: An ``Experiment``, the path of an experiment file, the name of a bundled example, or a dict of
            tables. Or a ``Steering`` or a ``Tuning``, or a file with a [steering] or [tuning] table.
        vary: The values for each varied key, as in ``{"loop.shots": [64, 256]}``. They are added to the experiment's
            ``study.vary``, and replace its values for the same key. A steering or a tuning has its arguments as keys,
            and "max_shots", and those of a simulated chip, such as "chip.cz_phases". Laws, noise models and backends
            may be objects.
        repeats: The number of repeats at each point, in place of ``study.repeats``.
        backend: A simulated backend, as a name or a ``BackendV2``. The default for runs is ``loop.backend``, or else
            "numpy", or "aer" with a noise model or a wide system.
        out: The folder for the journal and the results. If it already contains this study, only the missing repeats are
            run. Without it, nothing is written.
        workers: The number of local processes. The default is one per core.
        scheduler: The address of a Dask scheduler, to run there instead.
        law: The control law, in place of ``controller.law``. For runs it may be your own subclass of ``Controller``,
            or a function of ``(problem, keys)`` that makes one.
        noise_model: An Aer ``NoiseModel``, for the "aer" backend.
        steps: The number of the last step, in place of ``loop.steps``.
        shots: The shots per circuit, or "exact" for exact probabilities, in place of ``loop.shots``.
        max_shots: A limit on the total shots of each repeat, in place of ``loop.max_shots``.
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
            other results and ``overwrite`` is false. A study whose Python objects have changed counts as another.
        BackendError: If the Dask scheduler cannot be reached, or a local worker process dies.
        StorageError: If ``out`` is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.study("qubit", {"loop.shots": [64, 256]}, repeats=3, steps=5, workers=1)
        >>> len(result.results), result.points["loop.shots"].tolist()
        (6, [64, 256])
    """
    figure_style(figures, dpi, report)
    with errors_for_key("workers"):
        workers = None if workers is None else fields.integer(1, 1024)(plain_value(workers))
    shortcuts = {"backend": backend, "law": law, "noise_model": noise_model, "repeats": repeats}
    shortcuts |= {"steps": steps, "shots": shots, "max_shots": max_shots, "seed": seed}
    given = {name: value for name, value in shortcuts.items() if value is not None}
    request = Request(experiment, {} if vary is None else vary, overrides or {}, given)
    folder = None if out is None else folder_path(out)
    with ExitStack() as stack:
        stored = None
        if folder and not overwrite and os.path.exists(folder / JOURNAL):  # noqa: PTH110
            stack.enter_context(folder_lock(folder))
            stored = StudyLog.read(folder)
        requested = _read_subject(request, stored.subject if stored else None, folder)
        if folder and not (stored or overwrite):
            refuse_overwrite(folder)
        log = stored or engine.new_log(requested)
        records = engine.extend(log, requested, folder) if stored else []
        if programs := log.subject.new_programs(requested):
            log.add(programs)
            records.append(programs)
        unfinished = engine.unfinished_points(log)
        if scheduler or workers != 1:
            log.subject.objects.check_sendable()
        remote = stack.enter_context(connect_cluster(scheduler)) if scheduler else None
        journal = None
        if folder:
            journal = stack.enter_context(closing(Journal(folder)))
            if not stored:
                stack.enter_context(folder_lock(folder))
                make_room(folder, overwrite)
                journal.create(log.header)
            for record in records:
                journal.append(record)
            if unfinished:
                clear_derived(folder)  # or a killed process would leave them out of date
                write_atomically(folder / "experiment.toml", log.subject.to_toml())
        try:
            engine.run_missing(log, journal, workers, remote, progress)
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

    A controller, noise model, backend object or cost function must be passed again, as it was to ``study``, because the
    journal cannot store it. A changed one is refused, unless none of its repeats has finished.

    Args:
        folder: The study's folder.
        vary: More values for keys that the study already varies, as in ``{"loop.shots": [1024]}``.
        repeats: The new total number of repeats at each point. A lower number than the stored one has no effect.
        **options: The keyword arguments of ``study``, except ``out``, which are listed below.

    Keyword Args:
        workers (int): The number of local processes. The default is one per core.
        scheduler (str): The address of a Dask scheduler, to run there instead.
        progress (Callable): A function that is called with the number of repeats done and the total number to run.
        report (bool): Whether to write the figures and report.html. The default is True.
        figures (str): The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi (int): The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.
        overrides (Mapping): New values for keys of the [study] table, such as ``study.reach``. A change to another key
            is refused unless ``overwrite`` is true.
        law (Any): A shortcut for ``controller.law`` in ``overrides``, or the study's own controller again.
        noise_model (Any): The study's ``NoiseModel`` again.
        backend (Any): The study's backend object again.
        max_shots (int): A shortcut for ``loop.max_shots`` in ``overrides``.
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
    return study(StudyLog.read(folder_path(folder)).subject, vary, repeats, out=folder, **options)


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

"""Opening or extending a study's log, and running the repeats that it lacks."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from qfd_qiskit.errors import InputError
from qfd_qiskit.records.journal import FORMAT, Journal
from qfd_qiskit.studies import grid as grids
from qfd_qiskit.studies.grid import Point
from qfd_qiskit.studies.log import StudyLog
from qfd_qiskit.studies.records import StudyChangeRecord, StudyRecord, TaskRecord
from qfd_qiskit.studies.subject import Subject
from qfd_qiskit.studies.task import SHOTS_SPENT, Task, failure_record
from qfd_qiskit.studies.workers import Cluster, run_tasks

Progress = Callable[[int, int], None]


def other_study_error(folder: Path | None, differences: list[str]) -> InputError:
    return InputError(
        f"{folder} contains a study that differs in {', '.join(differences)}; choose another folder, or use --overwrite"
    )


def new_log(requested: Subject) -> StudyLog:
    header = requested.header()
    if requested.objects.records:
        header["objects"] = list(requested.objects.records.values())
    return StudyLog(header, requested.objects)


def extend(log: StudyLog, requested: Subject, folder: Path | None) -> list[StudyRecord]:
    """Make a stored study cover the requested grid and repeats, and return the records of that."""
    stored = log.subject
    differences = stored.differences(requested)
    if set(stored.grid) != set(requested.grid):
        differences.append("the varied keys")
    if differences:
        raise other_study_error(folder, differences)
    grid = grids.merge(stored.grid, stored.with_stored_names(requested.grid))
    settings = requested.settings._replace(repeats=max(log.repeats, requested.settings.repeats))
    grids.refuse_oversized(grid, settings.repeats)
    objects = stored.objects.unstored()
    if (grid, settings) == (stored.grid, stored.settings) and not objects:
        return []
    table = settings._asdict() | {"vary": grid}
    change: StudyChangeRecord = {"type": "change", "format": FORMAT, "changes": {"study": table}}
    if objects:
        change["objects"] = objects
    log.add(change)
    return [change]


def unfinished_points(log: StudyLog) -> list[Point]:
    """Raises ``InputError`` if one of them needs an object that has not been given again.

    A point that has failed before only fails again, so that a broken object does not hold up the others.
    """
    unfinished = [point for point in log.points() if len(log.missing(point))]
    for point in unfinished:
        if grids.point_key(point) not in log.ever_failed:
            log.subject.packed(point)
    return unfinished


def _missing_tasks(log: StudyLog, record: Callable[[TaskRecord], None]) -> Iterator[Task]:
    for point in unfinished_points(log):
        try:
            for task in log.subject.tasks(point, log.missing(point)):
                if grids.point_key(point) in log.failures:
                    break
                yield task
        except InputError as error:
            record(failure_record(point, error))


def run_missing(
    log: StudyLog, journal: Journal | None, workers: int | None, remote: Cluster | None, progress: Progress | None
) -> None:
    remaining = {grids.point_key(point): len(log.missing(point)) for point in log.points()}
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
            finished = min(finished, len(entry["columns"][SHOTS_SPENT]))
        remaining[name] -= finished
        done += finished
        if progress:
            progress(done, total)

    log.failures.clear()  # retry the points that failed before
    if progress:
        progress(0, total)
    with closing(run_tasks(_missing_tasks(log, record), workers, remote)) as records:
        for entry in records:
            record(entry)

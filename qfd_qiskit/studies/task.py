"""The unit of work: some repeats at one point. Its result depends only on its fields."""

import traceback
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from qfd_qiskit.errors import QfdError
from qfd_qiskit.studies.grid import Point
from qfd_qiskit.studies.records import FailureRecord, RepeatsRecord, TaskRecord

SHOTS_SPENT = "shots_total"  # the column that every repeat has
QPU_SECONDS = "qpu_seconds"


@dataclass(frozen=True)
class Task(ABC):
    point: Point

    @abstractmethod
    def simulate(self) -> RepeatsRecord: ...


def _place_in_own_code(error: BaseException) -> str:
    """The innermost line of the user's own code that an error passed through, since no traceback is shown."""
    from qfd_qiskit.studies.object_signatures import is_own_module

    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if is_own_module(frame.f_globals.get("__name__")):
            place = f" (in {frame.f_code.co_name}, {Path(frame.f_code.co_filename).name} line {line})"
    return place


def failure_record(point: Point, error: BaseException) -> FailureRecord:
    message = str(error)
    if not isinstance(error, QfdError):
        message = f"{type(error).__name__}: {error}{_place_in_own_code(error)}"
    return {"type": "failure", "point": point, "message": message}


def run_task(task: Task) -> TaskRecord:
    """Run a task, and return its journal record: its repeats, or why it failed."""
    try:
        return task.simulate()
    except Exception as error:  # a failure at one point must not lose the others
        return failure_record(task.point, error)

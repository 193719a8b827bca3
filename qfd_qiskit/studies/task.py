"""The unit of work: some repeats at one point. Its result depends only on its fields."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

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


def failure_record(point: Point, error: BaseException) -> FailureRecord:
    message = str(error) if isinstance(error, QfdError) else f"{type(error).__name__}: {error}"
    return {"type": "failure", "point": point, "message": message}


def run_task(task: Task) -> TaskRecord:
    """Run a task, and return its journal record: its repeats, or why it failed."""
    try:
        return task.simulate()
    except Exception as error:  # a failure at one point must not lose the others
        return failure_record(task.point, error)

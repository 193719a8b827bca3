"""The interface that a kind of circuit job implements."""

import math
from abc import ABC, abstractmethod
from typing import Any, Generic

from qfd_qiskit.execution import CircuitJob, Executor, Samples
from qfd_qiskit.jobs.circuit.log import CircuitHeaderT, CircuitLog
from qfd_qiskit.jobs.options import Continuation
from qfd_qiskit.plans import PlanEntries
from qfd_qiskit.records.job_log import StepT
from qfd_qiskit.records.schema import StepRecord


class Procedure(ABC, Generic[CircuitHeaderT, StepT]):
    """Decides what each job is, and what is kept of its results.

    It must decide from its log alone. A resume then asks for the same job again, and collects it if it was sent.
    """

    def __init__(self, log: CircuitLog[CircuitHeaderT, StepT]) -> None:
        self.log = log
        self.header = log.header

    @abstractmethod
    def planned_jobs(self) -> tuple[CircuitJob, CircuitJob]:
        """Jobs that are as large as the first one, and as the largest later one."""

    @abstractmethod
    def job(self, step: int) -> CircuitJob | None:
        """The next job with its shots, or None to stop before the last step."""

    @abstractmethod
    def reduce(self, record: StepRecord, samples: Samples) -> StepT:
        """A step's record, with what the journal keeps of the job's results."""

    def take_objects(self, continuation: Continuation) -> Any:
        """Take the Python objects that a resume was given again, and return the backend on which to continue."""
        return continuation.backend

    def run(self, step: int, job: CircuitJob, executor: Executor) -> Samples:
        return executor.run(step, job)

    def add_truth(self, record: StepT, executor: Executor) -> None:
        """Add what a simulator knows of the job that has just run. That is for the report, and decides nothing."""

    def measured_value(self, record: StepT) -> float:
        """The V that a step measured, or NaN."""
        return math.nan

    def obstacle(self) -> str | None:
        """Why the jobs are unlikely to give a useful result, if so. It is a note in the plan, and a warning."""
        return None

    def plan_entries(self) -> PlanEntries:
        """Further entries for the plan, of which "notes" are added to the device's."""
        return {}

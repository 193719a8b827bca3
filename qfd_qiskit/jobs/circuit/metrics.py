"""What a kind of circuit job gives to a study."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Generic, TypeVar

from qfd_qiskit.execution import Executor
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.procedure import Procedure

ProcedureT = TypeVar("ProcedureT", bound=Procedure[Any, Any])


class Metrics(ABC, Generic[ProcedureT]):
    """Measures one repeat of a study. It may ask the simulator for the truth, and must not change the jobs.

    ``metric`` is the column that the study summarises, so a column that is costly may be left out unless it is that.
    """

    description: ClassVar[type[JobDescription[Any]]]
    columns: ClassVar[Mapping[str, str]]  # each with its label. The first is the default metric; lower is better
    beside: ClassVar[tuple[str, ...]] = ()  # shown beside the metric. The last replaces a metric that no repeat has
    costly: ClassVar[tuple[str, ...]] = ()
    notes: ClassVar[Mapping[str, str]] = MappingProxyType({})  # on a column, for a study that summarises it
    shots_argument: ClassVar[str] = "shots"
    shots_label: ClassVar[str] = "shots per circuit"
    reach: ClassVar[float] = 0.01  # the default of ``study.reach``

    def __init__(self, procedure: ProcedureT, executor: Executor, metric: str) -> None:
        self.procedure = procedure
        self.executor = executor
        self.metric = metric

    def before_job(self, step: int) -> None:
        """Called when a step's job has been chosen, and before it runs."""

    @abstractmethod
    def values(self) -> dict[str, float]:
        """After the last job, the value of each column that applies."""

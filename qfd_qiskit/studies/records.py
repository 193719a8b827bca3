"""The types of a study's journal records. At run time they are plain dicts of JSON values."""

from typing import Any, Literal, NotRequired, TypedDict

from qfd_qiskit.records.schema import Header
from qfd_qiskit.studies.grid import Point
from qfd_qiskit.studies.qasm_files import Programs


class StudyHeader(Header):
    experiment: dict[str, Any]  # the tables of the experiment file


class StudyChangeRecord(TypedDict):
    """A new [study] table, with more repeats or values."""

    type: Literal["change"]
    format: NotRequired[int]  # in which ``changes`` is written, if that is not the header's
    changes: dict[str, Any]


class ProgramsRecord(TypedDict):
    """The OpenQASM files that the grid names."""

    type: Literal["programs"]
    programs: Programs


class RepeatsRecord(TypedDict):
    """Finished blocks of repeats at one point."""

    type: Literal["repeats"]
    point: Point
    firsts: list[int]  # the first repeat of each block
    of: Literal["V_hat", "V_true"]  # the V from which the columns are computed
    columns: dict[str, list[float | None]]


class FailureRecord(TypedDict):
    type: Literal["failure"]
    point: Point
    message: str


TaskRecord = RepeatsRecord | FailureRecord
StudyRecord = StudyChangeRecord | ProgramsRecord | TaskRecord

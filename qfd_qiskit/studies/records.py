"""The types of a study's journal records. At run time they are plain dicts of JSON values."""

from typing import Any, Literal, NotRequired, TypedDict

from qfd_qiskit.records.schema import Header
from qfd_qiskit.signatures import Signature
from qfd_qiskit.studies.grid import Point
from qfd_qiskit.studies.grid_files import Programs


class ObjectRecord(TypedDict):
    """A Python object or a file among the values of a key, where its name stands for it."""

    key: str
    name: str
    signature: Signature
    form: NotRequired[str]  # of ``data``. Without it, a resume must be given the object again
    data: NotRequired[str]


class StudyHeader(Header):
    experiment: dict[str, Any]  # the tables of the study's file
    kind: NotRequired[str]  # of job. Release 0.3 has none, and studies only runs
    own: NotRequired[dict[str, str]]  # in a study of runs, the name of the object for each key that is not varied
    objects: NotRequired[list[ObjectRecord]]


class StudyChangeRecord(TypedDict):
    """A new [study] table, with more repeats or values."""

    type: Literal["change"]
    format: NotRequired[int]  # in which ``changes`` is written, if that is not the header's
    changes: dict[str, Any]
    objects: NotRequired[list[ObjectRecord]]  # those among the new values


class ProgramsRecord(TypedDict):
    """The OpenQASM files that the grid of a study of runs names."""

    type: Literal["programs"]
    programs: Programs


class RepeatsRecord(TypedDict):
    """Finished blocks of repeats at one point."""

    type: Literal["repeats"]
    point: Point
    firsts: list[int]  # the first repeat of each block
    of: NotRequired[Literal["V_hat", "V_true"]]  # for runs, the V from which the columns are computed
    columns: dict[str, list[float | None]]
    warnings: NotRequired[list[str]]


class FailureRecord(TypedDict):
    type: Literal["failure"]
    point: Point
    message: str


TaskRecord = RepeatsRecord | FailureRecord
StudyRecord = StudyChangeRecord | ProgramsRecord | TaskRecord

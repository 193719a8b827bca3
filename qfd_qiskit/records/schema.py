"""The types of the journal's records. At run time they are plain dicts of JSON values.

Each kind of circuit job, and a study, adds the keys of its own header and steps beside its code.
"""

from typing import Any, Literal, NotRequired, TypedDict

from qfd_qiskit.loop.bit_strings import BestSamples
from qfd_qiskit.notes import Note
from qfd_qiskit.packing import PackedArray
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.signatures import Signature


class Header(TypedDict):
    """The first record of every journal."""

    format: int
    type: str  # "study", or a kind of job
    created: str
    versions: dict[str, str]  # by package
    backend: str


class RunHeader(Header):
    run_id: str
    law: str
    controller: dict[str, Any]  # the law's description of itself
    rehearsal: NotRequired[bool]  # not in format 1
    needs: list[str]  # the arguments with Python objects that a resume must be given again
    signatures: NotRequired[dict[str, Signature]]
    experiment: dict[str, Any]  # the tables of the experiment file


class StepRecord(TypedDict):
    """What is kept of every finished job."""

    type: Literal["step"]
    step: int
    spent: int  # shots, in all circuits together
    info: dict[str, Any]  # the backend's own entries, such as a job id and the usage so far


class WideData(TypedDict):
    """What a wide run keeps of a job, in place of ``probes`` and ``counts``."""

    probes: PackedArray  # (B, P, m)
    rates: PackedArray  # (B, 1 + P, C) each check's failure rate
    errors: PackedArray  # their standard errors
    variances: list[list[float]]  # (B, 1 + P) of V
    best: list[BestSamples]  # for each lane, if H is diagonal


class RunStep(StepRecord):
    """A step of a run. It has ``sequences`` with a horizon, and ``probes`` without one."""

    shots: int  # per circuit, or 0 for exact probabilities
    probes: NotRequired[list[Any]]
    sequences: NotRequired[list[Any]]
    counts: NotRequired[list[Any]]
    wide: NotRequired[WideData]
    inputs: list[Any]
    columns: dict[str, list[float | None]]  # for each trace column, a value for each lane
    calibration: NotRequired[list[Any]]


class AskedRecord(TypedDict):
    """A paid job's sequences, before it is sent."""

    type: Literal["asked"]
    step: int
    sequences: list[Any]


class NoteRecord(TypedDict):
    type: Literal["note"]
    note: Note


class ChangeRecord(TypedDict):
    """What a resume changed: ``changes`` in a run, and ``steps`` and ``device`` in circuit jobs."""

    type: Literal["change"]
    changes: NotRequired[dict[str, Any]]
    format: NotRequired[int]  # in which ``changes`` is written, if that is not the header's
    steps: NotRequired[int]
    device: NotRequired[dict[str, Any]]


class EndRecord(TypedDict):
    type: Literal["end"]
    stopped: str
    facts: DeviceFacts


JobRecord = StepRecord | AskedRecord | NoteRecord | ChangeRecord | EndRecord

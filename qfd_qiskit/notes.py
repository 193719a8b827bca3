"""The types of the notes that this package's backends keep in their ledger, and so in the journal.

At run time a note is a plain dict of JSON values. Any other backend may note keys of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal, NotRequired, TypedDict

AttemptState = Literal["intent", "accepted", "rejected", "lost", "done", "empty", "ended"]


class PatternsNote(TypedDict):
    """Which qubits and couplers a calibration probes in the same circuit."""

    qubits: list[int]
    colours: list[list[int]]
    couplers: list[list[int]]
    groups: list[list[int]]


class ChipNote(TypedDict):
    """What the chip map and the compensation need to know of a device, so that a stored run needs no device."""

    qubits: int | None
    couplers: list[list[int]]
    dt: float | None
    hold_seconds: float | None
    timing: NotRequired[Any]  # a ``StoredTiming``, which a higher layer defines
    patterns: NotRequired[PatternsNote]


class EchoNote(TypedDict):
    """The echo circuits of one job of a calibration."""

    step: int
    lengths: list[int]  # (probes,) in holds
    phases: list[list[float]]  # (couplers, probes)


class TargetNote(TypedDict):
    """The part of a device's target that a paid run's lanes use."""

    num_qubits: int
    dt: float | None
    granularity: int
    min_length: int
    pulse_alignment: int
    acquire_alignment: int
    groups: list[list[int]]
    gates: dict[str, list[list[Any]]]  # by name, rows of [qubits, duration, error]
    lifetimes: list[list[Any]]  # rows of [qubit, T1, T2]
    if_else: bool


class SimulatedChipNote(TypedDict):
    """Which simulated chip a run began on."""

    seed: int
    first_job: int  # the chip's count of jobs at the run's step 0
    signature: NotRequired[dict[str, float]]  # of its errors; releases up to 0.3 recorded none


class CalibrationNote(TypedDict):
    """The calibration of an IBM device under which jobs run."""

    id: str | None  # IBM's ``calibration_id``, which is None for the default one
    date: str | None  # from ``date_text``. It is None before the first job, or if IBM gives none


class DryRunNote(TypedDict):
    """What a dry run said that the first job would cost. The dry run is free, and gives no results."""

    job: str  # IBM's id
    price: float  # QPU seconds by IBM's formula
    seconds: float | None
    units: float | None


class Note(TypedDict, total=False):
    """One entry of a ledger. It has only a few of these keys.

    Notes with the same ``item`` describe one job or one session, and a later value replaces an earlier one.
    """

    # Where the jobs run
    instance: str  # the CRN of the IBM instance
    device: str
    layout: list[list[int]]  # each lane's physical qubits
    compiler: int  # 2 tracks the qubits through swaps. Without this note a run undoes each swap, as releases to 0.3 did
    step: int  # the step from which a layout, a target or a calibration applies, or the step of a job
    chip: ChipNote
    target: TargetNote
    simulated_chip: SimulatedChipNote
    calibration: CalibrationNote

    # The tuning before a run, in the types of a higher layer
    tuning: Any  # its header, noted before its job is sent
    tuning_job: Any  # that job's record

    # What was sent
    echoes: EchoNote
    dry_run: DryRunNote
    sent: float  # when a job was sent, in Unix seconds, to keep ``device.interval``
    earlier: list[Note]  # the items of the tuning that a certification follows

    # The cost of an item
    item: str  # a job's tag or a session's id
    seconds: float  # what counts against the caps
    final: bool  # IBM will report nothing more
    used: float | None  # the best figure for its seconds, if that is not ``seconds``
    units: float | None  # the resource units that IBM has reported
    estimated: bool  # the figure for its seconds is not IBM's
    jobs: int
    incomplete: bool  # it was deleted before IBM had finished its bill
    settled: bool  # its usage need not be read again
    deleted: bool
    limit: float | None  # a job's time limit, or what the caps leave for a session, in seconds

    # An attempt to submit a job
    state: AttemptState
    time: float  # when it was made, in Unix seconds
    price: float  # QPU seconds by IBM's formula
    session: str  # the session that is billed in its place
    shared: str  # the user's own session or batch, in which it counts as a job of its own
    job: str  # IBM's id
    failed: bool
    overran: bool  # it was stopped at its time limit
    ran: bool  # it used the device, although it gave no results
    usage: float  # the QPU seconds that IBM billed
    elapsed: float  # its session's usage after it

    # A session, with times in Unix seconds
    opened: float
    started: float  # when its first job was last seen in the queue
    closed: float
    max_time: int | None
    left_open: bool


def latest_calibration(notes: Sequence[Note]) -> CalibrationNote | None:
    """The calibration of the latest job. None on any device but IBM's, and in a journal of a release up to 0.3."""
    return next((note["calibration"] for note in reversed(notes) if "calibration" in note), None)


def date_text(moment: datetime) -> str:
    """A calibration's date in the one form in which it is stored, compared and shown."""
    return moment.astimezone(UTC).isoformat(timespec="seconds")


def calibration_text(calibration_id: str | None) -> str:
    return "the default calibration" if calibration_id is None else f"the calibration {calibration_id!r}"

"""The state of any series of jobs, rebuilt from its journal's records. It serves live and stored jobs alike."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Generic, Self, TypeVar, cast

from qfd_qiskit.notes import Note
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.records.schema import ChangeRecord, Header, JobRecord, StepRecord

HeaderT = TypeVar("HeaderT", bound=Header)
StepT = TypeVar("StepT", bound=StepRecord)

UNFINISHED = "unfinished"


class JobLog(ABC, Generic[HeaderT, StepT]):
    """Accumulates records in order. A subclass decides what it keeps of the steps."""

    def __init__(self, header: HeaderT) -> None:
        self.header = header
        self.jobs = 0
        self.shots_total = 0
        self.notes: list[Note] = []
        self.facts: DeviceFacts = {}
        self.stopped = UNFINISHED

    @classmethod
    def read_as(cls, folder: Path, kind: str) -> Self:
        """The log of a folder, which must contain this kind of job."""
        journal = Journal(folder)
        log = cls(cast(HeaderT, journal.header(kind)))
        for number, record in journal.records():
            if record["type"] == "step" and record["step"] != log.jobs:
                raise journal.damage_error(number, f"it has step {record['step']} where step {log.jobs} belongs")
            log.add(cast(JobRecord, record))
        return log

    def add(self, record: JobRecord) -> None:
        if record["type"] == "step":
            self.shots_total += record["spent"]
            self._add_step(cast(StepT, record))
            self.jobs += 1
            self.stopped = UNFINISHED
        elif record["type"] == "note":
            self._add_note(record["note"])
        elif record["type"] == "change":
            self._add_change(record)
        elif record["type"] == "end":
            self.stopped = record["stopped"]
            self.facts = self.facts | record["facts"]

    def _add_note(self, note: Note) -> None:
        self.notes.append(note)

    @abstractmethod
    def _add_step(self, record: StepT) -> None:
        """Keep a step. ``shots_total`` includes it already, and ``jobs`` does not."""

    @abstractmethod
    def _add_change(self, record: ChangeRecord) -> None:
        """Apply what a resume changed."""

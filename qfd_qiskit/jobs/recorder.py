"""Adding records to a log and, once it is open, to a folder's journal."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from qfd_qiskit.backend import Ledger
from qfd_qiskit.jobs.folders import make_room
from qfd_qiskit.notes import Note
from qfd_qiskit.records.files import folder_lock
from qfd_qiskit.records.job_log import JobLog
from qfd_qiskit.records.journal import Journal, Position
from qfd_qiskit.records.schema import JobRecord


class Recorder:
    """Until the journal is open, records go to the log alone, and the folder is left as it is."""

    def __init__(self, log: JobLog[Any, Any], durable: bool) -> None:
        self.log = log
        self.journal: Journal | None = None  # once it is open
        self._durable = durable
        self._locked = False
        self._resources = ExitStack()

    def add(self, record: JobRecord) -> None:
        if self.journal:
            self.journal.append(record, durable=self._durable)
        self.log.add(record)

    def _add_note(self, note: Note) -> None:
        self.add({"type": "note", "note": note})

    def follow(self, ledger: Ledger) -> None:
        """Record a ledger's notes from now on, beginning with those that the log lacks."""
        for note in ledger.notes[len(self.log.notes) :]:
            self._add_note(note)
        ledger.store = self._add_note

    def lock(self, folder: Path) -> None:
        """Create the folder, and keep other processes out of it until ``close``."""
        if not self._locked:
            self._resources.enter_context(folder_lock(folder))
            self._locked = True

    def create_journal(self, folder: Path, overwrite: bool) -> Journal:
        """Begin a folder's journal with the header and the notes so far."""
        self.lock(folder)
        make_room(folder, overwrite)
        journal = self._resources.enter_context(closing(Journal(folder)))
        journal.create(self.log.header)
        for note in self.log.notes:
            journal.append({"type": "note", "note": note}, durable=self._durable)
        self.journal = journal
        return journal

    def continue_journal(self, folder: Path) -> Journal:
        """Append to the journal from which the log was read. The caller holds the folder's lock."""
        self.journal = self._resources.enter_context(closing(Journal(folder)))
        return self.journal

    def position(self) -> Position | None:
        return self.journal.position() if self.journal else None

    def close(self) -> None:
        self._resources.close()

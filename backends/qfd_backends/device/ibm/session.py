"""Sessions and batches. A session is billed by the wall clock, so it is one item of the budget."""

import math
import time
from contextlib import suppress
from typing import Any

from qfd_backends.device.budget import Budget
from qfd_backends.device.ibm.client import Client
from qfd_qiskit.errors import BackendError, BudgetReachedError, warn


class Mode:
    """Where jobs are sent: the device itself, or a session or batch that is opened for the first job."""

    def __init__(self, client: Client, budget: Budget) -> None:
        self.client, self.budget, self.kind = client, budget, client.settings.mode
        self._open: Any = None

    @property
    def bills_jobs(self) -> bool:
        return self.kind != "session"

    def target(self, seconds: float) -> Any:
        """What to give the Sampler for a job of about that many QPU seconds."""
        if self.kind == "job":
            return self.client.device
        if self._open is None:
            self._start(seconds)
        elif self.kind == "session" and self.budget.cap is not None:
            note = self._notes()[self._open.session_id]
            if self._used(self._open, note) + seconds > note["limit"]:
                self.close()
                raise BudgetReachedError("the session has used the time that the cap on QPU seconds allows")
        return self._open

    def _notes(self) -> dict[str, dict[str, Any]]:
        return {note["item"]: note for note in self.budget.ledger.notes if "opened" in note}

    def _start(self, seconds: float) -> None:
        from qiskit_ibm_runtime import Batch, Session

        limit = None
        if self.kind == "session":
            self.budget.spent()
            for item in sorted(self.budget.pending & set(self._notes())):  # left open by a killed process
                with suppress(BackendError):
                    self._end(self.client.read("find a session", Session.from_id, item, self.client.service))
            self.budget.require(math.ceil(seconds))
            limit = None if self.budget.cap is None else math.floor(self.budget.remaining())
        try:
            self._open = (Session if self.kind == "session" else Batch)(self.client.device, max_time=limit)
        except Exception as error:
            raise BackendError(
                f'cannot open a {self.kind}; the Open plan has no sessions, so use device.mode = "job" there: '
                f"{self.client.tell(error)}"
            ) from None
        if self.kind == "session":
            self.budget.book(self._open.session_id, limit or 0, final=False, opened=time.time(), limit=limit)

    def _used(self, session: Any, note: dict[str, Any]) -> float:
        with suppress(BackendError):
            if (used := self.client.read("read a session's usage", session.usage, attempts=2)) is not None:
                return float(used)
        return float(min(time.time() - note["opened"], note["limit"] or math.inf))

    def _end(self, session: Any) -> None:
        self.client.read(f"close the {self.kind} {session.session_id}", session.close, attempts=2)
        if note := self._notes().get(session.session_id):
            # A closed session still finishes its queued jobs, and goes on costing until it has.
            if self.client.read("read a session", session.status, attempts=2) == "Closed":
                self.budget.book(session.session_id, self._used(session, note), final=True)
            elif note["limit"] is None:
                self.budget.book(session.session_id, self._used(session, note), final=False)

    def close(self) -> None:
        session, self._open = self._open, None
        try:
            if session is not None:
                self._end(session)
        except BackendError as error:
            warn(f"{error}; it ends by itself when idle")

"""Sessions and batches. A session is billed by the wall clock, so it is one item of the budget.

IBM lets a running job finish after its session's ``max_time``. So under a cap, that time and a job's limit must
fit together into what is left, and the session is renewed when they do not.
"""

import math
import time
from contextlib import suppress
from typing import Any

from qfd_backends.device.ibm.attempts import Attempts, has_run
from qfd_backends.device.ibm.usage import Need
from qfd_qiskit.errors import BackendError, warn

_SLACK = 1  # seconds of a session that are left for the clock to run on around its last job
_LEAD = 3  # seconds before its end that a session is given no more jobs, since one that has not started is dropped
_CLOSING_PAUSES = (1 / 30, 1 / 15)  # waits for a session to close, as shares of the request timeout


class Mode:
    """Where jobs are sent: the device itself, or a session or batch that is opened when a job needs it."""

    def __init__(self, attempts: Attempts) -> None:
        self.attempts, self.client, self.budget = attempts, attempts.client, attempts.budget
        self.kind = self.client.settings.mode
        self._open: Any = None

    @property
    def session_id(self) -> str | None:
        """Of the open session, whose clock is billed in place of its jobs."""
        return self._open.session_id if self.kind == "session" and self._open else None

    def admit(self, need: Need | None) -> tuple[Any, int | None]:
        """What to give the Sampler for a job, and the job's time limit. ``need`` is None if there is no cap."""
        if need and self.session_id:
            if (room := self._room(self.session_id)) >= need.least:
                return self._open, min(need.wanted, room)
            self.close()
        slack = _SLACK * (self.kind == "session")
        left = self.attempts.make_room(need.least + slack, self.settle) - slack if need else None
        limit = min(need.wanted, left) if need and left else None
        if self.kind != "job" and self._open is None:
            self._start(left, limit)
        return self._open or self.client.device, limit

    def rest(self) -> None:
        """Stop the clock before a wait. The next job opens another session."""
        if self.session_id:
            self.close()

    def _notes(self) -> dict[str, dict[str, Any]]:
        return {item["item"]: item for item in self.attempts.items() if "opened" in item}

    def _room(self, name: str) -> int:
        """The longest limit for one more job in the open session, even if that job starts at the last moment."""
        self.settle()
        note = self._notes()[name]
        if self.budget.running[name] + _LEAD > note["max_time"]:
            return 0
        return int(math.floor(self.budget.remaining() + self.budget.booked(name)) - _SLACK - note["max_time"])

    def _start(self, left: int | None, limit: int | None) -> None:
        from qiskit_ibm_runtime import Batch, Session

        # The first job starts the clock, so it needs no room after the session's end.
        most = max(left - limit, limit) if self.kind == "session" and left and limit else None
        kind = Session if self.kind == "session" else Batch
        try:  # safe to repeat: a session that gets no job costs nothing
            self._open = self.client.read(f"open a {self.kind}", lambda: kind(self.client.device, max_time=most))
        except BackendError as error:
            if "1352" not in str(error) and "open plan" not in str(error).lower():
                raise
            raise BackendError(f'the Open plan has no sessions, so use device.mode = "job" there: {error}') from None
        if name := self.session_id:
            allowed = left and left + _SLACK
            self.budget.book(name, allowed or 0, final=False, opened=time.time(), limit=allowed, max_time=most)

    def _details(self, session: Any) -> dict[str, Any]:
        return self.client.read(f"read the session {session.session_id}", session.details, attempts=2) or {}

    def _jobs(self, note: dict[str, Any]) -> list[dict[str, Any]]:
        return [each for each in self.attempts.all() if each.get("session") == note["item"]]

    def _reported(self, note: dict[str, Any], details: dict[str, Any]) -> float | None:
        """IBM's figure. A 0 is none yet, if a job has run in the session."""
        reported: float | None = details.get("usage_time")
        return None if not reported and any(map(has_run, self._jobs(note))) else reported

    def _used(self, note: dict[str, Any], details: dict[str, Any]) -> float:
        """IBM's figure, or else our own clock, and no less than the session's jobs took."""
        jobs = self._jobs(note)
        if (reported := self._reported(note, details)) is not None:
            return float(max(reported, sum(job.get("usage", 0) for job in jobs)))
        clock = min(note.get("closed", time.time()) - note["opened"], note["limit"] or math.inf)
        return float(max(clock, sum(job.get("usage", job["price"] * has_run(job)) for job in jobs)))

    def _book(self, session: Any) -> bool:
        """Book a session that takes no more jobs, and say whether it has closed."""
        note, details = self._notes()[session.session_id], self._details(session)
        if details.get("accepting_jobs") and details.get("state") != "closed":  # a killed process left it open
            self.client.read(f"close the session {session.session_id}", session.close, attempts=2)
            details = self._details(session)
        closed, used = details.get("state") == "closed", self._used(note, details)
        # A closing session goes on costing until its jobs have run.
        waiting = any(job["state"] in ("intent", "accepted", "lost") for job in self._jobs(note)) and not closed
        seconds = max(used, note["limit"] or 0) if waiting else used
        final = closed and self._reported(note, details) is not None
        if (seconds, final) != (note["seconds"], note["final"]):
            ended = {} if waiting else {"closed": note.get("closed", time.time())}
            self.budget.book(session.session_id, seconds, final, **ended)
        return closed

    def settle(self) -> None:
        """Book the usage that has become known, of jobs and of earlier sessions. A failure leaves it pending."""
        from qiskit_ibm_runtime import Session

        self.attempts.settle()
        for name, note in self._notes().items():
            if name == self.session_id:
                details = {}
                with suppress(BackendError):
                    details = self._details(self._open)
                self.budget.running[name] = self._used(note, details)
            elif not note["final"]:
                with suppress(BackendError):
                    self._book(self.client.read("find a session", Session.from_id, name, self.client.service))

    def close(self) -> None:
        session, self._open = self._open, None
        if session is None:
            return
        used = self.budget.running.pop(session.session_id, 0.0)
        try:
            self.client.read(f"close the {self.kind} {session.session_id}", session.close, attempts=2)
            pauses = list(_CLOSING_PAUSES)
            while self.kind == "session" and not self._book(session) and pauses:
                time.sleep(pauses.pop(0) * self.client.settings.request_timeout)
        except BackendError as error:
            warn(f"{error}; it ends by itself when idle")
            if used > self.budget.booked(session.session_id):  # without a cap it has no limit to count at
                self.budget.book(session.session_id, used, final=False)

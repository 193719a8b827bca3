"""Sessions and batches. A session is billed by wall-clock time, so it is a single item in the budget.

IBM lets a running job finish after its session's ``max_time``. Under a cap, ``max_time`` plus a job's time limit must
therefore fit in the remaining budget, and the session is replaced when they do not.
"""

import math
import time
from contextlib import suppress
from typing import Any

from qfd_backends.device.ibm.attempts import Attempts, has_run
from qfd_backends.device.ibm.usage import TimeLimit
from qfd_qiskit.errors import BackendError, warn

_OVERHEAD_SECONDS = 1  # seconds reserved for a session's overhead around its last job
_CUTOFF_SECONDS = 3  # no job is submitted this many seconds before the end, as IBM drops unstarted jobs
_CLOSING_PAUSES = (1 / 30, 1 / 15)  # pauses for a session to close, as fractions of the request timeout


class ExecutionMode:
    """Where jobs are submitted: to the device itself, or to a session or batch that is opened on demand."""

    def __init__(self, attempts: Attempts) -> None:
        self.attempts, self.client, self.budget = attempts, attempts.client, attempts.budget
        self.kind = self.client.settings.mode
        self._session: Any = None

    @property
    def session_id(self) -> str | None:
        """The id of the open session, whose wall-clock time is billed in place of its jobs; otherwise None."""
        return self._session.session_id if self.kind == "session" and self._session else None

    def prepare_job(self, time_limit: TimeLimit | None) -> tuple[Any, int | None]:
        """Return the Sampler's ``mode`` for the next job, and its limit in seconds. Without a cap there is none."""
        if time_limit and self.session_id:
            if (available := self._max_job_seconds(self.session_id)) >= time_limit.minimum:
                return self._session, min(time_limit.preferred, available)
            self.close()
        overhead = _OVERHEAD_SECONDS * (self.kind == "session")
        left = limit = None
        if time_limit:
            left = self.attempts.require_budget(time_limit.minimum + overhead, self.settle) - overhead
            limit = min(time_limit.preferred, left) if left else None
        if self.kind != "job" and self._session is None:
            self._open_session(left, limit)
        return self._session or self.client.device, limit

    def suspend(self) -> None:
        """Close any open session before a pause, so that the pause is not billed. The next job opens another."""
        if self.session_id:
            self.close()

    def _notes(self) -> dict[str, dict[str, Any]]:
        return {item["item"]: item for item in self.attempts.items() if "opened" in item}

    def _max_job_seconds(self, name: str) -> int:
        """The longest time limit for one more job in the open session, even if it starts at the last moment."""
        self.settle()
        note = self._notes()[name]
        if self.budget.running[name] + _CUTOFF_SECONDS > note["max_time"]:
            return 0
        allowance = math.floor(self.budget.remaining() + self.budget.booked(name))
        return int(allowance - _OVERHEAD_SECONDS - note["max_time"])

    def _open_session(self, left: int | None, limit: int | None) -> None:
        from qiskit_ibm_runtime import Batch, Session

        # The first job starts the session's clock, so it needs no allowance beyond the session's end.
        max_time = max(left - limit, limit) if self.kind == "session" and left and limit else None
        kind = Session if self.kind == "session" else Batch
        try:  # safe to retry: a session without jobs costs nothing
            self._session = self.client.call(f"open a {self.kind}", lambda: kind(self.client.device, max_time=max_time))
        except BackendError as error:
            if "1352" not in str(error) and "open plan" not in str(error).lower():
                raise
            raise BackendError(f'the Open plan has no sessions, so use device.mode = "job" there: {error}') from None
        if name := self.session_id:
            allowed = left and left + _OVERHEAD_SECONDS
            self.budget.book(name, allowed or 0, final=False, opened=time.time(), limit=allowed, max_time=max_time)

    def _details(self, session: Any) -> dict[str, Any]:
        return self.client.call(f"read the session {session.session_id}", session.details, attempts=2) or {}

    def _jobs(self, note: dict[str, Any]) -> list[dict[str, Any]]:
        return [each for each in self.attempts.all() if each.get("session") == note["item"]]

    def _reported_usage(self, note: dict[str, Any], details: dict[str, Any]) -> float | None:
        """The session's usage as IBM reports it. A 0 counts as not yet reported, if a job has run in it."""
        reported: float | None = details.get("usage_time")
        return None if not reported and any(map(has_run, self._jobs(note))) else reported

    def _usage(self, note: dict[str, Any], details: dict[str, Any]) -> float:
        """The reported usage, or else the locally measured time; never less than the session's jobs took."""
        jobs = self._jobs(note)
        if (reported := self._reported_usage(note, details)) is not None:
            return float(max(reported, sum(job.get("usage", 0) for job in jobs)))
        clock = min(note.get("closed", time.time()) - note["opened"], note["limit"] or math.inf)
        return float(max(clock, sum(job.get("usage", job["price"] * has_run(job)) for job in jobs)))

    def _book(self, session: Any) -> bool:
        """Record the cost of a session that takes no more jobs, and return whether it has closed."""
        note, details = self._notes()[session.session_id], self._details(session)
        if details.get("accepting_jobs") and details.get("state") != "closed":  # a killed process left it open
            self.client.call(f"close the session {session.session_id}", session.close, attempts=2)
            details = self._details(session)
        closed, used = details.get("state") == "closed", self._usage(note, details)
        # A closing session is billed until its remaining jobs have run.
        waiting = any(job["state"] in ("intent", "accepted", "lost") for job in self._jobs(note)) and not closed
        seconds = max(used, note["limit"] or 0) if waiting else used
        final = closed and self._reported_usage(note, details) is not None
        if (seconds, final) != (note["seconds"], note["final"]):
            ended = {} if waiting else {"closed": note.get("closed", time.time())}
            self.budget.book(session.session_id, seconds, final, **ended)
        return closed

    def settle(self) -> None:
        """Record the usage that IBM has reported for jobs and earlier sessions. A failure leaves it pending."""
        from qiskit_ibm_runtime import Session

        self.attempts.settle()
        for name, note in self._notes().items():
            if name == self.session_id:
                details = {}
                with suppress(BackendError):
                    details = self._details(self._session)
                self.budget.running[name] = self._usage(note, details)
            elif not note["final"]:
                with suppress(BackendError):
                    self._book(self.client.call("find a session", Session.from_id, name, self.client.service))

    def close(self) -> None:
        session, self._session = self._session, None
        if session is None:
            return
        used = self.budget.running.pop(session.session_id, 0.0)
        try:
            self.client.call(f"close the {self.kind} {session.session_id}", session.close, attempts=2)
            pauses = list(_CLOSING_PAUSES)
            while self.kind == "session" and not self._book(session) and pauses:
                time.sleep(pauses.pop(0) * self.client.settings.request_timeout)
        except BackendError as error:
            warn(f"{error}; it ends by itself when idle")
            if used > self.budget.booked(session.session_id):  # without a cap, nothing was reserved for it
                self.budget.book(session.session_id, used, final=False)

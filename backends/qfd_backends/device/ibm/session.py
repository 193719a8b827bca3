"""Sessions and batches. A session is billed by wall-clock time, so it is a single item in the budget.

Under a cap, a job goes to the open session only if both of these fit in what the cap leaves for that session:

- its ``max_time`` plus the job's time limit, as IBM lets a running job finish after ``max_time``;
- its usage so far, plus the overhead that earlier jobs have shown, plus the job's time limit.

Otherwise the session is closed, and another is opened if its bill leaves room. That is also done if ``max_time``
would shorten the job's limit, since a job that is stopped at its limit is paid for and lost.

A session or batch that the user opened is never closed, and the run is charged only for its own jobs in it.
"""

from __future__ import annotations

import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from qfd_backends.device.billing.budget import Charge
from qfd_backends.device.ibm.attempts import Attempt, Attempts, has_run
from qfd_backends.device.ibm.client import NotFoundError
from qfd_backends.device.ibm.session_usage import LEAST_OVERHEAD, overheads, reserved_overhead, session_charge
from qfd_backends.device.ibm.usage import TimeLimit
from qfd_qiskit.errors import BackendError, warn
from qfd_qiskit.notes import Note

if TYPE_CHECKING:
    from qiskit_ibm_runtime import IBMBackend, Session

_CUTOFF_SECONDS = 3  # no job is submitted this many seconds before the end, as IBM drops unstarted jobs
# A session's end leaves room for a job this many times as long as its first, within this share of what the cap leaves.
_LATER_JOB_FACTOR = 2
_LATER_JOB_SHARE = 0.25
CLOSING_PAUSES = (1 / 30, 1 / 15)  # pauses for the last bill, as fractions of the request timeout


def is_dedicated(session: Session) -> bool:
    """Whether it keeps the device to itself, and is billed by wall-clock time. A batch does neither."""
    from qiskit_ibm_runtime import Batch

    return not isinstance(session, Batch)


class ExecutionMode:
    """Where jobs are submitted: to the device, to the user's session or batch, or to one that is opened on demand."""

    def __init__(self, attempts: Attempts, shared: Session | None = None) -> None:
        self.attempts = attempts
        self.client = attempts.client
        self.budget = attempts.budget
        self.kind = attempts.mode
        self.shared = shared
        self._session: Session | None = None
        self._queued_until: dict[str, float] = {}  # for each session, when its first job was last seen in the queue

    @property
    def session_id(self) -> str | None:
        """The id of the open session, whose wall-clock time is billed in place of its jobs; otherwise None."""
        if self.kind == "session" and self._session:
            return self._session.session_id
        return None

    @property
    def running_session(self) -> str | None:
        """The id of the session, ours or the user's, that has the device. Waiting then costs money."""
        if self.shared is None:
            return self.session_id
        has_started = any(has_run(job) and job.get("shared") == self.attempts.shared for job in self.attempts.all())
        return self.attempts.shared if has_started and is_dedicated(self.shared) else None

    def recent_overheads(self) -> list[float]:
        return overheads(self.attempts.earlier_items() + self.attempts.items()) if self.kind == "session" else []

    def overhead(self) -> float:
        """The seconds that are reserved beside a job's time limit."""
        return reserved_overhead(self.recent_overheads()) if self.kind == "session" else 0.0

    def prepare_job(self, time_limit: TimeLimit | None) -> tuple[Session | IBMBackend, int | None]:
        """Return the Sampler's ``mode`` for the next job, and its limit in seconds. Without a cap there is none."""
        if time_limit and self.session_id:
            if granted := self._limit_in_session(self.session_id, time_limit):
                return self._session, granted
            self.close()
        allowed = None
        max_time = None
        limit = None
        if time_limit:
            self.attempts.require_rate(self.settle)
            overhead = self.overhead()
            allowed = self.attempts.require_budget(time_limit.minimum + overhead, self.settle)
            is_first = self.attempts.awaits_first_bill()
            if is_first:  # so a session gets time for this job alone
                allowed = min(allowed, time_limit.preferred + overhead)
            left = max(math.floor(allowed - overhead), time_limit.minimum)
            limit = min(time_limit.preferred, left)
            if is_first:
                self._warn_of_unknown_rate(limit)
            # The first job starts the session's clock, so only later ones need an allowance beyond the session's end.
            allowance = max(limit, min(_LATER_JOB_FACTOR * limit, math.floor(_LATER_JOB_SHARE * left)))
            max_time = max(left - allowance, limit)
        if self.kind != "job" and self._session is None:
            self._open_session(allowed, max_time if self.kind == "session" else None)
        return self.shared or self._session or self.client.device, limit

    def _warn_of_unknown_rate(self, limit: int) -> None:
        if self.budget.rate():
            warn(
                "the dry run priced the first job alone, and its session also bills its wall-clock time, at a rate "
                "that only the first bill shows; that may pass device.max_resource_units"
            )
        else:
            warn(
                "IBM states no rate between resource units and time, and no dry run gave a price, so "
                "device.max_resource_units applies only after the first bill; the first job is limited to "
                f"{limit} s, whatever that costs"
            )

    def suspend(self) -> None:
        """Close any open session before a pause, so that the pause is not billed. The next job opens another."""
        if self.session_id:
            self.close()

    def saw_queued(self, attempt: Attempt) -> None:
        """Note that a job has not started. Until its first job starts, a session costs nothing."""
        name = attempt.get("session")
        if not name:
            return
        first = next(job for job in self._jobs(name) if job["state"] != "rejected")
        if first["item"] == attempt["item"]:
            self._queued_until[name] = time.time()

    def finish_job(self, attempt: Attempt) -> None:
        """Record the usage after a job. In a session, that shows the job's overhead."""
        self.settle()
        name = attempt.get("session")
        if name and name in self.budget.running:
            self.budget.ledger.note({"item": attempt["item"], "elapsed": self.budget.running[name].seconds})

    def _notes(self) -> dict[str, Note]:
        notes = {item["item"]: item for item in self.attempts.items() if "opened" in item}
        for name, moment in self._queued_until.items():
            if notes[name].get("started") != moment:
                self.budget.ledger.note({"item": name, "started": moment})
                notes[name]["started"] = moment
        return notes

    def _jobs(self, name: str) -> list[Attempt]:
        return [attempt for attempt in self.attempts.all() if attempt.get("session") == name]

    def _limit_in_session(self, name: str, time_limit: TimeLimit) -> int | None:
        """The limit of one more job in the open session, or None if the job needs a new one."""
        self.settle()
        note = self._notes()[name]
        used = self.budget.running[name].seconds
        overhead = self.overhead()
        max_time = note["max_time"] or math.inf
        if used + max(overhead, _CUTOFF_SECONDS) > max_time:
            return None
        allowed = min(self.budget.remaining(without=name), note["limit"] or math.inf)
        wanted = min(time_limit.preferred, math.floor(allowed - used - overhead))
        limit = min(wanted, math.floor(allowed - max_time - LEAST_OVERHEAD))
        # Limits are rounded up to whole seconds, so one second less is not worth another wait in the queue.
        return limit if limit >= max(time_limit.minimum, wanted - 1) else None

    def _open_session(self, allowed: float | None, max_time: int | None) -> None:
        from qiskit_ibm_runtime import Batch, Session

        kind = Session if self.kind == "session" else Batch
        try:  # safe to retry: a session without jobs costs nothing
            self._session = self.client.call(f"open a {self.kind}", lambda: kind(self.client.device, max_time=max_time))
        except BackendError as error:
            if "1352" not in str(error) and "open plan" not in str(error).lower():
                raise
            raise BackendError(f'the Open plan has no sessions, so use device.mode = "job" there: {error}') from None
        if name := self.session_id:
            reservation = Charge(allowed or 0.0, final=False, used=0.0, estimated=True)
            self.budget.book(
                name, reservation, Note(opened=time.time(), limit=allowed, max_time=max_time, left_open=True)
            )

    def _book(self, name: str) -> bool:
        """Record the cost of a session that takes no more jobs, and return whether that is final."""
        note = self._notes()[name]
        jobs = self._jobs(name)
        before = self.budget.charge(name)
        try:
            details = self.client.session_details(name)
        except NotFoundError:
            charge = before if "closed" in note or before.final else session_charge(note, jobs, {})
            self.budget.book(name, charge.after_deletion(charge.spent), Note(settled=True))
            return True
        if details.get("accepting_jobs") and details.get("state") != "closed":  # a killed process left it open
            self.client.close_session(name)
            details = self.client.session_details(name)
        charge = session_charge(note, jobs, details)
        if before.final and (charge.estimated or not charge.final):  # a release that read no resource units booked it
            charge = before._replace(units=charge.units, jobs=charge.jobs)
        # A closing session is billed until its remaining jobs have run.
        has_jobs_out = any(job["state"] in ("intent", "accepted", "lost") for job in jobs)
        waiting = details.get("state") != "closed" and has_jobs_out
        if waiting:
            charge = charge._replace(seconds=max(charge.seconds, note["limit"] or 0), used=charge.seconds)
        if charge != before or charge.final:
            facts = Note()
            if not waiting:
                facts["closed"] = note.get("closed", time.time())
            if charge.final:
                facts["settled"] = True
            self.budget.book(name, charge, facts)
        return charge.final

    def settle(self, thorough: bool = False) -> None:
        """Record the usage that IBM has reported for jobs and sessions. A failure leaves it pending."""
        self.attempts.settle(thorough)
        for name, note in self._notes().items():
            if name == self.session_id:
                details = {}
                with suppress(BackendError):
                    details = self.client.session_details(name)
                self.budget.running[name] = session_charge(note, self._jobs(name), details)._replace(final=False)
            elif not note.get("settled"):
                with suppress(BackendError):
                    self._book(name)

    def close(self) -> None:
        session = self._session
        self._session = None
        if session is None:
            return
        name = session.session_id
        used = self.budget.running.pop(name, None)
        try:
            self.client.call(f"close the {self.kind} {name}", session.close, attempts=2)
            if self.kind == "session":
                self.budget.ledger.note({"item": name, "left_open": False})
            pauses = list(CLOSING_PAUSES)
            while self.kind == "session" and not self._book(name) and pauses:
                time.sleep(pauses.pop(0) * self.client.settings.request_timeout)
        except BackendError as error:
            warn(f"{error}; it ends by itself when idle")
            if used:
                reserved = max(used.seconds, self.budget.charge(name).seconds)
                self.budget.book(name, used._replace(seconds=reserved, used=used.seconds))

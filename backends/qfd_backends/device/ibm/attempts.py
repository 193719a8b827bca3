"""The ledger's record of attempts to submit jobs, and the budget and rate limits on the next attempt.

Every attempt has a unique tag, and goes through these states:

    intent ─┬─ accepted ─┬─ done        its results were read
            │            ├─ empty ── ended
            │            └─ ended       failed, cancelled or deleted
            ├─ rejected                 the service refused it, so no job exists
            └─ lost                     no response, and no job was listed in time
"""

import math
import time
from collections.abc import Callable

from qfd_backends.device.billing.budget import Budget, Charge
from qfd_backends.device.ibm.client import Client, NotFoundError
from qfd_backends.device.ibm.metering import Reading, job_usage
from qfd_backends.device.ibm.usage import MARGIN, Bill, bill_from_attempt, billing_factor
from qfd_qiskit.errors import BackendError, BudgetReachedError
from qfd_qiskit.notes import AttemptState, Note

Attempt = Note  # all the notes of one attempt, merged

# Pauses for pending usage to settle, as fractions of the request timeout. The first bill is worth a longer wait.
_SETTLING_PAUSES = (0.0, 0.1, 0.2)
FIRST_BILL_PAUSES = (*_SETTLING_PAUSES, 0.4, 0.8)
_READS_BETWEEN_JOBS = 8


def has_run(attempt: Attempt) -> bool:
    """Whether the job is known to have used device time, so that a reported usage of 0 cannot be final."""
    return attempt["state"] in ("done", "empty") or bool(attempt.get("overran") or attempt.get("ran"))


def merged_items(notes: list[Note]) -> list[Note]:
    """Each attempt and each session, with its ledger notes merged, oldest first."""
    merged: dict[str, Note] = {}
    for note in notes:
        if "item" in note:
            merged.setdefault(note["item"], {}).update(note)
    return list(merged.values())


class Attempts:
    """Reads and writes the attempts of one run in its ledger."""

    def __init__(self, client: Client, budget: Budget, shared: str | None = None) -> None:
        self.client = client
        self.budget = budget
        self.settings = client.settings
        self.shared = shared  # the id of the user's own session or batch, if the jobs go there
        self.mode = "job" if shared else client.settings.mode  # how they are billed

    def items(self) -> list[Note]:
        return merged_items(self.budget.ledger.notes)

    def earlier_items(self) -> list[Note]:
        """The items of the tuning that a certification follows."""
        return merged_items([entry for note in self.budget.ledger.notes for entry in note.get("earlier", [])])

    def all(self) -> list[Attempt]:
        return [item for item in self.items() if "state" in item]

    def of_step(self, step: int) -> list[Attempt]:
        return [attempt for attempt in self.all() if attempt["step"] == step]

    def unfinished(self, step: int) -> Attempt | None:
        """The step's last attempt, if it may have created a job that has results."""
        attempts = self.of_step(step)
        if attempts and attempts[-1]["state"] not in ("rejected", "ended"):
            return attempts[-1]
        return None

    def bills(self) -> list[Bill]:
        """This run's bills, after those of the completed jobs of the tuning that a certification follows.

        A dry run counts as a bill for the job that it priced.
        """
        earlier = [item for item in self.earlier_items() if item.get("state") == "done"]
        bills = [bill_from_attempt(attempt) for attempt in earlier]
        for note in self.budget.ledger.notes:
            if "dry_run" in note and note["dry_run"]["seconds"]:
                bills.append(Bill(note["dry_run"]["price"], note["dry_run"]["seconds"]))
        bills += [bill_from_attempt(attempt) for attempt in self.all()]
        return [bill for bill in bills if bill]

    def _expected_seconds(self, estimate: float, limit: float | None) -> float:
        return min(estimate * billing_factor(self.bills()), limit or math.inf)

    def begin(self, tag: str, step: int, estimate: float, limit: int | None, session: str | None) -> Attempt:
        """Record the intent to submit a job, and reserve its cost unless a session already covers it.

        A job without a limit reserves the limit that it would have had, as a resume may add a cap.
        """
        expected = self._expected_seconds(estimate, limit)
        attempt = Attempt(item=tag, state="intent", step=step, time=time.time(), price=estimate, limit=limit)
        if self.shared:
            attempt["shared"] = self.shared
        if session:
            attempt["session"] = session
            charge = Charge(0.0, final=True)
        else:
            charge = Charge(limit or MARGIN * expected, final=False, used=expected, estimated=True)
        self.budget.book(tag, charge, attempt)
        return attempt

    def mark(self, attempt: Attempt, state: AttemptState, facts: Note | None = None) -> None:
        note = Note(item=attempt["item"], state=state) | (facts or {})
        attempt.update(note)
        self.budget.ledger.note(note)

    def _knows_rate(self) -> bool:
        """A dry run prices a job, but a session may be billed at another rate."""
        rate = self.budget.billed_rate() if self.mode == "session" else self.budget.rate()
        return rate is not None

    def awaits_first_bill(self) -> bool:
        """Whether there is a cap in resource units, and no job yet whose bill could give their rate."""
        billable = any(has_run(attempt) and not attempt.get("deleted") for attempt in self.all())
        return self.budget.max_units is not None and not (billable or self._knows_rate())

    def require_rate(self, settle: Callable[[], None]) -> None:
        """Under a cap in resource units, send no second job until a bill has shown what the first one cost."""
        budget = self.budget
        if budget.max_units is None or self._knows_rate() or self.awaits_first_bill():
            return
        for pause in FIRST_BILL_PAUSES:
            if budget.pending and not self._knows_rate():
                self.client.status("waiting for the first bill")
                time.sleep(pause * self.settings.request_timeout)
                settle()
        if self._knows_rate():
            return
        cause = "device.max_resource_units cannot be kept, as IBM has reported no resource units for this run's jobs"
        if budget.pending:
            raise BudgetReachedError(f"{cause} yet; resume later, or with `--max-resource-units none`")
        if budget.max_seconds is None:
            raise BudgetReachedError(f"{cause}; cap the time instead, with `qfd resume --max-qpu-seconds`")
        self.client.warn_once(f"{cause}; only device.max_qpu_seconds applies")

    def require_budget(self, seconds: float, settle: Callable[[], None]) -> float:
        """Require ``seconds`` of the caps, waiting briefly for pending usage, and return the seconds left."""
        for pause in _SETTLING_PAUSES:  # pending usage may settle below its limit
            if seconds > self.budget.remaining() and self.budget.pending:
                time.sleep(pause * self.settings.request_timeout)
                settle()
        self.budget.require(seconds)
        return self.budget.remaining()

    def wait_for_rate_limit(self, before_waiting: Callable[[], None]) -> None:
        """Sleep for as long as ``device.jobs_per_minute`` requires."""
        sent = [attempt["time"] for attempt in self.all() if attempt["state"] != "rejected"]
        if len(sent) >= self.settings.jobs_per_minute:
            wait = min(61.0, sent[-self.settings.jobs_per_minute] + 61 - time.time())
            if wait > 0:
                before_waiting()
                self.client.status(f"waiting for {wait:.0f} s, to keep the rate limit")
                time.sleep(wait)

    def unsettled(self) -> list[Attempt]:
        """The jobs whose usage is still to be read. That includes those of releases that read no resource units."""
        return [attempt for attempt in self.all() if "job" in attempt and not attempt.get("settled")]

    def settle(self, thorough: bool = False) -> bool:
        """Record the reported usage, of only a few jobs unless ``thorough``. Return whether the service answered."""
        jobs = self.unsettled()
        half = _READS_BETWEEN_JOBS // 2
        if not thorough and len(jobs) > _READS_BETWEEN_JOBS:
            jobs = jobs[:half] + jobs[-half:]
        for attempt in jobs:
            expected = self._expected_seconds(attempt.get("price") or attempt["seconds"], attempt.get("limit"))
            try:
                self._book(attempt, job_usage(self.client.job_metrics(attempt["job"]), expected))
            except NotFoundError:
                # It was deleted. One that is still out may only be listed late; release 0.1 did
                # not mark a job as done, but as final.
                if attempt["state"] != "accepted" or ("price" not in attempt and attempt["final"]):
                    charge = self.budget.charge(attempt["item"]).after_deletion(expected)
                    self._rebook(attempt, charge, Note(settled=True, deleted=True))
            except BackendError:
                return False
        return True

    def _rebook(self, attempt: Attempt, charge: Charge, facts: Note | None = None) -> None:
        if self.settings.mode == "session" and "shared" not in attempt:  # the session is billed in its place
            charge = Charge(0.0, final=True)
        if facts or charge != self.budget.charge(attempt["item"]):
            self.budget.book(attempt["item"], charge, facts)

    def _book(self, attempt: Attempt, reading: Reading) -> None:
        """Record a job's usage. Incomplete usage is a running total, which may exceed the job's time limit."""
        before = self.budget.charge(attempt["item"])
        seconds, units, complete, guessed = reading
        if attempt["state"] != "ended" or has_run(attempt):  # a 0 then means that nothing is reported yet
            seconds = seconds or None
            units = units or None
        elif seconds is None and units == 0:
            seconds = 0.0
        if seconds is None and units is None:
            return
        if complete and seconds is not None and not guessed:
            self._rebook(attempt, Charge(seconds, final=True, units=units), Note(usage=seconds, settled=True))
            return
        charge = before._replace(final=complete or before.final, units=units)
        if seconds is not None and not before.final:
            charge = charge._replace(seconds=max(before.seconds, seconds), used=seconds, estimated=guessed)
        self._rebook(attempt, charge, Note(settled=True) if complete else None)

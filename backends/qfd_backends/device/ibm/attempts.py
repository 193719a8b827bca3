"""The ledger's record of attempts to submit jobs, and the budget and rate limits on the next attempt.

Every attempt has a unique tag, and goes through these states:

    intent ─┬─ accepted ─┬─ done        its results were read
            │            ├─ empty ── ended
            │            └─ ended       failed or cancelled
            ├─ rejected                 the service refused it, so no job exists
            └─ lost                     no response, and no job was listed in time
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.usage import Bill, bill_from_attempt, billing_factor
from qfd_qiskit.errors import BackendError

Attempt = dict[str, Any]

_SETTLING_PAUSES = (0.0, 0.1, 0.2)  # pauses for pending usage to settle, as fractions of the request timeout


def has_run(attempt: Attempt) -> bool:
    """Whether the job is known to have used device time, so that a reported usage of 0 cannot be final."""
    return attempt["state"] in ("done", "empty") or bool(attempt.get("overran") or attempt.get("ran"))


class Attempts:
    """Reads and writes the attempts of one run in its ledger."""

    def __init__(self, client: Client, budget: Budget) -> None:
        self.client, self.budget, self.settings = client, budget, client.settings

    def items(self) -> list[dict[str, Any]]:
        """Each attempt and each session, with its ledger notes merged, oldest first."""
        merged: dict[str, dict[str, Any]] = defaultdict(dict)
        for note in self.budget.ledger.notes:
            if "item" in note:
                merged[note["item"]] |= note
        return list(merged.values())

    def all(self) -> list[Attempt]:
        return [item for item in self.items() if "state" in item]

    def of_step(self, step: int) -> list[Attempt]:
        return [attempt for attempt in self.all() if attempt["step"] == step]

    def unfinished(self, step: int) -> Attempt | None:
        """The step's last attempt, if it may have created a job that has results."""
        return next((each for each in self.of_step(step)[-1:] if each["state"] not in ("rejected", "ended")), None)

    def bills(self) -> list[Bill]:
        return [bill for attempt in self.all() if (bill := bill_from_attempt(attempt))]

    def begin(self, tag: str, step: int, estimate: float, limit: int | None, session: str | None) -> Attempt:
        """Record the intent to submit a job, and reserve its cost unless a session already covers it."""
        reserved = 0.0 if session else limit or estimate * billing_factor(self.bills())
        attempt: Attempt = {"item": tag, "state": "intent", "step": step, "time": time.time()}
        attempt |= {"price": estimate, "limit": limit} | ({"session": session} if session else {})
        self.budget.book(seconds=reserved, final=not reserved, **attempt)
        return attempt

    def mark(self, attempt: Attempt, state: str, **facts: Any) -> None:
        attempt |= {"state": state, **facts}
        self.budget.ledger.note({"item": attempt["item"], "state": state, **facts})

    def require_budget(self, seconds: int, settle: Callable[[], None]) -> int:
        """Require ``seconds`` of the cap, waiting briefly for pending usage, and return the whole seconds left."""
        for pause in _SETTLING_PAUSES:  # pending usage may settle below its limit
            if seconds > self.budget.remaining() and self.budget.pending:
                time.sleep(pause * self.settings.request_timeout)
                settle()
        self.budget.require(seconds)
        return math.floor(self.budget.remaining())

    def wait_for_rate_limit(self, before_waiting: Callable[[], None]) -> None:
        """Sleep for as long as ``device.jobs_per_minute`` requires."""
        sent = [each["time"] for each in self.all() if each["state"] != "rejected"]
        if len(sent) >= self.settings.jobs_per_minute:
            wait = min(61.0, sent[-self.settings.jobs_per_minute] + 61 - time.time())
            if wait > 0:
                before_waiting()
                self.client.status(f"waiting for {wait:.0f} s, to keep the rate limit")
                time.sleep(wait)

    def settle(self) -> None:
        """Record the usage that IBM has reported, for a few jobs at a time. A failure leaves it pending."""
        jobs = [each for each in self.all() if "job" in each and "usage" not in each]
        unsettled = [each for each in jobs if not each["final"] or "session" in each]
        with suppress(BackendError):
            for attempt in unsettled if len(unsettled) <= 8 else unsettled[:4] + unsettled[-4:]:
                job = self.client.call("find a job", self.client.service.job, attempt["job"], attempts=1)
                usage = self.client.call("read usage", job.metrics, attempts=1).get("usage") or {}
                if (seconds := usage.get("qpu_charge_time_seconds")) is not None:
                    self._book(attempt, float(seconds), usage.get("status", "pending") != "pending")

    def _book(self, attempt: Attempt, seconds: float, complete: bool) -> None:
        """Record a job's usage. Incomplete usage is a running total, which may exceed the job's time limit."""
        billed_per_job = "session" not in attempt
        if complete and (seconds or (attempt["state"] == "ended" and not has_run(attempt))):
            self.budget.book(attempt["item"], seconds * billed_per_job, True, usage=seconds)
        elif billed_per_job and seconds > attempt["seconds"]:
            self.budget.book(attempt["item"], seconds, False)

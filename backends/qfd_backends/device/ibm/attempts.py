"""The attempts to send jobs, as the ledger has them, and what they allow next.

Every attempt has a tag of its own, and goes through these states:

    intent ─┬─ accepted ─┬─ done        its results were read
            │            ├─ empty ── ended
            │            └─ ended       failed or cancelled
            ├─ rejected                 the service said no, so no job exists
            └─ lost                     no answer, and no job was listed in time
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.usage import Bill, bill_of, billing_factor
from qfd_qiskit.errors import BackendError

Attempt = dict[str, Any]

_SETTLING_PAUSES = (0.0, 0.1, 0.2)  # waits for pending usage, as shares of the request timeout


def has_run(attempt: Attempt) -> bool:
    """Whether its job is known to have taken time on the device, so that a usage of 0 cannot be its bill."""
    return attempt["state"] in ("done", "empty") or bool(attempt.get("overran") or attempt.get("ran"))


class Attempts:
    def __init__(self, client: Client, budget: Budget) -> None:
        self.client, self.budget, self.settings = client, budget, client.settings

    def items(self) -> list[dict[str, Any]]:
        """The notes of each attempt and each session merged, oldest first."""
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
        """The step's last attempt, if a job with results may have come of it."""
        return next((each for each in self.of_step(step)[-1:] if each["state"] not in ("rejected", "ended")), None)

    def bills(self) -> list[Bill]:
        return [bill for attempt in self.all() if (bill := bill_of(attempt))]

    def begin(self, tag: str, step: int, price: float, limit: int | None, session: str | None) -> Attempt:
        """Note the intent to send a job. Until its usage is known it counts at its limit, or in its session."""
        reserved = 0.0 if session else limit or price * billing_factor(self.bills())
        attempt: Attempt = {"item": tag, "state": "intent", "step": step, "time": time.time()}
        attempt |= {"price": price, "limit": limit} | ({"session": session} if session else {})
        self.budget.book(seconds=reserved, final=not reserved, **attempt)
        return attempt

    def mark(self, attempt: Attempt, state: str, **facts: Any) -> None:
        attempt |= {"state": state, **facts}
        self.budget.ledger.note({"item": attempt["item"], "state": state, **facts})

    def make_room(self, seconds: int, settle: Callable[[], None]) -> int:
        """The whole seconds that are left of the cap, which must be at least those given."""
        for pause in _SETTLING_PAUSES:  # pending usage may settle below its limit
            if seconds > self.budget.remaining() and self.budget.pending:
                time.sleep(pause * self.settings.request_timeout)
                settle()
        self.budget.require(seconds)
        return math.floor(self.budget.remaining())

    def keep_rate(self, before_waiting: Callable[[], None]) -> None:
        sent = [each["time"] for each in self.all() if each["state"] != "rejected"]
        if len(sent) >= self.settings.jobs_per_minute:
            wait = min(61.0, sent[-self.settings.jobs_per_minute] + 61 - time.time())
            if wait > 0:
                before_waiting()
                self.client.status(f"waiting for {wait:.0f} s, to keep the rate limit")
                time.sleep(wait)

    def settle(self) -> None:
        """Book the usage that has become known, for a few jobs at a time. A failure leaves it pending."""
        jobs = [each for each in self.all() if "job" in each and "usage" not in each]
        unsettled = [each for each in jobs if not each["final"] or "session" in each]
        with suppress(BackendError):
            for attempt in unsettled if len(unsettled) <= 8 else unsettled[:4] + unsettled[-4:]:
                job = self.client.read("find a job", self.client.service.job, attempt["job"], attempts=1)
                usage = self.client.read("read usage", job.metrics, attempts=1).get("usage") or {}
                if (seconds := usage.get("qpu_charge_time_seconds")) is not None:
                    self._book(attempt, float(seconds), usage.get("status", "pending") != "pending")

    def _book(self, attempt: Attempt, seconds: float, complete: bool) -> None:
        """Usage that is not complete is what has added up so far, which a late stop can take past the job's limit."""
        alone = "session" not in attempt
        if complete and (seconds or (attempt["state"] == "ended" and not has_run(attempt))):
            self.budget.book(attempt["item"], seconds * alone, True, usage=seconds)
        elif alone and seconds > attempt["seconds"]:
            self.budget.book(attempt["item"], seconds, False)

"""The attempts to send jobs, as the ledger has them, and what they allow next.

Every attempt has a tag of its own, and goes through these states:

    intent ─┬─ accepted ─┬─ (the step's record)
            │            ├─ empty ── ended
            │            └─ ended       failed or cancelled
            ├─ rejected                 the service said no, so no job exists
            └─ lost                     no answer, and no job was listed in time
"""

import math
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from qfd_backends.device.budget import Budget
from qfd_backends.device.ibm.client import Client
from qfd_qiskit.errors import BackendError

Attempt = dict[str, Any]

_MARGIN = 1.5  # under a cap, a job's time limit over its expected cost


class Attempts:
    def __init__(self, client: Client, budget: Budget) -> None:
        self.client, self.budget, self.settings = client, budget, client.settings

    def all(self) -> list[Attempt]:
        """Each attempt's notes merged, oldest attempt first."""
        merged: dict[str, Attempt] = defaultdict(dict)
        for note in self.budget.ledger.notes:
            if "item" in note:
                merged[note["item"]] |= note
        return [attempt for attempt in merged.values() if "state" in attempt]

    def of_step(self, step: int) -> list[Attempt]:
        return [attempt for attempt in self.all() if attempt["step"] == step]

    def begin(self, tag: str, step: int, estimate: float, reserved: float) -> Attempt:
        """Note the intent to send a job, with the QPU seconds to count for it until its usage is known."""
        attempt: Attempt = {"item": tag, "state": "intent", "step": step, "time": time.time(), "estimate": estimate}
        self.budget.book(seconds=reserved, final=not reserved, **attempt)
        return attempt

    def mark(self, attempt: Attempt, state: str, **facts: Any) -> None:
        attempt |= {"state": state, **facts}
        self.budget.ledger.note({"item": attempt["item"], "state": state, **facts})

    def expected_seconds(self, estimate: float) -> float:
        """An estimate, raised by as much as the latest jobs were billed above theirs."""
        billed = [each["seconds"] / each["estimate"] for each in self.all() if each["final"] and each["seconds"]]
        return estimate * max([1.0, *billed[-3:]])

    def time_limit(self, expected: float) -> int | None:
        """The limit that the service is to enforce on the next job, so that the cap holds whatever it costs."""
        if self.budget.cap is None:
            return None
        for pause in (0.0, 0.1, 0.2):  # pending usage may settle below its limit, and make room
            if math.ceil(expected) > self.budget.remaining() and self.budget.pending:
                time.sleep(pause * self.settings.request_timeout)
                self.settle()
        self.budget.require(math.ceil(expected))
        return min(math.ceil(_MARGIN * expected), math.floor(self.budget.remaining()))

    def keep_rate(self) -> None:
        sent = [each["time"] for each in self.all() if each["state"] != "rejected"]
        if len(sent) >= self.settings.jobs_per_minute:
            wait = min(61.0, sent[-self.settings.jobs_per_minute] + 61 - time.time())
            if wait > 0:
                self.client.status(f"waiting for {wait:.0f} s, to keep the rate limit")
                time.sleep(wait)

    def settle(self) -> None:
        """Book the usage that has become known, for a few jobs at a time. A failure leaves it pending."""
        unsettled = [each for each in self.all() if not each["final"] and "job" in each]
        with suppress(BackendError):
            for attempt in unsettled if len(unsettled) <= 8 else unsettled[:4] + unsettled[-4:]:
                job = self.client.read("find a job", self.client.service.job, attempt["job"], attempts=1)
                usage = self.client.read("read usage", job.metrics, attempts=1).get("usage") or {}
                if usage.get("status", "pending") != "pending" and usage.get("qpu_charge_time_seconds") is not None:
                    self.budget.book(attempt["item"], float(usage["qpu_charge_time_seconds"]), final=True)

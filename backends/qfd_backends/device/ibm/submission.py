"""Sending each step's job exactly once, whatever fails on the way.

Every attempt has a tag of its own, and goes through these notes in the ledger:

    intent ─┬─ accepted ─┬─ (the step's record)
            │            ├─ empty ── ended
            │            └─ ended       failed or cancelled
            ├─ rejected                 the service said no, so no job exists
            └─ lost                     no answer, and no job was listed in time

A step gets a new attempt only when its last one is rejected, lost or ended.
"""

import math
import time
import warnings
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.budget import Budget
from qfd_backends.device.ibm.client import ATTEMPTS, Client
from qfd_backends.device.ibm.session import Mode
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, warn

_MARGIN = 1.5  # under a cap, a job's time limit over its expected cost
_MOST_LOST = 2  # attempts of unknown fate before a run stops


class Submitter:
    def __init__(self, client: Client, context: Context, budget: Budget) -> None:
        self.client, self.context, self.budget, self.settings = client, context, budget, client.settings
        self.mode = Mode(client, budget)

    def close(self) -> None:
        try:
            self.mode.close()
        finally:
            self.client.close()

    def _attempts(self) -> list[dict[str, Any]]:
        """Each attempt's notes merged, oldest attempt first."""
        merged: dict[str, dict[str, Any]] = defaultdict(dict)
        for note in self.context.ledger.notes:
            if "item" in note:
                merged[note["item"]] |= note
        return [attempt for attempt in merged.values() if "state" in attempt]

    def _mark(self, attempt: dict[str, Any], state: str, **facts: Any) -> None:
        attempt |= {"state": state, **facts}
        self.context.ledger.note({"item": attempt["item"], "state": state, **facts})

    def run(
        self, step: int, circuits: list[QuantumCircuit], shots: int, estimate: float
    ) -> tuple[str, list[np.ndarray]]:
        """The id of the step's job, and each circuit's bits (shots, clbits)."""
        lost, job = 0, None
        attempt = next(
            (each for each in reversed(self._attempts()) if each["step"] == step), {"state": "none"}
        )
        for number in range(1, ATTEMPTS + 1):
            if attempt["state"] not in ("intent", "accepted", "empty"):
                attempt, job = self._submit(step, circuits, shots, estimate, number)
            if attempt["state"] == "intent":
                job = self._search(attempt)
                lost += job is None
            elif job is None and attempt["state"] != "rejected":
                job = self.client.read(
                    f"find job {attempt['job']}", lambda a=attempt: self.client.service.job(a["job"])
                )  # type: ignore[misc]
            if job is not None and (bits := self._collect(attempt, job, len(circuits), shots)) is not None:
                self._settle()
                return attempt["job"], bits
            if lost == _MOST_LOST:
                break
            job = None
        raise BackendError(
            f"IBM's service did not take the job of step {step}: {attempt.get('error', 'no answer')}"
        )

    def _time_limit(self, estimate: float) -> tuple[float, int | None]:
        """What the next job is expected to cost, and the limit that the service is to enforce on it."""
        billed = [
            each["seconds"] / each["estimate"]
            for each in self._attempts()
            if each["final"] and each["seconds"]
        ]
        expected = estimate * max([1.0, *billed[-3:]])
        if self.budget.cap is None or not self.mode.bills_jobs:
            return expected, None
        for pause in (0.0, 0.1, 0.2):  # pending usage may settle below its limit, and make room
            if math.ceil(expected) > self.budget.remaining() and self.budget.pending:
                time.sleep(pause * self.settings.request_timeout)
                self._settle()
        self.budget.require(math.ceil(expected))
        return expected, min(math.ceil(_MARGIN * expected), math.floor(self.budget.remaining()))

    def _keep_rate(self) -> None:
        sent = [each["time"] for each in self._attempts() if each["state"] != "rejected"]
        if len(sent) >= self.settings.jobs_per_minute:
            wait = min(61.0, sent[-self.settings.jobs_per_minute] + 61 - time.time())
            if wait > 0:
                self.context.status(f"waiting {wait:.0f} s for the rate limit")
                time.sleep(wait)

    def _refuse_spent_quota(self) -> None:
        """The client only warns of this, and the job would then wait until the allowance is renewed."""
        if self.client.read("read the account's usage", self.client.service.usage).get("usage_limit_reached"):
            raise BackendError(
                "the IBM instance has spent its quota, so no job was sent; resume when it has time again"
            )

    def _submit(
        self, step: int, circuits: list[QuantumCircuit], shots: int, estimate: float, number: int
    ) -> tuple[dict[str, Any], Any]:
        from qiskit_ibm_runtime.executor_sampler import Sampler

        expected, limit = self._time_limit(estimate)
        self._keep_rate()
        self._refuse_spent_quota()
        run_tag, exchanges = f"qfd-{self.context.run_id}", self.client.transport.exchanges
        tag = f"{run_tag}-{step}-{sum(each['step'] == step for each in self._attempts())}"
        options = {
            "environment": {"job_tags": [run_tag, tag]},
            "max_execution_time": limit,
            "dynamical_decoupling": {"enable": self.settings.dynamical_decoupling},
            "twirling": {"enable_gates": self.settings.twirling, "enable_measure": self.settings.twirling},
        }
        sampler = Sampler(mode=self.mode.target(expected), options=options)
        attempt = {"item": tag, "state": "intent", "step": step, "time": time.time(), "estimate": estimate}
        self.budget.book(
            seconds=(limit or expected) * self.mode.bills_jobs, final=not self.mode.bills_jobs, **attempt
        )  # type: ignore[arg-type]
        self.context.status("submitting")
        exchanges.clear()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*(usage limit|no more time available)")
                job = sampler.run(circuits, shots=shots)
        except Exception as error:
            self._judge_failure(attempt, self.client.tell(error), number)
            return attempt, None
        self._mark(attempt, "accepted", job=job.job_id())
        return attempt, job

    def _judge_failure(self, attempt: dict[str, Any], message: str, number: int) -> None:
        """Mark an attempt as rejected if no job can have come of it. Raise if trying again cannot help."""
        exchanges = self.client.transport.exchanges
        attempt["error"] = message
        posted = next((each for each in exchanges if each.method == "POST"), None)
        if posted and not 400 <= (posted.status or 0) < 500:
            return
        self._mark(attempt, "rejected", seconds=0.0, final=True)
        status = exchanges[-1].status if exchanges else 400
        if status is not None and status < 500 and status != 429:
            closed = self.mode.kind != "job" and ("1217" in message or "closed" in message.lower())
            cause = (
                f"the {self.mode.kind} is closed; a resume opens a new one"
                if closed
                else "the job was refused"
            )
            raise BackendError(f"step {attempt['step']}: {cause}: {message}")
        if number < ATTEMPTS:
            self.context.status("the service is busy; waiting to submit again")
            time.sleep(self.client.pause(number))

    def _listed(self, tag: str) -> list[Any]:
        # A limit of one ends the client's paging even if the service overstates the count.
        found = self.client.read("look for a job", lambda: self.client.service.jobs(limit=1, job_tags=[tag]))
        return [job for job in found if tag in (job.tags or [])]

    def _search(self, attempt: dict[str, Any]) -> Any:
        """Look for the job of an attempt that got no answer, for as long as listing it may take."""
        self.context.status("looking for a job that may have been accepted")
        patience = 2 * self.settings.request_timeout
        age = min(max(time.time() - attempt["time"], 0.0), patience / 2)
        deadline = time.monotonic() + patience - age
        while not (found := self._listed(attempt["item"])):
            if time.monotonic() > deadline:
                self._mark(attempt, "lost")
                return None
            time.sleep(patience / 20)
        self._mark(attempt, "accepted", job=found[0].job_id())
        return found[0]

    def _wait(self, job: Any) -> str:
        started, pause = time.monotonic(), 0.05
        while (state := self.client.read(f"read job {job.job_id()}", job.status)) not in job.JOB_FINAL_STATES:
            waited, queue = time.monotonic() - started, ""
            if waited > self.settings.max_wait:
                raise BackendError(
                    f"job {job.job_id()} is still {state.lower()} after device.max_wait = {self.settings.max_wait:g} s; "
                    "it stays with IBM, and a resume picks it up"
                )
            if state == "QUEUED":
                with suppress(BackendError):
                    queue = f", {self.client.read('read the queue', self.client.device.status, 1).pending_jobs} in the device's queue"
            self.context.status(f"job {job.job_id()} {state.lower()} for {waited:.0f} s{queue}")
            time.sleep(pause := min(1.5 * pause, 10.0))
        return str(state)

    def _collect(
        self, attempt: dict[str, Any], job: Any, circuits: int, shots: int
    ) -> list[np.ndarray] | None:
        """A job's bits; None if it is given up, so that the step may be sent again."""
        name = f"job {job.job_id()} of step {attempt['step']}"
        if (state := self._wait(job)) != "DONE":
            reason = (
                "was cancelled"
                if state == "CANCELLED"
                else f"failed: {self.client.tell(job.error_message())}"
            )
            self._mark(attempt, "ended")
            self._settle()
            raise BackendError(f"{name} {reason}; a resume sends the step again")
        try:
            result = self.client.read(f"read the result of {name}", job.result)
        except BackendError:
            if not self.client.transport.exchanges or self.client.transport.exchanges[-1].status != 200:
                raise
            result = None  # it arrived whole, and cannot be decoded
        bits = [each.join_data().to_bool_array(order="little")[:shots] for each in result or []]
        if [len(each) for each in bits] == [shots] * circuits:
            return bits
        if attempt["state"] != "empty":
            self._mark(attempt, "empty")
            raise BackendError(
                f"{name} finished with an empty or incomplete result; a resume reads it once more, and sends the "
                "step again if it is no better"
            )
        warn(f"{name} still has no usable result, so the step is sent again")
        self._mark(attempt, "ended")
        return None

    def _settle(self) -> None:
        """Book the usage that has become known, and cancel any lost job that has turned up. Never fails a step."""
        attempts = self._attempts()
        unsettled = [
            each for each in attempts if not each["final"] and each["state"] not in ("intent", "lost")
        ]
        with suppress(BackendError):
            for attempt in attempts:
                if attempt["state"] == "lost" and time.time() < attempt["time"] + 3600:
                    for job in self._listed(attempt["item"]):
                        self._mark(attempt, "ended", job=job.job_id())
                        warn(
                            f"job {job.job_id()} was listed only after its step had been sent again; cancelling it"
                        )
                        self.client.read(f"cancel job {job.job_id()}", job.cancel)
        with suppress(BackendError):
            for attempt in unsettled if len(unsettled) <= 8 else unsettled[:4] + unsettled[-4:]:
                metrics = self.client.read(
                    "read usage", lambda a=attempt: self.client.service.job(a["job"]).metrics(), 1
                )  # type: ignore[misc]
                usage = metrics.get("usage") or {}
                if (
                    usage.get("status", "pending") != "pending"
                    and usage.get("qpu_charge_time_seconds") is not None
                ):
                    self.budget.book(attempt["item"], float(usage["qpu_charge_time_seconds"]), final=True)

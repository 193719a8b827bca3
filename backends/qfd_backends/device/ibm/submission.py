"""Sending each step's job exactly once, whatever fails on the way.

A step gets a new attempt only when its last one is rejected, lost or ended.
"""

import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.budget import Budget
from qfd_backends.device.ibm.attempts import Attempt, Attempts
from qfd_backends.device.ibm.client import ATTEMPTS, Client
from qfd_backends.device.ibm.session import Mode
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, warn

_MOST_LOST = 2  # attempts of unknown fate before a run stops


class Submitter:
    def __init__(self, client: Client, context: Context, budget: Budget) -> None:
        self.client, self.context, self.settings = client, context, client.settings
        self.attempts = Attempts(client, budget)
        self.mode = Mode(client, budget)

    def close(self) -> None:
        try:
            self.mode.close()
        finally:
            self.client.close()

    def run(
        self, step: int, circuits: list[QuantumCircuit], shots: int, estimate: float
    ) -> tuple[str, list[np.ndarray]]:
        """The id of the step's job, and each circuit's bits (shots, clbits)."""
        lost, job = 0, None
        attempt = [{"state": "none"}, *self.attempts.of_step(step)][-1]
        if attempt["state"] == "lost":  # before a resume; it may have been listed since
            attempt["state"] = "intent"
        for number in range(1, ATTEMPTS + 1):
            if attempt["state"] not in ("intent", "accepted", "empty"):
                attempt, job = self._submit(step, circuits, shots, estimate, number)
            if attempt["state"] == "intent":
                job = self._search(attempt)
                lost += job is None
            elif job is None and attempt["state"] != "rejected":
                job = self.client.read(f"find job {attempt['job']}", self.client.service.job, attempt["job"])
            if job is not None and (bits := self._collect(attempt, job, len(circuits), shots)) is not None:
                self._cancel_strays()
                self.attempts.settle()
                return attempt["job"], bits
            if lost == _MOST_LOST:
                break
            job = None
        raise BackendError(f"IBM's service did not take the job of step {step}: {attempt.get('error', 'no answer')}")

    def _refuse_spent_quota(self) -> None:
        """The client only warns of this, and the job would then wait until the allowance is renewed."""
        if self.client.read("read the account's usage", self.client.service.usage).get("usage_limit_reached"):
            raise BackendError(
                "the IBM instance has spent its quota, so no job was sent; resume when it has time again"
            )

    def _submit(
        self, step: int, circuits: list[QuantumCircuit], shots: int, estimate: float, number: int
    ) -> tuple[Attempt, Any]:
        from qiskit_ibm_runtime.executor_sampler import Sampler

        expected = self.attempts.expected_seconds(estimate)
        limit = self.attempts.time_limit(expected) if self.mode.bills_jobs else None
        self.attempts.keep_rate()
        self._refuse_spent_quota()
        run_tag, exchanges = f"qfd-{self.context.run_id}", self.client.transport.exchanges
        tag = f"{run_tag}-{step}-{len(self.attempts.of_step(step))}"
        options = {
            "environment": {"job_tags": [run_tag, tag]},
            "max_execution_time": limit,
            "dynamical_decoupling": {"enable": self.settings.dynamical_decoupling},
            "twirling": {"enable_gates": self.settings.twirling, "enable_measure": self.settings.twirling},
        }
        sampler = Sampler(mode=self.mode.target(expected), options=options)
        attempt = self.attempts.begin(tag, step, estimate, (limit or expected) * self.mode.bills_jobs)
        self.context.status("submitting")
        exchanges.clear()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*(usage limit|no more time available)")
                job = sampler.run(circuits, shots=shots)
        except Exception as error:
            self._judge_failure(attempt, self.client.tell(error), number)
            return attempt, None
        self.attempts.mark(attempt, "accepted", job=job.job_id())
        return attempt, job

    def _judge_failure(self, attempt: Attempt, message: str, number: int) -> None:
        """Mark an attempt as rejected if no job can have come of it. Raise if trying again cannot help."""
        exchanges = self.client.transport.exchanges
        attempt["error"] = message
        posted = next((each for each in exchanges if each.method == "POST"), None)
        if posted and not 400 <= (posted.status or 0) < 500:
            return
        self.attempts.mark(attempt, "rejected", seconds=0.0, final=True)
        status = exchanges[-1].status if exchanges else 400
        if status is not None and status < 500 and status != 429:
            closed = self.mode.kind != "job" and ("1217" in message or "closed" in message.lower())
            cause = f"the {self.mode.kind} is closed; a resume opens a new one" if closed else "the job was refused"
            raise BackendError(f"step {attempt['step']}: {cause}: {message}")
        if number < ATTEMPTS:
            self.context.status("the service is busy; waiting to submit again")
            time.sleep(self.client.pause(number))

    def _listed(self, tag: str) -> list[Any]:
        found = self.client.read("look for a job", lambda: self.client.service.jobs(limit=1, job_tags=[tag]))
        return [job for job in found if tag in (job.tags or [])]

    def _search(self, attempt: Attempt) -> Any:
        """Look for the job of an attempt that got no answer, for as long as listing it may take."""
        self.context.status("looking for a job that may have been accepted")
        patience = 2 * self.settings.request_timeout
        age = min(max(time.time() - attempt["time"], 0.0), patience / 2)
        deadline = time.monotonic() + patience - age
        while not (found := self._listed(attempt["item"])):
            if time.monotonic() > deadline:
                self.attempts.mark(attempt, "lost")
                return None
            time.sleep(patience / 20)
        self.attempts.mark(attempt, "accepted", job=found[0].job_id())
        return found[0]

    def _wait(self, job: Any) -> str:
        started, pause = time.monotonic(), 0.05
        while (state := self.client.read(f"read job {job.job_id()}", job.status)) not in job.JOB_FINAL_STATES:
            waited, queue = time.monotonic() - started, ""
            if waited > self.settings.max_wait:
                raise BackendError(
                    f"job {job.job_id()} is still {state.lower()} after device.max_wait = "
                    f"{self.settings.max_wait:g} s; it stays with IBM, and a resume picks it up"
                )
            if state == "QUEUED":
                with suppress(BackendError):
                    device = self.client.read("read the queue", self.client.device.status, attempts=1)
                    queue = f", {device.pending_jobs} in the device's queue"
            self.context.status(f"job {job.job_id()} {state.lower()} for {waited:.0f} s{queue}")
            time.sleep(pause := min(1.5 * pause, 10.0))
        return str(state)

    def _collect(self, attempt: Attempt, job: Any, circuits: int, shots: int) -> list[np.ndarray] | None:
        """A job's bits; None if it is given up, so that the step may be sent again."""
        name = f"job {job.job_id()} of step {attempt['step']}"
        if (state := self._wait(job)) != "DONE":
            reason = "was cancelled" if state == "CANCELLED" else f"failed: {self.client.tell(job.error_message())}"
            self.attempts.mark(attempt, "ended")
            self.attempts.settle()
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
            self.attempts.mark(attempt, "empty")
            raise BackendError(
                f"{name} finished with an empty or incomplete result; a resume reads it once more, and sends the "
                "step again if it is no better"
            )
        warn(f"{name} still has no usable result, so the step is sent again")
        self.attempts.mark(attempt, "ended")
        return None

    def _cancel_strays(self) -> None:
        """Cancel any lost job that has turned up since its step was sent again. Never fails a step."""
        with suppress(BackendError):
            for attempt in self.attempts.all():
                if attempt["state"] == "lost" and time.time() < attempt["time"] + 3600:
                    for job in self._listed(attempt["item"]):
                        self.attempts.mark(attempt, "ended", job=job.job_id())
                        warn(f"job {job.job_id()} was listed only after its step had been sent again; cancelling it")
                        self.client.read(f"cancel job {job.job_id()}", job.cancel)

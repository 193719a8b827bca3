"""Sending each step's job exactly once, whatever fails on the way.

A step gets a new attempt only when its last one is rejected, lost or ended.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.ibm import usage
from qfd_backends.device.ibm.attempts import Attempt, Attempts
from qfd_backends.device.ibm.client import ATTEMPTS, Client
from qfd_backends.device.ibm.collection import Collector
from qfd_backends.device.ibm.session import Mode
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError

_MOST_LOST = 2  # attempts of unknown fate before a run stops


def run_tag(context: Context) -> str:
    """The tag that every job of a run carries."""
    return f"qfd-{context.run_id}"


class Submitter:
    def __init__(self, client: Client, context: Context, budget: Budget) -> None:
        self.client, self.context, self.settings = client, context, client.settings
        self.attempts = Attempts(client, budget)
        self.mode = Mode(self.attempts)
        self.collector = Collector(self.mode)

    def close(self) -> None:
        try:
            self.mode.close()
        finally:
            self.client.close()

    def collect(self, step: int, circuits: int, shots: int) -> tuple[str, list[np.ndarray]] | None:
        """As ``run``, for a job that was sent before a resume; None if there is none to be had."""
        attempt = self.attempts.unfinished(step)
        if attempt and (bits := self.collector.follow(attempt, None, circuits, shots)) is not None:
            return attempt["job"], bits
        return None

    def run(
        self, step: int, circuits: list[QuantumCircuit], shots: int, price: float, check: Callable[[], None]
    ) -> tuple[str, list[np.ndarray]]:
        """The id of the step's job, and each circuit's bits (shots, clbits). ``check`` raises if it must not go."""
        lost = 0
        for number in range(1, ATTEMPTS + 1):
            need = self._need(price)
            if need and not self.attempts.budget.pending:  # rather than wait for the rate limit, and then stop
                self.attempts.budget.require(need.least)
            self.attempts.keep_rate(self.mode.rest)
            if not self.mode.session_id:  # whose clock would bill the check
                check()
            attempt, job = self._submit(step, circuits, shots, price, need, number)
            if attempt["state"] == "rejected":
                continue
            if (bits := self.collector.follow(attempt, job, len(circuits), shots)) is not None:
                return attempt["job"], bits
            if (lost := lost + 1) == _MOST_LOST:
                break
        raise BackendError(f"IBM's service did not take the job of step {step}: {attempt.get('error', 'no answer')}")

    def _refuse_spent_quota(self) -> None:
        """The client only warns of this, and the job would then wait until the allowance is renewed."""
        if self.client.read("read the account's usage", self.client.service.usage).get("usage_limit_reached"):
            raise BackendError(
                "the IBM instance has spent its quota, so no job was sent; resume when it has time again"
            )

    def _need(self, price: float) -> usage.Need | None:
        """The next job's time limit. Without a cap it gets none, as a job that is cut short is money lost."""
        if self.attempts.budget.cap is not None:
            return usage.need(self.attempts.bills(), price)
        usage.refuse_repeat_without_limit(self.attempts.bills())
        return None

    def _submit(
        self, step: int, circuits: list[QuantumCircuit], shots: int, price: float, need: usage.Need | None, number: int
    ) -> tuple[Attempt, Any]:
        from qiskit_ibm_runtime.executor_sampler import Sampler

        self._refuse_spent_quota()
        where, limit = self.mode.admit(need)
        tag = f"{run_tag(self.context)}-{step}-{len(self.attempts.of_step(step))}"
        options = {
            "environment": {"job_tags": [run_tag(self.context), tag]},
            "max_execution_time": limit,
            # Unused qubits stay in their reset state throughout, so skipping those leaves them alone.
            "dynamical_decoupling": {"enable": self.settings.dynamical_decoupling, "skip_reset_qubits": True},
            "twirling": {"enable_gates": self.settings.twirling, "enable_measure": self.settings.twirling},
        }
        sampler = Sampler(mode=where, options=options)
        attempt = self.attempts.begin(tag, step, price, limit, self.mode.session_id)
        self.context.status("submitting")
        self.client.transport.exchanges.clear()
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
            pause = self.client.pause(number)
            self.mode.rest()
            time.sleep(pause)

"""Submitting each step's job exactly once, despite network and service failures.

A step gets a new attempt only when its last one is rejected, lost or ended.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.ibm import usage
from qfd_backends.device.ibm.attempts import Attempt, Attempts, has_run
from qfd_backends.device.ibm.client import MAX_ATTEMPTS, Client
from qfd_backends.device.ibm.dry_run import DryRun
from qfd_backends.device.ibm.retrieval import Retriever
from qfd_backends.device.ibm.sampler import send_job
from qfd_backends.device.ibm.session import CLOSING_PAUSES, ExecutionMode, is_dedicated
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError
from qfd_qiskit.execution import CircuitJob

if TYPE_CHECKING:
    from qiskit_ibm_runtime import RuntimeJobV2, Session

_MAX_LOST = 2  # attempts with an unknown outcome before a run stops


class _Submission(NamedTuple):
    """An attempt, with its job if IBM confirmed one, and otherwise with the error."""

    attempt: Attempt
    job: RuntimeJobV2 | None = None
    error: str = "no answer"


def run_tag(context: Context) -> str:
    """The tag that every job of a run carries."""
    return f"qfd-{context.run_id}"


class Submitter:
    """Submits jobs within the budget and the rate limit, and returns their results."""

    def __init__(self, client: Client, context: Context, budget: Budget, shared: Session | None) -> None:
        self.client = client
        self.context = context
        self.settings = client.settings
        self.attempts = Attempts(client, budget, shared.session_id if shared else None)
        self.mode = ExecutionMode(self.attempts, shared)
        self.dry_run = DryRun(self.attempts, context.run_id, waiting_is_billed=bool(shared and is_dedicated(shared)))
        self.retriever = Retriever(self.mode)

    def close(self) -> None:
        try:
            self.mode.close()
            for pause in CLOSING_PAUSES:  # the last job's bill comes a little after its results
                if self.attempts.budget.pending and any(map(has_run, self.attempts.unsettled())):
                    time.sleep(pause * self.settings.request_timeout)
                    if not self.attempts.settle():
                        break
        finally:
            self.client.close()

    def has_job(self, step: int) -> bool:
        """Whether a job that was submitted for the step before a resume may still give results."""
        attempt = self.attempts.unfinished(step)
        if attempt is None:
            return False
        return attempt["state"] in ("intent", "lost") or self.retriever.find_accepted(attempt) is not None

    def collect(self, step: int, rows: Sequence[int], shots: int) -> tuple[str, list[np.ndarray]] | None:
        """Like ``run``, for a job that was submitted before a resume; None if there is no usable one."""
        attempt = self.attempts.unfinished(step)
        if attempt is None:
            return None
        bits = self.retriever.retrieve(attempt, None, rows, shots)
        return None if bits is None else (attempt["job"], bits)

    def run(
        self, step: int, job: CircuitJob, estimated_seconds: float, check: Callable[[], None]
    ) -> tuple[str, list[np.ndarray]]:
        """Submit the step's job, and return its id and each pub's bits (rows, shots, clbits).

        ``check`` is called before each submission outside an open session, and raises to prevent it.
        """
        if self.dry_run.is_due():
            check()
            self.dry_run.run(job, estimated_seconds)
        rows = [len(pub.values) for pub in job.pubs]
        lost = 0
        for number in range(1, MAX_ATTEMPTS + 1):
            time_limit = self._time_limit(estimated_seconds)
            if time_limit and not self.attempts.budget.pending:  # stop now, not after waiting for the rate limit
                self.attempts.budget.require(time_limit.minimum + self.mode.overhead())
            self.attempts.wait_for_rate_limit(self.mode.suspend)
            if not self.mode.running_session:  # a session would bill the time of the check
                check()
            attempt, sent, error = self._submit(step, job, estimated_seconds, time_limit, number)
            if attempt["state"] == "rejected":
                continue
            bits = self.retriever.retrieve(attempt, sent, rows, job.shots)
            if bits is not None:
                return attempt["job"], bits
            lost += 1
            if lost == _MAX_LOST:
                break
        raise BackendError(f"IBM's service did not take the job of step {step}: {error}")

    def check_quota(self) -> None:
        """Stop if the quota is spent. The client only warns, and the job would wait until the quota is renewed."""
        if self.client.call("read the account's usage", self.client.service.usage).get("usage_limit_reached"):
            raise BackendError(
                "the IBM instance has spent its quota, so no job was sent; resume when it has time again"
            )

    def _time_limit(self, estimated_seconds: float) -> usage.TimeLimit | None:
        """The next job's time limit. Without a cap it has none, as a job that times out is paid for and lost."""
        if self.attempts.budget.capped:
            return usage.time_limit(self.attempts.bills(), estimated_seconds)
        usage.reject_repeat_after_timeout(self.attempts.bills())
        return None

    def _submit(
        self,
        step: int,
        job: CircuitJob,
        estimated_seconds: float,
        time_limit: usage.TimeLimit | None,
        number: int,
    ) -> _Submission:
        self.check_quota()
        destination, limit = self.mode.prepare_job(time_limit)
        tag = f"{run_tag(self.context)}-{step}-{len(self.attempts.of_step(step))}"
        attempt = self.attempts.begin(tag, step, estimated_seconds, limit, self.mode.session_id)
        self.context.status("submitting")
        self.client.transport.exchanges.clear()
        try:
            sent = send_job(destination, job, self.settings, [run_tag(self.context), tag], limit)
        except Exception as error:
            message = self.client.explain(error)
            self._handle_submission_error(attempt, message, number)
            return _Submission(attempt, error=message)
        self.attempts.mark(attempt, "accepted", {"job": sent.job_id()})
        self.mode.saw_queued(attempt)
        return _Submission(attempt, sent)

    def _handle_submission_error(self, attempt: Attempt, message: str, number: int) -> None:
        """Mark an attempt as rejected if it cannot have created a job. Raise if a retry cannot help."""
        transport = self.client.transport
        if transport.may_have_posted():
            return
        self.attempts.mark(attempt, "rejected", {"seconds": 0.0, "final": True})
        if not transport.failed_transiently():
            is_closed = "1217" in message or "closed" in message.lower()
            cause = "the job was refused"
            if is_closed and self.mode.shared:
                cause = "your session or batch is closed; resume in an open one, or with the backend alone"
            elif is_closed and self.mode.kind != "job":
                cause = f"the {self.mode.kind} is closed; a resume opens a new one"
            raise BackendError(f"step {attempt['step']}: {cause}: {message}")
        if number < MAX_ATTEMPTS:
            self.context.status("the service is busy; waiting to submit again")
            pause = self.client.retry_delay(number)
            self.mode.suspend()
            time.sleep(pause)

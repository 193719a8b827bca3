"""Finding the job that an attempt created, waiting for it, and retrieving its results."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from qfd_backends.device.ibm.attempts import Attempt
from qfd_backends.device.ibm.client import NotFoundError
from qfd_backends.device.ibm.session import ExecutionMode
from qfd_qiskit.errors import BackendError, warn

if TYPE_CHECKING:
    from qiskit.primitives import SamplerPubResult
    from qiskit_ibm_runtime import RuntimeJobV2

# The longest polling intervals, in seconds. A session is also billed while a result waits to be read.
_MAX_POLL = 10.0
_MAX_POLL_IN_SESSION = 1.0
_TIMEOUT_MESSAGES = ("Error code 1305", "ran longer than maximum execution time")  # the client's messages for a timeout


def _join_registers(result: SamplerPubResult) -> np.ndarray:
    """Join one pub's registers in the order c, flags0, flags1, …, whatever order they arrive in."""
    names = sorted(result.data, key=lambda name: (len(name), name))
    bits = np.asarray(result.join_data(names).to_bool_array(order="little"))
    return bits.reshape(-1, *bits.shape[-2:])


class Retriever:
    def __init__(self, mode: ExecutionMode) -> None:
        self.mode = mode
        self.attempts = mode.attempts
        self.client = mode.client
        self.settings = self.client.settings
        self.status = self.client.status

    def find_accepted(self, attempt: Attempt) -> RuntimeJobV2 | None:
        """The job of an attempt from before a resume. If it has been deleted, this ends the attempt and gives None."""
        try:
            return self.client.job(attempt["job"])
        except NotFoundError:
            warn(
                f"job {attempt['job']} of step {attempt['step']} has been deleted from IBM's service, so its results "
                "are lost and the step has to be sent again; it still counts as spent"
            )
            self.attempts.mark(attempt, "ended", {"ran": True})
            self.attempts.settle()
            return None

    def retrieve(
        self, attempt: Attempt, job: RuntimeJobV2 | None, rows: Sequence[int], shots: int
    ) -> list[np.ndarray] | None:
        """Return each pub's bits (rows, shots, clbits), or None if the attempt is abandoned and may be repeated."""
        if attempt["state"] in ("intent", "lost"):  # a job lost before a resume may have been listed since
            job = self._find_job(attempt)
        elif job is None:
            job = self.find_accepted(attempt)
        if job is None:
            return None
        bits = self._read_bits(attempt, job, rows, shots)
        if bits is None:
            return None
        self.attempts.mark(attempt, "done")
        self._cancel_duplicates()
        self.mode.finish_job(attempt)
        return bits

    def _jobs_with_tag(self, tag: str) -> list[RuntimeJobV2]:
        device = self.client.device
        is_mock = device is not None and device.is_mock
        found = self.client.call(
            "look for a job", lambda: self.client.service.jobs(limit=1, job_tags=[tag], include_mocks=is_mock)
        )
        return [job for job in found if tag in (job.tags or [])]

    def search(self, tag: str, seconds: float) -> RuntimeJobV2 | None:
        """Search for a job by its tag for so long, since its listing may be delayed."""
        deadline = time.monotonic() + seconds
        while not (found := self._jobs_with_tag(tag)):
            if time.monotonic() > deadline:
                return None
            self.mode.suspend()
            time.sleep(self.settings.request_timeout / 10)
        return found[0]

    def _find_job(self, attempt: Attempt) -> RuntimeJobV2 | None:
        """The job of an attempt that got no response."""
        self.status("looking for a job that may have been accepted")
        timeout = 2 * self.settings.request_timeout
        age = min(max(time.time() - attempt["time"], 0.0), timeout / 2)
        job = self.search(attempt["item"], timeout - age)
        if job is None:
            self.attempts.mark(attempt, "lost")
        else:
            self.attempts.mark(attempt, "accepted", {"job": job.job_id()})
        return job

    def _wait(self, attempt: Attempt, job: RuntimeJobV2) -> str:
        """Poll until the job reaches a final state, and return that state."""
        started = time.monotonic()
        pause = 0.05
        longest = _MAX_POLL_IN_SESSION if self.mode.running_session else _MAX_POLL
        while True:
            state = self.client.call(f"read job {job.job_id()}", job.status)
            if state in job.JOB_FINAL_STATES:
                return str(state)
            waited = time.monotonic() - started
            queue = ""
            if state == "QUEUED":
                self.mode.saw_queued(attempt)
            if waited > self.settings.max_wait:
                raise BackendError(
                    f"job {job.job_id()} is still {state.lower()} after device.max_wait = "
                    f"{self.settings.max_wait:g} s; it stays with IBM, and a resume picks it up"
                )
            if state == "QUEUED" and self.client.device:
                with suppress(BackendError):
                    device = self.client.call("read the queue", self.client.device.status, attempts=1)
                    queue = f", {device.pending_jobs} in the device's queue"
            self.status(f"job {job.job_id()} {state.lower()} for {waited:.0f} s{queue}")
            pause = min(1.5 * pause, longest)
            time.sleep(pause)

    def _record_failure(self, attempt: Attempt, job: RuntimeJobV2, state: str) -> str:
        """Record how a job ended without results, and return a description."""
        message = "" if state == "CANCELLED" else str(job.error_message())
        overran = any(text in message for text in _TIMEOUT_MESSAGES)
        self.attempts.mark(attempt, "ended", {"failed": state != "CANCELLED", "overran": overran})
        self.attempts.settle()
        if not overran:
            reason = f"failed: {self.client.redact(message)}" if message else "was cancelled"
            return f"{reason}; a resume sends the step again"
        if limit := attempt.get("limit"):
            return f"was stopped at its time limit of {limit} s; a resume gives it longer, if the cap has room"
        return "was stopped at its time limit"

    def _read_bits(
        self, attempt: Attempt, job: RuntimeJobV2, rows: Sequence[int], shots: int
    ) -> list[np.ndarray] | None:
        name = f"job {job.job_id()} of step {attempt['step']}"
        try:
            state = self._wait(attempt, job)
        except NotFoundError:  # it may only be listed late, so the attempt stays open
            raise BackendError(
                f"{name} is not on IBM's service, so it may have been deleted; a resume looks once more, and sends the "
                "step again if it is gone"
            ) from None
        if state != "DONE":
            raise BackendError(f"{name} {self._record_failure(attempt, job, state)}")
        try:
            result = self.client.call(f"read the result of {name}", job.result)
        except NotFoundError:
            result = None  # the job is listed, but its results were removed
        except BackendError:
            if not self.client.transport.ended_with(200):
                raise
            result = None  # the response was complete, but cannot be decoded
        bits = [_join_registers(pub)[:, :shots] for pub in result or []]
        if [array.shape[:2] for array in bits] == [(count, shots) for count in rows]:
            return bits
        if attempt["state"] != "empty":
            self.attempts.mark(attempt, "empty")
            raise BackendError(
                f"{name} finished with an empty or incomplete result; a resume reads it once more, and sends the "
                "step again if it is no better"
            )
        warn(f"{name} still has no usable result, so the step is sent again")
        self.attempts.mark(attempt, "ended", {"ran": True})
        return None

    def _cancel_duplicates(self) -> None:
        """Cancel any lost job that was listed only after its step was resubmitted. This never fails a step."""
        with suppress(BackendError):
            for attempt in self.attempts.all():
                if attempt["state"] == "lost" and time.time() < attempt["time"] + 3600:
                    for job in self._jobs_with_tag(attempt["item"]):
                        self.attempts.mark(attempt, "ended", {"job": job.job_id()})
                        warn(f"job {job.job_id()} was listed only after its step had been sent again; cancelling it")
                        self.client.call(f"cancel job {job.job_id()}", job.cancel)

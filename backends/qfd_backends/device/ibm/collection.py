"""Following an attempt to its job, and the job to its results."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from qfd_backends.device.ibm.attempts import Attempt
from qfd_backends.device.ibm.session import Mode
from qfd_qiskit.errors import BackendError, warn

_LONGEST_POLL, _LONGEST_POLL_IN_SESSION = 10.0, 1.0  # seconds; a session pays for a result that waits to be seen
_OVERRAN = ("Error code 1305", "ran longer than maximum execution time")  # how the client words a stop at the limit


def _joined(result: Any) -> np.ndarray:
    """One circuit's registers side by side, in the order c, flags0, flags1, …, whatever order they arrive in."""
    names = sorted(result.data, key=lambda name: (len(name), name))
    return np.asarray(result.join_data(names).to_bool_array(order="little"))


class Collector:
    def __init__(self, mode: Mode) -> None:
        self.mode, self.attempts, self.client = mode, mode.attempts, mode.client
        self.settings, self.status = self.client.settings, self.client.status

    def follow(self, attempt: Attempt, job: Any, circuits: int, shots: int) -> list[np.ndarray] | None:
        """Each circuit's bits (shots, clbits); None if the attempt is given up, so that the step may be sent again."""
        if attempt["state"] in ("intent", "lost"):  # one that was lost before a resume may have been listed since
            job = self._search(attempt)
        elif job is None:
            job = self.client.read(f"find job {attempt['job']}", self.client.service.job, attempt["job"])
        if job is None or (bits := self._bits(attempt, job, circuits, shots)) is None:
            return None
        self.attempts.mark(attempt, "done")
        self._cancel_strays()
        self.mode.settle()
        return bits

    def _listed(self, tag: str) -> list[Any]:
        found = self.client.read("look for a job", lambda: self.client.service.jobs(limit=1, job_tags=[tag]))
        return [job for job in found if tag in (job.tags or [])]

    def _search(self, attempt: Attempt) -> Any:
        """Look for the job of an attempt that got no answer, for as long as listing it may take."""
        self.status("looking for a job that may have been accepted")
        patience = 2 * self.settings.request_timeout
        age = min(max(time.time() - attempt["time"], 0.0), patience / 2)
        deadline = time.monotonic() + patience - age
        while not (found := self._listed(attempt["item"])):
            if time.monotonic() > deadline:
                self.attempts.mark(attempt, "lost")
                return None
            self.mode.rest()
            time.sleep(patience / 20)
        self.attempts.mark(attempt, "accepted", job=found[0].job_id())
        return found[0]

    def _wait(self, job: Any) -> str:
        started, pause = time.monotonic(), 0.05
        longest = _LONGEST_POLL_IN_SESSION if self.mode.session_id else _LONGEST_POLL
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
            self.status(f"job {job.job_id()} {state.lower()} for {waited:.0f} s{queue}")
            time.sleep(pause := min(1.5 * pause, longest))
        return str(state)

    def _ending(self, attempt: Attempt, job: Any, state: str) -> str:
        """Note how a job ended without results, and word it."""
        message = "" if state == "CANCELLED" else str(job.error_message())
        overran = any(words in message for words in _OVERRAN)
        self.attempts.mark(attempt, "ended", failed=state != "CANCELLED", overran=overran)
        self.attempts.settle()
        if not overran:
            reason = f"failed: {self.client.tell(message)}" if message else "was cancelled"
            return f"{reason}; a resume sends the step again"
        if limit := attempt.get("limit"):
            return f"was stopped at its time limit of {limit} s; a resume gives it longer, if the cap has room"
        return "was stopped at its time limit"

    def _bits(self, attempt: Attempt, job: Any, circuits: int, shots: int) -> list[np.ndarray] | None:
        name = f"job {job.job_id()} of step {attempt['step']}"
        if (state := self._wait(job)) != "DONE":
            raise BackendError(f"{name} {self._ending(attempt, job, state)}")
        try:
            result = self.client.read(f"read the result of {name}", job.result)
        except BackendError:
            if not self.client.transport.exchanges or self.client.transport.exchanges[-1].status != 200:
                raise
            result = None  # it arrived whole, and cannot be decoded
        bits = [_joined(each)[:shots] for each in result or []]
        if [len(each) for each in bits] == [shots] * circuits:
            return bits
        if attempt["state"] != "empty":
            self.attempts.mark(attempt, "empty")
            raise BackendError(
                f"{name} finished with an empty or incomplete result; a resume reads it once more, and sends the "
                "step again if it is no better"
            )
        warn(f"{name} still has no usable result, so the step is sent again")
        self.attempts.mark(attempt, "ended", ran=True)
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

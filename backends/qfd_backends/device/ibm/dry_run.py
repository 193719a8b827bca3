"""Pricing and validating a run's first job in a dry run, which is free.

IBM sends a dry run to the device's mock counterpart, which only some plans have. Its results are random. So they are
never read, it is no attempt in the ledger, and it has none of the tags by which a resume finds the run's jobs.
"""

from __future__ import annotations

import time
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from qfd_backends.device.ibm.attempts import FIRST_BILL_PAUSES, Attempts, has_run
from qfd_backends.device.ibm.metering import Reading, job_usage
from qfd_backends.device.ibm.sampler import send_job
from qfd_qiskit.errors import BackendError, warn
from qfd_qiskit.execution import CircuitJob
from qfd_qiskit.notes import DryRunNote

if TYPE_CHECKING:
    from qiskit_ibm_runtime import RuntimeJobV2

_LONGEST_WAIT = 10  # in request timeouts
_LONGEST_POLL = 2.0  # seconds
_TO_SKIP = "to do without a dry run, start again with device.dry_run = false"


class _InvalidJobError(BackendError):
    """The dry run failed, and so would the job."""


class DryRun:
    def __init__(self, attempts: Attempts, run_id: str, waiting_is_billed: bool) -> None:
        self.attempts = attempts
        self.client = attempts.client
        self.budget = attempts.budget
        self.settings = attempts.settings
        self._tag = f"qfd-dry-run-{run_id}"
        self._waiting_is_billed = waiting_is_billed

    @cached_property
    def _is_offered(self) -> bool:
        device = self.client.device
        if device is None or device.is_mock:
            return False
        return f"mock_{device.name.partition('_')[2]}" in self.client.device_names()

    def _cap_needs_price(self) -> bool:
        return self.budget.max_units is not None and self.budget.rate() is None

    def is_due(self) -> bool:
        """Whether the next job is the first, has had no dry run, and can have one."""
        if self.settings.dry_run is False or (self._waiting_is_billed and not self._cap_needs_price()):
            return False
        is_done = any("dry_run" in note for note in self.budget.ledger.notes)
        if is_done or any(has_run(attempt) for attempt in self.attempts.all()):
            return False
        return self._is_offered

    def run(self, job: CircuitJob, estimated_seconds: float) -> None:
        """Record the job's price. Raise ``BackendError`` if it is invalid, or if a cap cannot be kept without one."""
        try:
            sent = self._send(job)
            if sent is None:
                return
            self._wait(sent)
            usage = self._read_usage(sent, estimated_seconds)
        except _InvalidJobError:
            raise
        except BackendError as error:
            if self._cap_needs_price():
                raise BackendError(
                    f"the first job was not sent, as device.max_resource_units needs its price: {error}; a resume "
                    f"tries again, or {_TO_SKIP}"
                ) from None
            warn(f"the first job is sent without a dry run: {error}")
            return
        seconds = None if usage.guessed else usage.seconds
        note = DryRunNote(job=sent.job_id(), price=estimated_seconds, seconds=seconds, units=usage.units)
        self.budget.ledger.note({"dry_run": note})

    def _send(self, job: CircuitJob) -> RuntimeJobV2 | None:
        """None if IBM refuses it. Either the plan has no dry runs, or IBM will refuse the job too, at no cost."""
        self.client.status("submitting a dry run")
        self.client.transport.exchanges.clear()
        try:
            return send_job(self.client.device, job, self.settings, [self._tag], dry_run=True)
        except Exception as error:
            if self.client.transport.failed_transiently():
                raise BackendError(f"cannot submit the dry run: {self.client.explain(error)}") from None
            return None

    def _wait(self, sent: RuntimeJobV2) -> None:
        name = f"the dry run {sent.job_id()}"
        longest = min(self.settings.max_wait, _LONGEST_WAIT * self.settings.request_timeout)
        deadline = time.monotonic() + longest
        pause = 0.05
        while True:
            state = self.client.call(f"read {name}", sent.status)
            if state in sent.JOB_FINAL_STATES:
                break
            if time.monotonic() > deadline:
                with suppress(BackendError):
                    self.client.call(f"cancel {name}", sent.cancel, attempts=1)
                raise BackendError(f"{name} did not finish within {longest:g} s")
            self.client.status("waiting for the dry run")
            pause = min(1.5 * pause, _LONGEST_POLL)
            time.sleep(pause)
        if state == "CANCELLED":
            raise BackendError(f"{name} was cancelled")
        if state != "DONE":
            reason = self.client.redact(self.client.call(f"read {name}", sent.error_message))
            raise _InvalidJobError(f"the first job was not sent, as it failed in {name}: {reason}; {_TO_SKIP}")

    def _read_usage(self, sent: RuntimeJobV2, estimated_seconds: float) -> Reading:
        for pause in FIRST_BILL_PAUSES:
            time.sleep(pause * self.settings.request_timeout)
            usage = job_usage(self.client.job_metrics(sent.job_id()), estimated_seconds)
            if usage.complete:
                return usage
            if not self._cap_needs_price():  # the job is valid, and its price is not worth a wait
                return Reading()
            self.client.status("waiting for the price of the dry run")
        raise BackendError(f"IBM has not yet reported the usage of the dry run {sent.job_id()}")

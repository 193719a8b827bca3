"""Running jobs on IBM's devices, through the runtime client's Sampler."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.ibm import usage
from qfd_backends.device.ibm.account import PriorJobs, reject_token_as_name
from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.submission import Submitter, run_tag
from qfd_backends.device.runner import Needs, Runner
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, warn
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable


def is_ibm(device: Any) -> bool:
    from qiskit_ibm_runtime import IBMBackend

    return isinstance(device, IBMBackend)


class IbmRunner(Runner):
    """Submits paid jobs, each exactly once, and retrieves those that were submitted before a resume."""

    paid = True
    _submitter: Submitter | None = None

    def __init__(self, device: Any, settings: DeviceTable, context: Context, budget: Budget) -> None:
        super().__init__(device, settings, context, budget)
        reject_token_as_name(settings)

    @property
    def submitter(self) -> Submitter:
        if self._submitter is None:
            raise RuntimeError("used before connect")
        return self._submitter

    def _prior_jobs(self) -> PriorJobs:
        notes = self.context.ledger.notes
        instance = next((note["instance"] for note in reversed(notes) if "instance" in note), None)
        states = {note["item"]: note["state"] for note in notes if "state" in note}
        sent = [tag for tag, state in states.items() if state != "rejected"]
        return PriorJobs(instance, (sent[-1], run_tag(self.context)) if sent else ())

    def connect(self, name: str, needs: Needs) -> None:
        prior, named, self.needs = self._prior_jobs(), self.device is None, needs
        client = Client(self.device or name, needs.qubits, self.settings, self.context.status, prior)
        self.device = client.device
        self._submitter = Submitter(client, self.context, self.budget)
        if named and needs.fractional_gates:
            self.device.options.use_fractional_gates = True
            client.call("read the calibration", load_target, self.device, True)
        if client.instance != prior.instance:
            self.context.ledger.note({"instance": client.instance})

    def billing_account(self) -> dict[str, str]:
        return {"instance": self.submitter.client.instance}

    def settle(self) -> None:
        self.submitter.mode.settle()

    def billing_factor(self) -> float:
        return usage.billing_factor(self.submitter.attempts.bills())

    def has_job(self, step: int) -> bool:
        return self.submitter.attempts.unfinished(step) is not None

    def _samples(self, job_id: str, bits: list[np.ndarray]) -> Samples:
        if len(bits) > 1 and sum(each[..., 0].size for each in bits) > 2000 and not any(each.any() for each in bits):
            warn(f"job {job_id} read 0 in every shot of every circuit, which points to a fault of the device")
        return Samples(bits, {"job_id": job_id, "time": self._execution_time(job_id)})

    def _execution_time(self, job_id: str) -> float | None:
        """When the job ran, in Unix seconds, which may be long before it is retrieved.

        IBM is asked only where the time matters, and never in a session, which would bill the request. Otherwise this
        is the time of submission.
        """
        client = self.submitter.client
        if self.needs.execution_time and self.settings.mode != "session":
            with suppress(BackendError, KeyError, TypeError, ValueError):
                metrics = client.call("read a job's times", lambda: client.service.job(job_id).metrics(), attempts=1)
                stamp = datetime.fromisoformat(metrics["timestamps"]["running"])
                return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
        return next((each["time"] for each in self.submitter.attempts.all() if each.get("job") == job_id), None)

    def collect(self, step: int, rows: Sequence[int], shots: int) -> Samples | None:
        found = self.submitter.collect(step, rows, shots)
        return self._samples(*found) if found else None

    def _check_qubits_operational(self) -> None:
        """Refresh the calibration and reject retired qubits, to which the Sampler would silently submit."""
        fault = None
        with suppress(BackendError):  # an unreadable calibration does not stop the run
            self.submitter.client.call("read the calibration", load_target, self.device, True, attempts=1)
            fault = self.needs.find_fault(self.device.target)
        if fault:
            raise BackendError(fault)

    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        return self._samples(*self.submitter.run(step, pubs, shots, estimated_seconds, self._check_qubits_operational))

    def close(self) -> None:
        if submitter := self._submitter:
            self._submitter = None
            submitter.close()

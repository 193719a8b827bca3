"""Running jobs on IBM's devices, through the runtime client's Sampler."""

from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.compilation.lane import Schedule
from qfd_backends.device.ibm import usage
from qfd_backends.device.ibm.account import PriorJobs, reject_token_as_name
from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.submission import Submitter, run_tag
from qfd_backends.device.placement.history import Placement
from qfd_backends.device.runner import JobResult, Runner, assemble_circuits, result_from_bits
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, warn
from qfd_qiskit.experiment import Experiment


def is_ibm(device: Any) -> bool:
    from qiskit_ibm_runtime import IBMBackend

    return isinstance(device, IBMBackend)


class IbmRunner(Runner):
    """Submits paid jobs, each exactly once, and retrieves those that were submitted before a resume."""

    _submitter: Submitter | None = None

    def __init__(self, device: Any, experiment: Experiment, context: Context, budget: Budget) -> None:
        super().__init__(device, experiment, context, budget)
        reject_token_as_name(self.settings)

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

    def connect(self, name: str) -> None:
        qubits, prior = self.experiment.loop.lanes * self.experiment.plant.space.qubits, self._prior_jobs()
        client = Client(self.device or name, qubits, self.settings, self.context.status, prior)
        self.device = client.device
        self._submitter = Submitter(client, self.context, self.budget)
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

    def _job_result(self, job_id: str, bits: list[np.ndarray]) -> JobResult:
        if len(bits) > 1 and sum(map(len, bits)) > 2000 and not any(each.any() for each in bits):
            warn(f"job {job_id} read 0 in every shot of every circuit, which points to a fault of the device")
        return result_from_bits(bits, self.experiment, {"job_id": job_id, "time": self._execution_time(job_id)})

    def _execution_time(self, job_id: str) -> float | None:
        """When the job ran, in Unix seconds, which may be long before it is retrieved.

        IBM is asked only with a horizon, where the time matters, and never in a session, which would bill the request.
        Otherwise this is the time of submission.
        """
        client = self.submitter.client
        if self.experiment.revises and self.settings.mode != "session":
            with suppress(BackendError, KeyError, TypeError, ValueError):
                metrics = client.call("read a job's times", lambda: client.service.job(job_id).metrics(), attempts=1)
                stamp = datetime.fromisoformat(metrics["timestamps"]["running"])
                return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
        return next((each["time"] for each in self.submitter.attempts.all() if each.get("job") == job_id), None)

    def collect(self, step: int, circuits: int, shots: int) -> JobResult | None:
        found = self.submitter.collect(step, circuits, shots)
        return self._job_result(*found) if found else None

    def _check_qubits_operational(self, groups: list[list[int]]) -> None:
        """Refresh the calibration and reject retired qubits, to which the Sampler would silently submit."""
        layout_fault = None
        with suppress(BackendError):  # an unreadable calibration does not stop the run
            self.submitter.client.call("read the calibration", load_target, self.device, True, attempts=1)
            placement = Placement(self.context.ledger, self.experiment, len(groups[0]))
            layout_fault = placement.layout_fault(self.device.target, groups)
        if layout_fault:
            raise BackendError(layout_fault)

    def run(self, step: int, schedules: list[Schedule], shots: int, estimated_seconds: float) -> JobResult:
        circuits = assemble_circuits(schedules, self.device.num_qubits)
        check = partial(self._check_qubits_operational, [list(schedule.qubits) for schedule in schedules])
        return self._job_result(*self.submitter.run(step, circuits, shots, estimated_seconds, check))

    def close(self) -> None:
        if submitter := self._submitter:
            self._submitter = None
            submitter.close()

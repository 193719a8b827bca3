"""IBM's devices, through the runtime client's Sampler."""

from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.compilation.lane import Schedule
from qfd_backends.device.ibm import usage
from qfd_backends.device.ibm.account import Past, refuse_token_as_name
from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.submission import Submitter, run_tag
from qfd_backends.device.placement.history import Placement
from qfd_backends.device.runner import Measured, Runner, assemble, measured_from
from qfd_backends.device.targets import read_target
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, warn
from qfd_qiskit.experiment import Experiment


def is_ibm(device: Any) -> bool:
    from qiskit_ibm_runtime import IBMBackend

    return isinstance(device, IBMBackend)


class IbmRunner(Runner):
    _submitter: Submitter | None = None

    def __init__(self, device: Any, experiment: Experiment, context: Context, budget: Budget) -> None:
        super().__init__(device, experiment, context, budget)
        refuse_token_as_name(self.settings)

    @property
    def submitter(self) -> Submitter:
        if self._submitter is None:
            raise RuntimeError("used before connect")
        return self._submitter

    def _past(self) -> Past:
        notes = self.context.ledger.notes
        instance = next((note["instance"] for note in reversed(notes) if "instance" in note), None)
        states = {note["item"]: note["state"] for note in notes if "state" in note}
        sent = [tag for tag, state in states.items() if state != "rejected"]
        return Past(instance, (sent[-1], run_tag(self.context)) if sent else ())

    def connect(self, name: str) -> None:
        qubits, past = self.experiment.loop.lanes * self.experiment.plant.space.qubits, self._past()
        client = Client(self.device or name, qubits, self.settings, self.context.status, past)
        self.device = client.device
        self._submitter = Submitter(client, self.context, self.budget)
        if client.instance != past.instance:
            self.context.ledger.note({"instance": client.instance})

    def whereabouts(self) -> dict[str, str]:
        return {"instance": self.submitter.client.instance}

    def settle(self) -> None:
        self.submitter.mode.settle()

    def billing_factor(self) -> float:
        return usage.billing_factor(self.submitter.attempts.bills())

    def has_job(self, step: int) -> bool:
        return self.submitter.attempts.unfinished(step) is not None

    def _measured(self, job_id: str, bits: list[np.ndarray]) -> Measured:
        if len(bits) > 1 and sum(map(len, bits)) > 2000 and not any(each.any() for each in bits):
            warn(f"job {job_id} read 0 in every shot of every circuit, which points to a fault of the device")
        return measured_from(bits, self.experiment, {"job_id": job_id, "time": self._ran_at(job_id)})

    def _ran_at(self, job_id: str) -> float | None:
        """A job may be collected long after it ran. IBM is asked only where that matters, and not in a session."""
        client = self.submitter.client
        if self.experiment.revises and self.settings.mode != "session":
            with suppress(BackendError, KeyError, TypeError, ValueError):
                metrics = client.read("read a job's times", lambda: client.service.job(job_id).metrics(), attempts=1)
                stamp = datetime.fromisoformat(metrics["timestamps"]["running"])
                return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
        return next((each["time"] for each in self.submitter.attempts.all() if each.get("job") == job_id), None)

    def collect(self, step: int, circuits: int, shots: int) -> Measured | None:
        found = self.submitter.collect(step, circuits, shots)
        return self._measured(*found) if found else None

    def _refuse_retired(self, groups: list[list[int]]) -> None:
        """A run can outlast a calibration, and the Sampler sends a job to retired qubits without a word."""
        obstacle = None
        with suppress(BackendError):  # a calibration that cannot be read is no reason to stop
            self.submitter.client.read("read the calibration", read_target, self.device, True, attempts=1)
            placement = Placement(self.context.ledger, self.experiment, len(groups[0]))
            obstacle = placement.obstacle(self.device.target, groups)
        if obstacle:
            raise BackendError(obstacle)

    def run(self, step: int, schedules: list[Schedule], shots: int, price: float) -> Measured:
        circuits = assemble(schedules, self.device.num_qubits)
        check = partial(self._refuse_retired, [list(schedule.qubits) for schedule in schedules])
        return self._measured(*self.submitter.run(step, circuits, shots, price, check))

    def close(self) -> None:
        if submitter := self._submitter:
            self._submitter = None
            submitter.close()

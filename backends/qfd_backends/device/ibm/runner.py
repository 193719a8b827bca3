"""IBM's devices, through the runtime client's Sampler."""

from typing import Any

import numpy as np

from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.submission import Submitter
from qfd_backends.device.lane import Schedule
from qfd_backends.device.runner import Runner, assemble, lane_counts
from qfd_qiskit.errors import warn


def is_ibm(device: Any) -> bool:
    from qiskit_ibm_runtime import IBMBackend

    return isinstance(device, IBMBackend)


class IbmRunner(Runner):
    _submitter: Submitter | None = None

    def connect(self, name: str) -> None:
        qubits = self.experiment.loop.lanes * self.experiment.plant.space.qubits
        client = Client(self.device or name, qubits, self.settings, self.context.status)
        self.device = client.device
        self._submitter = Submitter(client, self.context, self.budget)

    def run(
        self, step: int, schedules: list[Schedule], shots: int, estimate: float
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if self._submitter is None:
            raise RuntimeError("run before connect")
        job_id, bits = self._submitter.run(step, assemble(schedules, self.device.num_qubits), shots, estimate)
        if len(bits) > 1 and len(bits) * shots > 2000 and not any(each.any() for each in bits):
            warn(f"job {job_id} read 0 in every shot of every circuit, which points to a fault of the device")
        return np.stack([lane_counts(each, len(schedules)) for each in bits], axis=1), {"job_id": job_id}

    def close(self) -> None:
        if submitter := self._submitter:
            self._submitter = None
            submitter.close()

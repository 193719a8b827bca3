"""A check that a user's controller treats one loop of a batch as it would treat that loop alone."""

from dataclasses import replace

import numpy as np

from qfd_qiskit.backend import Job
from qfd_qiskit.loop.controller_adapter import as_controller
from qfd_qiskit.loop.engine import Loop, StepResult
from qfd_qiskit.seeds import Seeds


def _last_probes(job: Job) -> list[np.ndarray]:
    return [job.probes[-1]] if job.sequences is None else job.sequences[-1]


def _are_close(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second)


class LoneLoop:
    """A second controller, which has only the last loop of a batch, and gets that loop's estimates.

    ``agrees`` is whether it has so far chosen the same probes and inputs.
    """

    def __init__(self, batch: Loop, own_law: object) -> None:
        controller = as_controller(own_law, batch.controller.problem, batch.controller.keys[-1:])
        self._loop = Loop(batch.experiment, batch.backend, controller, Seeds(0), lanes=False)
        self.agrees = True

    def compare(self, step: StepResult) -> None:
        """Take the next step of the batch."""
        if not self.agrees:
            return
        alone = _last_probes(self._loop.job)
        in_batch = _last_probes(step.job)
        if len(alone) != len(in_batch) or not all(map(_are_close, alone, in_batch)):
            self.agrees = False
            return
        estimates = replace(step.estimates, values=step.estimates.values[-1:], errors=step.estimates.errors[-1:])
        inputs = self._loop.follow(estimates, step.outcome)
        self.agrees = _are_close(inputs[0], step.inputs[-1])

"""The errors added to a fake device: detunings, which may follow a random walk, and ZZ within each lane."""

from typing import Any

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import per_item
from qfd_qiskit.experiment.text import hertz
from qfd_qiskit.seeds import Seeds, Stream


def hertz_per_item(name: str, given: Any, count: int, item: str) -> np.ndarray:
    listed = [hertz(each) for each in given] if isinstance(given, list) else hertz(given or 0)
    return per_item(f"disturbance.{name}", listed, count, item)


class HiddenErrors:
    """Values in hertz. ``detunings`` has the current job's value for each system qubit, lane by lane."""

    def __init__(self, experiment: Experiment, seeds: Seeds) -> None:
        given = experiment.settings.disturbance
        lanes = experiment.loop.lanes
        self.detunings = hertz_per_item(
            "detuning", given.detuning, lanes * experiment.space.qubits, "system qubit, lane by lane"
        )
        self.zz = hertz_per_item("zz", given.zz, lanes, "lane")
        self.walk_step = hertz(given.detuning_walk or 0)
        self._seeds = seeds
        self._job = 0
        self.detunings += hertz(given.detuning_spread or 0) * self._generator(0).uniform(-1, 1, len(self.detunings))

    def _generator(self, job: int) -> np.random.Generator:
        return next(self._seeds.generators(Stream.DETUNING, job))[1]

    def advance(self, job: int) -> None:
        """Advance the detunings' random walk to the given job."""
        while self.walk_step and self._job < job:
            self._job += 1
            self.detunings += self.walk_step * self._generator(self._job).standard_normal(len(self.detunings))

    def describe(self) -> dict[str, Any]:
        """The true values, against which a simulated run is scored. Like V_true, they reach no controller."""
        found = {"true_detuning_hz": self.detunings, "true_zz_hz": self.zz}
        return {name: values.tolist() for name, values in found.items() if values.any()}

"""What a fake device is given to hide: detunings, which may wander from job to job, and ZZ within each lane."""

from typing import Any

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import per_item
from qfd_qiskit.experiment.text import hertz
from qfd_qiskit.seeds import Seeds, Stream


def _each(name: str, given: Any, count: int, item: str) -> np.ndarray:
    listed = [hertz(each) for each in given] if isinstance(given, list) else hertz(given or 0)
    return per_item(f"disturbance.{name}", listed, count, item)


class Hidden:
    """In hertz. ``detunings`` are those of the job last asked for, for each system qubit, lane after lane."""

    def __init__(self, experiment: Experiment, seeds: Seeds) -> None:
        given, lanes = experiment.settings.disturbance, experiment.loop.lanes
        self.detunings = _each(
            "detuning", given.detuning, lanes * experiment.space.qubits, "system qubit, lane by lane"
        )
        self.zz = _each("zz", given.zz, lanes, "lane")
        self.walk, self._seeds, self._job = hertz(given.detuning_walk or 0), seeds, 0
        self.detunings += hertz(given.detuning_spread or 0) * self._generator(0).uniform(-1, 1, len(self.detunings))

    def _generator(self, job: int) -> np.random.Generator:
        return next(self._seeds.generators(Stream.DETUNING, job))[1]

    def advance(self, job: int) -> None:
        while self.walk and self._job < job:
            self._job += 1
            self.detunings += self.walk * self._generator(self._job).standard_normal(len(self.detunings))

    def describe(self) -> dict[str, Any]:
        """So that a rehearsal can be marked. Like V_true, these reach no controller."""
        found = {"true_detuning_hz": self.detunings, "true_zz_hz": self.zz}
        return {name: values.tolist() for name, values in found.items() if values.any()}

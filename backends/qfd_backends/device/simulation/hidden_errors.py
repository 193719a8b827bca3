"""The errors added to a fake device: detunings, which may follow a random walk, and ZZ within each lane."""

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import per_item
from qfd_qiskit.experiment.text import hertz
from qfd_qiskit.physics.static_zz import rate_from_zeta, zeta_from_rate
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.seeds import Seeds, Stream


def _hertz_per_item(name: str, given: float | str | list[float | str] | None, count: int, item: str) -> np.ndarray:
    listed = [hertz(value) for value in given] if isinstance(given, list) else hertz(given or 0)
    return per_item(f"disturbance.{name}", listed, count, item)


def given_detunings(experiment: Experiment) -> np.ndarray:
    """``disturbance.detuning`` in hertz, for each system qubit, lane by lane."""
    count = experiment.loop.lanes * experiment.space.qubits
    return _hertz_per_item("detuning", experiment.settings.disturbance.detuning, count, "system qubit, lane by lane")


def given_zz_rates(experiment: Experiment) -> np.ndarray:
    """The ZZ rate in hertz that ``disturbance.zz`` gives each lane."""
    return rate_from_zeta(_hertz_per_item("zz", experiment.settings.disturbance.zz, experiment.loop.lanes, "lane"))


class HiddenErrors:
    """Values in hertz. ``detunings`` has the current job's value for each system qubit, lane by lane."""

    def __init__(self, experiment: Experiment, seeds: Seeds) -> None:
        given = experiment.settings.disturbance
        self.detunings = given_detunings(experiment)
        self.zz_rates = given_zz_rates(experiment)
        self.walk_step = hertz(given.detuning_walk or 0)
        self._seeds = seeds
        self._job = 0
        self.detunings += hertz(given.detuning_spread or 0) * self._generator(0).uniform(-1, 1, len(self.detunings))

    def _generator(self, job: int) -> np.random.Generator:
        _, generator = next(self._seeds.generators(Stream.DETUNING, job))
        return generator

    def advance(self, job: int) -> None:
        """Advance the detunings' random walk to the given job."""
        while self.walk_step and self._job < job:
            self._job += 1
            self.detunings += self.walk_step * self._generator(self._job).standard_normal(len(self.detunings))

    def describe(self) -> DeviceFacts:
        """The true values, against which a simulated run is scored. Like V_true, they reach no controller."""
        facts: DeviceFacts = {}
        if self.detunings.any():
            facts["true_detuning_hz"] = self.detunings.tolist()
        if self.zz_rates.any():
            facts["true_zz_hz"] = zeta_from_rate(self.zz_rates).tolist()
        return facts

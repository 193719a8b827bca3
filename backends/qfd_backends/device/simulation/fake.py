"""A run on a fake device, which is simulated lane by lane on only the qubits in use."""

from functools import cache

import numpy as np
from qiskit.providers import BackendV2

from qfd_backends.device.compilation import restrictions
from qfd_backends.device.compilation.assembly import JobResult
from qfd_backends.device.compilation.schedule import Schedule
from qfd_backends.device.simulation.correction import RoundSimulator
from qfd_backends.device.simulation.hidden_errors import HiddenErrors
from qfd_backends.device.simulation.lane_simulator import LaneSimulator
from qfd_backends.device.simulation.snapshots import readout_rates
from qfd_backends.flags import sample_flagged_fraction
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.plant import confusion_matrix
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.seeds import Stream


class FakeLanes:
    """Samples shots from each lane's exact outcome probabilities, with the device's readout errors."""

    def __init__(self, device: BackendV2, experiment: Experiment, context: Context) -> None:
        self.device = device
        self.experiment = experiment
        self.settings = experiment.settings.device
        self.context = context
        if self.settings.twirling:
            warn("device.twirling is left out on a fake device, whose gates have no coherent error to twirl")
        if cause := restrictions.twirling_conflict(experiment, Wiring.of(experiment)):
            warn(cause)
        self.hidden_errors = HiddenErrors(experiment, context.seeds)
        self._simulators: list[LaneSimulator] = []
        self._confusion = cache(self._confusion_of)

    def _confusion_of(self, *qubits: int) -> np.ndarray:
        return confusion_matrix(np.array([readout_rates(self.device, qubit) for qubit in qubits]))

    def _set_up(self, schedules: list[Schedule]) -> None:
        echo = self.settings.dynamical_decoupling
        for schedule, zz_rate in zip(schedules, self.hidden_errors.zz_rates, strict=True):
            simulator = LaneSimulator(schedule, self.experiment.space.qubits, zz_rate, echo)
            if correction := self.experiment.correction:
                ancillas = schedule.qubits[-len(correction.checks) :]
                simulator.rounds = RoundSimulator(self._confusion(*ancillas))
            self._simulators.append(simulator)

    def _with_readout_errors(self, exact: np.ndarray, schedule: Schedule) -> list[np.ndarray]:
        """A lane's probabilities (circuits, K), each circuit with the errors of the qubits that it measures."""
        observed = []
        for probabilities, ending in zip(exact, schedule.endings, strict=True):
            observed.append(self._confusion(*(schedule.qubits[site] for site in ending.measured)) @ probabilities)
        return observed

    def _flagged_fraction(self, step: int, shots: int) -> np.ndarray | None:
        if not (self.experiment.correction and self.experiment.correction.rounds(step)):
            return None
        probabilities = np.array([lane.rounds.flag_probability for lane in self._simulators])
        total_shots = np.full(len(probabilities), shots * len(self.experiment.observable.settings))
        return sample_flagged_fraction(probabilities, total_shots, self.context.seeds, step)

    def run(self, step: int, schedules: list[Schedule], shots: int) -> JobResult:
        if not self._simulators:
            self._set_up(schedules)
        self.hidden_errors.advance(step)
        detunings = self.hidden_errors.detunings.reshape(len(schedules), -1)
        probabilities = []
        for simulator, schedule, lane_detunings in zip(self._simulators, schedules, detunings, strict=True):
            simulator.set_detunings(lane_detunings)
            probabilities.append(simulator.probabilities(schedule))
        exact = np.array(probabilities)
        observed = np.array(list(map(self._with_readout_errors, exact, schedules)))
        _, generator = next(self.context.seeds.generators(Stream.SHOTS, step))
        traced = self.experiment.space.qubits == 1 and self.settings.hold_time
        info = {"true_detuning_hz": self.hidden_errors.detunings.tolist()} if traced else {}
        counts = generator.multinomial(shots, observed.clip(0, 1)).astype(float)
        return JobResult(counts, info, exact, self._flagged_fraction(step, shots))

    def describe(self) -> DeviceFacts:
        return self.hidden_errors.describe()

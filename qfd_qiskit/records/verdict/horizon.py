"""The verdict on a run with a horizon that ends above its goal."""

from functools import cached_property

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import Advice, a_shorter_hold, advise
from qfd_qiskit.diagnosis.horizon import QUICK_DIMENSION, half_will_do, horizon_finding
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.verdict.device import Floor, Noise, beyond_calibration
from qfd_qiskit.records.verdict.ending import CLEAR, DEVICE_FLOOR, STALLED, Ending, Verdict

_FIRST_JOBS = 6  # within which a revising law that has not arrived cannot be said to have failed
UNEXPLAINED = "The law has not explained the drift. " + advise(Advice.CHECK_START, Advice.MORE_STEPS)


class HorizonJudge:
    def __init__(self, experiment: Experiment, simulated: bool, gate_noise: bool) -> None:
        self.experiment, self.simulated, self.gate_noise = experiment, simulated, gate_noise
        self._quick = experiment.space.dimension * experiment.nominal.rank <= QUICK_DIMENSION

    @cached_property
    def _reach(self) -> str | None:
        """Why the horizon rules the goal out, if that is quick to show."""
        finding = horizon_finding(self.experiment) if self._quick else None
        return finding.text if finding and not finding.ok else None

    @cached_property
    def _shorter(self) -> Advice | None:
        return Advice.SHORTER_HORIZON if self._quick and half_will_do(self.experiment) else None

    def __call__(self, ending: Ending, noise: Noise | None) -> Verdict:
        experiment, value = self.experiment, ending.value
        if self._reach:
            return STALLED, f"{ending.seen} {self._reach}"
        floor = Floor.of(experiment, noise, ending) if noise else None
        learning = len(ending.trace) <= _FIRST_JOBS or ending.halved
        if floor and floor.explains(value) and (not learning or floor.total > CLEAR * value):
            return DEVICE_FLOOR, f"{ending.seen} {floor.text} {floor.advice(experiment, ending, self._shorter)}"
        if learning:
            remedy = advise(
                Advice.MORE_STEPS, Advice.MORE_CIRCUITS if experiment.settings.controller.circuits else None
            )
            return STALLED, f"{ending.seen} The law was still learning. {remedy}"
        # Four times the least that so many shots can leave.
        if ending.shots and value < Geometry(experiment.problem).ways_off ** 2 / ending.rows["shots_total"].iloc[0]:
            return ending.short_of_shots()
        return STALLED, f"{ending.seen} {self._cause(noise)}"

    def _cause(self, noise: Noise | None) -> str:
        experiment, plant = self.experiment, self.experiment.plant
        if self.gate_noise:
            return f"The noise model takes purity with each gate. {advise(self._shorter, Advice.BETTER_QUBITS)}"
        if plant.is_open or plant.bath_qubits:
            remedy = advise(a_shorter_hold(experiment), self._shorter)
            return f"Dissipation or the bath takes purity that no input restores. {remedy}"
        if plant.drift.uses("job"):
            return f"The drift moves too far from job to job. {advise(Advice.SHORTER_TAU)}"
        return UNEXPLAINED if self.simulated else beyond_calibration(experiment, noise)

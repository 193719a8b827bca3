"""The verdict on a run with a horizon that ends above its goal."""

from functools import cached_property

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import Advice, advise, shorter_hold_advice
from qfd_qiskit.diagnosis.dissipation import could_account_for
from qfd_qiskit.diagnosis.horizon import MAX_SEARCH_DIMENSION, half_horizon_suffices, horizon_finding
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.plans import LaneNoise
from qfd_qiskit.records.verdict.device import NoiseFloor, unexplained_error_advice
from qfd_qiskit.records.verdict.final_window import (
    DEVICE_FLOOR,
    IMPROVEMENT_FACTOR,
    STALLED,
    UNFINISHED,
    FinalWindow,
    Verdict,
)

_LEARNING_JOBS = 6  # within this many jobs, a law above its goal counts as still learning
MODEL_MISMATCH = "The law's model does not fit the data. " + advise(Advice.CHECK_INITIAL_STATE, Advice.MORE_STEPS)


class HorizonJudge:
    def __init__(self, experiment: Experiment, simulated: bool, gate_noise: bool) -> None:
        self.experiment = experiment
        self.simulated = simulated
        self.gate_noise = gate_noise
        self._is_small = experiment.space.dimension * experiment.nominal.rank <= MAX_SEARCH_DIMENSION

    @cached_property
    def _unreachable_reason(self) -> str | None:
        """Why the goal cannot be reached with this horizon, if that is quick to compute."""
        finding = horizon_finding(self.experiment) if self._is_small else None
        return finding.text if finding and not finding.ok else None

    @cached_property
    def _shorter_horizon(self) -> Advice | None:
        return Advice.SHORTER_HORIZON if self._is_small and half_horizon_suffices(self.experiment) else None

    def __call__(self, ending: FinalWindow, noise: LaneNoise | None) -> Verdict:
        experiment = self.experiment
        value = ending.value
        if self._unreachable_reason:
            return STALLED, f"{ending.description} {self._unreachable_reason}"
        floor = NoiseFloor.estimate(experiment, noise, ending) if noise else None
        learning = len(ending.trace) <= _LEARNING_JOBS or ending.has_halved
        if floor and floor.explains(value) and (not learning or floor.total > IMPROVEMENT_FACTOR * value):
            remedy = floor.advice(experiment, ending, self._shorter_horizon)
            return DEVICE_FLOOR, f"{ending.description} {floor.text} {remedy}"
        if learning:
            more_circuits = Advice.MORE_CIRCUITS if experiment.settings.controller.circuits else None
            remedy = advise(Advice.MORE_STEPS, more_circuits)
            return UNFINISHED, f"{ending.description} The law was still learning. {remedy}"
        if ending.shots:
            # The threshold is four times the statistical lower bound on V for this number of shots.
            threshold = Geometry(experiment.problem).error_dimension ** 2 / ending.rows["shots_total"].iloc[0]
            if value < threshold:
                return ending.shot_noise_verdict()
        return STALLED, f"{ending.description} {self._stall_advice(value, noise)}"

    def _stall_advice(self, value: float, noise: LaneNoise | None) -> str:
        experiment = self.experiment
        plant = self.experiment.plant
        if self.gate_noise:
            remedy = advise(self._shorter_horizon, Advice.BETTER_QUBITS)
            return f"The noise model reduces the purity with each gate. {remedy}"
        if plant.bath_qubits or could_account_for(experiment, experiment.horizon or 0, value):
            remedy = advise(shorter_hold_advice(experiment), self._shorter_horizon)
            return f"Dissipation or the bath reduces the purity, which control cannot restore. {remedy}"
        if plant.drift.uses("job"):
            return f"The drift changes too much from job to job. {advise(Advice.SHORTER_TAU)}"
        return MODEL_MISMATCH if self.simulated else unexplained_error_advice(experiment, noise)

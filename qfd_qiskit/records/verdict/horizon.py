"""The verdict on a run with a horizon that ends above its goal."""

from functools import cached_property

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import Advice, advise, join_sentences, shorter_hold_advice
from qfd_qiskit.diagnosis.dissipation import could_account_for
from qfd_qiskit.diagnosis.horizon import MAX_SEARCH_DIMENSION, HorizonLimit, half_horizon_suffices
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
    def _limit(self) -> HorizonLimit | None:
        """The V that the horizon leaves, unless that is negligible or slow to compute."""
        if not self._is_small:
            return None
        limit = HorizonLimit(self.experiment)
        return None if limit.reaches_target else limit

    @cached_property
    def _shorter_horizon(self) -> Advice | None:
        return Advice.SHORTER_HORIZON if self._is_small and half_horizon_suffices(self.experiment) else None

    def __call__(self, ending: FinalWindow, noise: LaneNoise | None) -> Verdict:
        """V is what the best sequence leaves, plus an excess from noise or unfinished learning. Blame the larger."""
        experiment = self.experiment
        limit = self._limit
        unavoidable = limit.lowest_at_bounds if limit else 0.0
        excess = ending.value - unavoidable
        if limit and unavoidable >= excess:
            return STALLED, join_sentences(ending.description, limit.text, limit.advice)
        floor = NoiseFloor.estimate(experiment, noise, ending) if noise else None
        learning = len(ending.trace) <= _LEARNING_JOBS or ending.has_halved
        if floor and floor.explains(excess) and (not learning or floor.total > IMPROVEMENT_FACTOR * excess):
            sentences = [ending.description, floor.text, floor.advice(experiment, ending, self._shorter_horizon)]
            if limit and limit.rules_out_goal:
                sentences += ["Even without noise the goal would be missed.", limit.text, limit.advice]
            return DEVICE_FLOOR, join_sentences(*sentences)
        if limit and limit.rules_out_goal:
            return STALLED, join_sentences(ending.description, limit.text, limit.advice)
        if learning:
            more_circuits = Advice.MORE_CIRCUITS if experiment.settings.controller.circuits else None
            remedy = advise(Advice.MORE_STEPS, more_circuits)
            return UNFINISHED, f"{ending.description} The law was still learning. {remedy}"
        if ending.shots:
            # The threshold is four times the statistical lower bound on V for this number of shots.
            threshold = Geometry(experiment.problem).error_dimension ** 2 / ending.rows["shots_total"].iloc[0]
            if excess < threshold:
                return ending.shot_noise_verdict()
        return STALLED, f"{ending.description} {self._stall_advice(excess, noise)}"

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
        if self._limit and not self._limit.meets_goal:
            return f"{self._limit.text} {self._limit.advice}"
        return MODEL_MISMATCH if self.simulated else unexplained_error_advice(experiment, noise)

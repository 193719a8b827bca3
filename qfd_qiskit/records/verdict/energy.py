"""The verdict on a run that lowers an energy step by step."""

from functools import cache, cached_property, partial

import numpy as np

from qfd_qiskit.diagnosis.advice import Advice, advise, join_sentences
from qfd_qiskit.diagnosis.dissipation import DissipationAdvice
from qfd_qiskit.diagnosis.energy import (
    HelpfulControls,
    drift_advice,
    final_level,
    gain_findings,
    helpful_controls,
    is_still_falling,
    more_steps_advice,
    noise_free_values,
    stall_advice,
    stationary_start_text,
    tau_finding,
)
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.plans import LaneNoise
from qfd_qiskit.records.verdict.device import NoiseFloor, avoidable_errors
from qfd_qiskit.records.verdict.final_window import (
    CONVERGED,
    DEVICE_FLOOR,
    IMPROVEMENT_FACTOR,
    SHOT_NOISE,
    STALLED,
    UNFINISHED,
    FinalWindow,
    Verdict,
)

_NEAR_START = 0.9  # the fraction of its first value above which V has not left the initial state


class EnergyJudge:
    """Judges one lane per call. A loop without noise tells the effect of noise from the limits of the descent."""

    def __init__(self, experiment: Experiment, law: str, simulated: bool, gate_noise: bool) -> None:
        self.experiment = experiment
        self.law = law
        self.simulated = simulated
        self.gate_noise = gate_noise
        self._noise_free = cache(partial(noise_free_values, experiment, law))
        self._controls = cache(lambda: helpful_controls(experiment, law) if simulated else HelpfulControls())

    @cached_property
    def _warnings(self) -> str:
        findings = [tau_finding(self.experiment), *gain_findings(self.experiment, self.law)]
        return " ".join(finding.text for finding in findings if not finding.ok)

    @cached_property
    def _stationary_start(self) -> str | None:
        return stationary_start_text(self.experiment)

    def __call__(self, ending: FinalWindow, noise: LaneNoise | None) -> Verdict:
        experiment = self.experiment
        goal = self.experiment.loop.goal
        if ending.value < goal:
            return CONVERGED, ending.goal_met_text(goal)
        if self._warnings:
            return STALLED, f"{ending.description} {self._warnings}"
        if not self._stationary_start:
            return self._descent_verdict(ending, noise)
        # With exact estimates the law leaves such a state by a random input, so that loop says nothing on shot noise.
        observed = ending.trace[ending.column].to_numpy()
        if ending.value < _NEAR_START * observed[0]:
            verdict, advice = self._descent_verdict(ending, noise)
            if verdict != SHOT_NOISE:
                return verdict, join_sentences(advice, self._stationary_start)
        more_steps = Advice.MORE_STEPS if is_still_falling(observed) else None
        remedy = advise(drift_advice(experiment), Advice.OTHER_INITIAL_STATE, more_steps)
        verdict = UNFINISHED if more_steps else STALLED
        return verdict, f"{ending.description} {self._stationary_start} {remedy}"

    def _descent_verdict(self, ending: FinalWindow, noise: LaneNoise | None) -> Verdict:
        goal = self.experiment.loop.goal
        observed = ending.trace[ending.column].to_numpy()
        values = self._noise_free(ending.steps)
        if values is None:
            return self._verdict_from(observed, ending, noisy=bool(ending.shots))
        level = final_level(values)
        if level >= max(goal, IMPROVEMENT_FACTOR * ending.value):
            return self._verdict_from(values, ending)
        if level >= IMPROVEMENT_FACTOR * ending.value and is_still_falling(observed):  # noise only delays it a little
            return self._verdict_from(observed, ending)
        return self._noise_verdict(ending, noise, level)

    def _verdict_from(self, values: np.ndarray, ending: FinalWindow, noisy: bool = False) -> Verdict:
        """The verdict if the descent itself, whose V took these values, misses the goal."""
        if advice := more_steps_advice(self.experiment, self.law, values):
            return UNFINISHED, f"{ending.description} {advice}"
        return STALLED, f"{ending.description} {stall_advice(self.experiment, self.law, self._controls, noisy)}"

    def _noise_verdict(self, ending: FinalWindow, noise: LaneNoise | None, level: float) -> Verdict:
        """The verdict if a loop without noise does much better, and ends at ``level``."""
        experiment = self.experiment
        disturbance = self.experiment.settings.disturbance
        text = f"{ending.description} Without noise it would be about {level:.2g}."
        if avoidable := avoidable_errors(experiment, noise):
            return STALLED, f"{text} {avoidable}"
        if not self.simulated:
            mitigate = None if experiment.loop.mitigate_readout else Advice.MITIGATE
            floor = NoiseFloor.estimate(experiment, noise, ending) if noise else None
            if floor and floor.explains(ending.value - level):
                return DEVICE_FLOOR, f"{text} {floor.text} {advise(mitigate, Advice.BETTER_QUBITS)}"
            remedy = advise(Advice.MORE_SHOTS, mitigate, Advice.BETTER_QUBITS)
            return STALLED, f"{text} The cause is shot noise, or errors that no calibration data account for. {remedy}"
        decay = DissipationAdvice(experiment)
        excess = ending.value - level
        if self.gate_noise or (experiment.plant.is_open and ending.is_due_to_dissipation(decay, excess)):
            return STALLED, f"{text} Decoherence raises the energy in every hold. {advise(Advice.BETTER_QUBITS)}"
        if disturbance.bounded_error:
            return STALLED, f"{text} The estimates of V have the error disturbance.bounded_error."
        if experiment.plant.readout.any() and not experiment.loop.mitigate_readout:
            remedy = advise(Advice.MITIGATE, Advice.MORE_SHOTS if ending.shots else None)
            return STALLED, f"{text} Readout error distorts the estimates of V. {remedy}"
        if ending.shots:
            return ending.shot_noise_verdict()
        return STALLED, ending.description

"""The verdict on a run without a horizon, whose history grows by one hold in each step."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import (
    Advice,
    advise,
    correction_advice,
    horizon_advice,
    join_sentences,
    shorter_hold_advice,
    stronger_correction_advice,
)
from qfd_qiskit.diagnosis.controls import missing_controls_advice
from qfd_qiskit.diagnosis.dissipation import DissipationAdvice
from qfd_qiskit.diagnosis.findings import excess_drift_text, has_no_floor
from qfd_qiskit.diagnosis.trial import simulate_trial
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.plans import LaneNoise
from qfd_qiskit.records.verdict.device import NoiseFloor, unexplained_error_advice
from qfd_qiskit.records.verdict.final_window import (
    CONVERGED,
    DEVICE_FLOOR,
    IMPROVEMENT_FACTOR,
    SATURATED,
    STALLED,
    UNFINISHED,
    FinalWindow,
    Verdict,
)

_TRACKING = "tracking"
_LAWS_WITH_GROWING_GAINS = ("sign", "double-probe")
_SATURATED_FRACTION = 0.3  # of the last holds with an input at its bound, above which a loop is saturated
_AT_BOUND = 1 - 1e-9  # fraction of u_max
_NOISE_DRIVEN_V = 0.25  # shot-noise V above which the noise alone drives the inputs to their bounds
_TRIAL_SHOT_FACTOR = 16  # factor on the shots, in a trial that tests whether more shots help
_TRIAL_SCALE = 4  # factor by which a trial shortens tau or raises the bounds


class GrowingHistoryJudge:
    """Judges one lane per call. What is common to all lanes is computed on first use and cached."""

    def __init__(
        self, experiment: Experiment, law: str, simulated: bool, gate_noise: bool, of_infidelity: bool
    ) -> None:
        self.experiment = experiment
        self.law = law
        self.simulated = simulated
        self.gate_noise = gate_noise
        self.goal = experiment.loop.goal
        self._geometry = Geometry(experiment.problem)
        self._excess_drift = cache(partial(excess_drift_text, experiment, fraction=_SATURATED_FRACTION))
        self._simulate = partial(simulate_trial, of_infidelity=of_infidelity)
        self._trial = cache(partial(self._simulate, experiment))
        self._decay = DissipationAdvice(experiment)

    @cached_property
    def _only_shot_noise(self) -> bool:
        """Whether shot noise is the only thing that keeps V above zero."""
        return self.simulated and self.law == _TRACKING and not self.gate_noise and has_no_floor(self.experiment)

    @cached_property
    def _controls(self) -> str:
        return missing_controls_advice(self.experiment, self._geometry.uncorrectable_count)

    @property
    def _lack_of_controls(self) -> str:
        count = self._geometry.uncorrectable_count
        total = self._geometry.error_dimension
        return f"A single hold cannot correct errors in {count} of {total} directions"

    def _shot_noise(self, ending: FinalWindow) -> float:
        """The order of magnitude of the V that shot noise alone leaves."""
        return self._geometry.rank / ending.shots if ending.shots else 0.0

    def __call__(self, ending: FinalWindow, noise: LaneNoise | None) -> Verdict:
        if saturation := self._saturation(ending):
            return SATURATED, saturation
        if ending.value < self.goal:
            advice = ending.goal_met_text(self.goal)
            if ending.value < self._shot_noise(ending) and self._only_shot_noise:
                advice = join_sentences(advice, advise(Advice.MORE_SHOTS, lead="To lower it further, "))
            return CONVERGED, advice
        if too_short := self._too_short(ending):
            remedy = advise(Advice.MORE_STEPS)
            if self._geometry.uncorrectable_count:
                remedy = (
                    f"{self._lack_of_controls}, which slows the approach. {advise(Advice.MORE_STEPS, self._controls)}"
                )
            elif ending.is_falling_on_average and not ending.is_falling:  # an uneven fall may have a cause of its own
                remedy = join_sentences(remedy, self._trial_advice)
            return UNFINISHED, f"{ending.description} {too_short} {remedy}"
        decay_dominates = cache(partial(ending.is_due_to_dissipation, self._decay, ending.value))
        decay_advice = self._decay(ending.value, decay_dominates) if self.simulated else None
        if decay_advice:
            return STALLED, f"{ending.description} {decay_advice}"
        floor = NoiseFloor.estimate(self.experiment, noise, ending) if noise else None
        if (
            floor
            and floor.total > IMPROVEMENT_FACTOR * self.goal
            and floor.explains(ending.value)
            and self._control_error_is_minor(ending)
        ):
            return DEVICE_FLOOR, f"{ending.description} {floor.text} {floor.advice(self.experiment, ending)}"
        if self._more_shots_help(ending):
            return ending.shot_noise_verdict()
        return STALLED, join_sentences(ending.description, self._stall_advice(ending, noise, decay_dominates))

    def _saturation(self, ending: FinalWindow) -> str | None:
        experiment = self.experiment
        goal_met = ending.value < self.goal
        at_bound = (np.abs(ending.inputs(experiment.control_names)) >= _AT_BOUND * experiment.u_max).any(axis=1)
        noise_driven = self._shot_noise(ending) >= _NOISE_DRIVEN_V and self.law not in _LAWS_WITH_GROWING_GAINS
        excess_drift = self._excess_drift((ending.rows["step"].min(), ending.rows["step"].max()))
        saturated = (
            len(at_bound) > 1 and at_bound.mean() >= _SATURATED_FRACTION and not ending.is_falling and not noise_driven
        )
        if saturated and (excess_drift or goal_met or not self._too_short(ending)):
            return join_sentences(
                f"An input was at its bound in {at_bound.mean():.0%} of the last holds.",
                self._saturation_advice(excess_drift),
            )
        # A much stronger drift rotates the state so fast that the inputs seldom stay at a bound, and may even rotate it
        # by 2π in each hold. Only a subspace can be stabilised without cancelling the whole drift.
        if excess_drift and not (goal_met and experiment.target.kind == "subspace"):
            aliased = f"{ending.subject} is low only at the sampling instants." if goal_met else None
            return join_sentences(excess_drift, aliased, advise(Advice.RAISE_BOUNDS))
        return None

    def _saturation_advice(self, excess_drift: str | None) -> str:
        if excess_drift:
            sentences = [excess_drift, advise(Advice.RAISE_BOUNDS)]
            if self.law != _TRACKING:
                sentences.append(advise(Advice.USE_TRACKING, lead="Since this law does not learn the drift, also "))
            return join_sentences(*sentences)
        if self.law in _LAWS_WITH_GROWING_GAINS:
            grows = np.any(self.experiment.settings.controller.alpha != 0)
            return f"This law's gains only grow. {advise(Advice.LOWER_ALPHA if grows else None, Advice.USE_TRACKING)}"
        if self.experiment.plant.drift.uses("job"):
            return self._job_drift_advice()
        if not self._change_helps(self.experiment, (1, _TRIAL_SCALE)) and self._trial_advice:
            return self._trial_advice
        return advise(Advice.RAISE_BOUNDS)

    def _change_helps(self, changed: Experiment, scales: tuple[float, float]) -> bool:
        """Whether a trial does far better with the changed experiment, and with ``scales`` on tau and the bounds."""
        shots = changed.shots
        steps = changed.loop.steps
        before = self._trial(self.law, shots, steps)
        after = self._simulate(changed, self.law, shots, steps, scales)
        return bool(before and after and after.levels[-1] < IMPROVEMENT_FACTOR**2 * before.levels[-1])

    @cached_property
    def _trial_advice(self) -> str | None:
        """If a constant input can stabilise the target: advice on the first change that helps in a trial."""
        experiment = self.experiment
        if self.law != _TRACKING or not has_no_floor(experiment):
            return None
        if experiment.settings.controller.probe_pairs:
            with_all_probes = experiment.replace({"controller.probe_pairs": None})
            if self._change_helps(with_all_probes, (1, 1)):
                remedy = advise(Advice.ALL_PROBES)
                return f"The state's error precesses before the same direction is probed again. {remedy}"
        if self._change_helps(experiment, (1 / _TRIAL_SCALE, _TRIAL_SCALE)):
            return f"The drift rotates the state too far in one hold. {advise(Advice.SHORTER_TAU)}"
        if self._change_helps(experiment, (1, 1 / 3)):
            return f"The controls act far more strongly than specified. {advise(Advice.LOWER_BOUNDS)}"
        return None

    def _job_drift_advice(self) -> str:
        experiment = self.experiment
        remedy = advise(horizon_advice(experiment), *stronger_correction_advice(experiment))
        return f"A drift that depends on job changes all earlier holds at once. {remedy}".rstrip()

    def _too_short(self, ending: FinalWindow) -> str | None:
        """A sentence on why more steps would lower V, if they would."""
        above_shot_noise = ending.value > self._shot_noise(ending)
        if trial := self._trial(self.law, self.experiment.shots):
            steps_needed = trial.steps_to_goal(self.goal)
            ideal = self.simulated and not self.gate_noise and not self.experiment.plant.is_open
            half = IMPROVEMENT_FACTOR * ending.value
            still_converging = trial.level_after(ending.steps) > half > self._shot_noise(ending)
            if (
                steps_needed
                and steps_needed > ending.steps
                and still_converging
                and (ideal or self._decay.is_negligible(steps_needed, ending.value))
            ):
                return (
                    "The run was too short: simulated loops under this drift meet the goal in about "
                    f"{steps_needed} steps."
                )
            if steps_needed and ideal and self._geometry.uncorrectable_count and above_shot_noise:
                return "The law was still exploring: most simulated loops under this drift meet the goal."
            if trial.levels[-1] > half:
                return None
        is_falling = ending.is_falling_on_average and above_shot_noise
        return "It was still falling." if is_falling else None

    def _control_error_is_minor(self, ending: FinalWindow) -> bool:
        """Whether the control error is the smaller part of V, judged by a trial or else by the inputs' scatter."""
        experiment = self.experiment
        if trial := self._trial(self.law, experiment.shots):
            return trial.level_after(ending.steps) < IMPROVEMENT_FACTOR * ending.value
        inputs = ending.inputs(experiment.control_names) / experiment.u_max
        if self.law != _TRACKING or not len(inputs):
            return False
        angles = (inputs - inputs.mean(axis=0)) @ self._geometry.coordinates.T
        return bool(np.square(angles).sum(axis=1).mean() / 4 < IMPROVEMENT_FACTOR * ending.value)

    def _more_shots_help(self, ending: FinalWindow) -> bool:
        if not self.simulated and ending.is_consistent_with(self.goal):
            return True
        if ending.value >= self._shot_noise(ending):
            return False
        trial = self._trial(self.law, _TRIAL_SHOT_FACTOR * ending.shots, ending.steps)
        return not trial or trial.level_after(ending.steps) < IMPROVEMENT_FACTOR * ending.value

    def _stall_advice(self, ending: FinalWindow, noise: LaneNoise | None, decay_dominates: Callable[[], bool]) -> str:
        experiment = self.experiment
        plant = self.experiment.plant
        if plant.drift.uses("job"):
            return self._job_drift_advice()
        own_trial = self._trial(self.law, experiment.shots)
        tracking_trial = self._trial(_TRACKING, experiment.shots)
        half = IMPROVEMENT_FACTOR * ending.value
        # Whether the law fails even under the drift alone.
        failed = own_trial is not None and own_trial.level_after(ending.steps) > half
        tracking_may_help = not tracking_trial or ((failed or not own_trial) and tracking_trial.levels[-1] < half)
        if self.law != _TRACKING and tracking_may_help:
            return f"This law does not learn the drift. {advise(Advice.USE_TRACKING)}"
        decoherence = None if failed else self._decoherence_advice(noise, decay_dominates)
        if decoherence:
            return decoherence
        if experiment.correction:
            remedy = advise(*stronger_correction_advice(experiment), Advice.SHORTER_TAU)
            return f"The loop has not cancelled the drift. {remedy}"
        if plant.drift.uses("t"):
            return f"The drift changes too much from one hold to the next. {advise(Advice.SHORTER_TAU)}"
        if not self._geometry.uncorrectable_count and self._trial_advice:
            return self._trial_advice
        if self._geometry.uncorrectable_count:
            return f"{self._lack_of_controls}. {advise(horizon_advice(experiment), self._controls)}"
        cause = "There may be no constant input that stabilises the target."
        return f"{cause} {advise(horizon_advice(experiment) or Advice.ADD_CONTROLS)}"

    def _decoherence_advice(self, noise: LaneNoise | None, decay_dominates: Callable[[], bool]) -> str | None:
        """Advice on the source of decoherence, if there is one."""
        experiment = self.experiment
        plant = self.experiment.plant
        if self.gate_noise:
            remedy = advise(horizon_advice(experiment), Advice.BETTER_QUBITS)
            return f"The noise model reduces the purity with each gate of the history. {remedy}"
        if experiment.correction and plant.bath_qubits:
            remedy = advise(*stronger_correction_advice(experiment), Advice.SHORTER_TAU)
            return f"The bath reduces the purity between corrections. {remedy}"
        if (plant.is_open or plant.bath_qubits) and not experiment.correction and decay_dominates():
            remedy = advise(correction_advice(experiment), shorter_hold_advice(experiment))
            return f"Dissipation or the bath reduces the purity, which control cannot restore. {remedy}"
        return None if self.simulated else unexplained_error_advice(experiment, noise)

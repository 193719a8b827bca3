"""The verdict on a run whose history grows."""

from functools import cache, cached_property, partial

import numpy as np

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import (
    Advice,
    a_correction,
    a_horizon,
    a_shorter_hold,
    advise,
    harder,
    oftener,
    told,
)
from qfd_qiskit.diagnosis.decay import DecayAdvice
from qfd_qiskit.diagnosis.findings import overload, sets_no_floor
from qfd_qiskit.diagnosis.trial import trial
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.verdict.device import Floor, Noise, beyond_calibration
from qfd_qiskit.records.verdict.ending import CLEAR, CONVERGED, DEVICE_FLOOR, SATURATED, STALLED, Ending, Verdict

_TRACKING = "tracking"
_GROWING_GAINS = ("sign", "double-probe")
_OFTEN = 0.3  # the share of the last holds from which a loop counts as saturated
_AT_BOUND = 1 - 1e-9  # of u_max
_THROWN = 0.25  # the V of shot noise from which it alone throws the inputs to their bounds
_MANY_MORE = 16  # times the shots, with which a trial shows whether shots matter
_FACTOR = 4  # by which a trial shortens tau or raises the bounds
_JOB_DRIFT = "A drift in job alters every past hold at once."


class GrowingJudge:
    """What does not depend on the lane is worked out once, and only when it is needed."""

    def __init__(self, experiment: Experiment, law: str, simulated: bool, gate_noise: bool) -> None:
        self.experiment, self.law, self.simulated, self.gate_noise = experiment, law, simulated, gate_noise
        self.goal, self._geometry = experiment.loop.goal, Geometry(experiment.problem)
        self._overload = cache(partial(overload, experiment, share=_OFTEN))
        self._trial = cache(partial(trial, experiment))
        self._decay = DecayAdvice(experiment)

    @cached_property
    def _only_noise(self) -> bool:
        """Whether nothing but shot noise keeps V from zero."""
        return self.simulated and self.law == _TRACKING and not self.gate_noise and sets_no_floor(self.experiment)

    def _shot_noise(self, ending: Ending) -> float:
        return self._geometry.rank / ending.shots if ending.shots else 0.0

    def __call__(self, ending: Ending, noise: Noise | None) -> Verdict:
        if saturation := self._saturation(ending):
            return SATURATED, saturation
        if ending.value < self.goal:
            lower = ending.value < self._shot_noise(ending) and self._only_noise
            further = advise(Advice.MORE_SHOTS, lead="To lower it further, ") * lower
            return CONVERGED, told(f"V stays under the goal of {self.goal:g}.", further)
        if early := self._too_short(ending):
            return STALLED, f"{ending.seen} {early} {advise(Advice.MORE_STEPS)}"
        if self.simulated and (decayed := self._decay(ending.value)):
            return STALLED, f"{ending.seen} {decayed}"
        floor = Floor.of(self.experiment, noise, ending) if noise else None
        if floor and floor.total > CLEAR * self.goal and floor.explains(ending.value) and self._loop_held(ending):
            return DEVICE_FLOOR, f"{ending.seen} {floor.text} {floor.advice(self.experiment, ending)}"
        if self._shots_matter(ending):
            return ending.short_of_shots()
        return STALLED, told(ending.seen, self._cause(ending, noise))

    def _saturation(self, ending: Ending) -> str | None:
        experiment, met = self.experiment, ending.value < self.goal
        at_bound = (np.abs(ending.inputs(experiment.control_names)) >= _AT_BOUND * experiment.u_max).any(axis=1)
        thrown = self._shot_noise(ending) >= _THROWN and self.law not in _GROWING_GAINS
        excess = self._overload((ending.rows["step"].min(), ending.rows["step"].max()))
        often = len(at_bound) > 1 and at_bound.mean() >= _OFTEN and not ending.falling and not thrown
        if often and (excess or met or not self._too_short(ending)):
            return told(f"An input was at its bound in {at_bound.mean():.0%} of the last holds.", self._relief(excess))
        # A far stronger drift whirls the state about, so that inputs seldom rest at a bound. It may even come full
        # circle in each hold. Only a subspace can be held without cancelling the whole drift.
        if excess and not (met and experiment.target.kind == "subspace"):
            return told(excess, "V is low only at the sampling instants." * met, advise(Advice.RAISE_BOUNDS))
        return None

    def _relief(self, excess: str | None) -> str:
        if excess:
            too = advise(Advice.USE_TRACKING, lead="As this law does not learn the drift, also ")
            return told(excess, advise(Advice.RAISE_BOUNDS), too * (self.law != _TRACKING))
        if self.law in _GROWING_GAINS:
            grows = np.any(self.experiment.settings.controller.alpha != 0)
            return f"This law's gains only grow. {advise(Advice.LOWER_ALPHA if grows else None, Advice.USE_TRACKING)}"
        if self.experiment.plant.drift.uses("job"):
            return self._job_drift()
        helps = self._helps(self.experiment, (1, _FACTOR))
        return (None if helps else self._tried_remedy) or advise(Advice.RAISE_BOUNDS)

    def _helps(self, changed: Experiment, scales: tuple[float, float]) -> bool:
        """Whether simulated loops do far better with that experiment, and those factors on tau and the bounds."""
        shots, steps = changed.shots, changed.loop.steps
        before, after = self._trial(self.law, shots, steps), trial(changed, self.law, shots, steps, scales)
        return bool(before and after and after.levels[-1] < CLEAR**2 * before.levels[-1])

    @cached_property
    def _tried_remedy(self) -> str | None:
        """Where a constant input does hold the target, the change that helps simulated loops."""
        experiment = self.experiment
        if self.law != _TRACKING or not sets_no_floor(experiment):
            return None
        trials = [
            ("The drift turns the state too far in one hold.", Advice.SHORTER_TAU, experiment, (1 / _FACTOR, _FACTOR)),
            ("The controls act far more strongly than they are said to.", Advice.LOWER_BOUNDS, experiment, (1, 1 / 3)),
        ]
        if experiment.settings.controller.probe_pairs:
            every = experiment.replace({"controller.probe_pairs": None})
            trials.insert(0, ("Errors turn before their direction is probed again.", Advice.ALL_PROBES, every, (1, 1)))
        return next((f"{cause} {advise(item)}" for cause, item, each, by in trials if self._helps(each, by)), None)

    def _job_drift(self) -> str:
        experiment = self.experiment
        return told(_JOB_DRIFT, advise(a_horizon(experiment), oftener(experiment), harder(experiment)))

    def _too_short(self, ending: Ending) -> str | None:
        """Why more steps would bring V down."""
        if tried := self._trial(self.law, self.experiment.shots):
            arrival = tried.arrival(self.goal)
            ideal = self.simulated and not self.gate_noise and not self.experiment.plant.is_open
            on_its_way = tried.after(ending.steps) > CLEAR * ending.value > self._shot_noise(ending)
            if (
                arrival
                and arrival > ending.steps
                and on_its_way
                and (ideal or self._decay.outlasts(arrival, ending.value))
            ):
                return (
                    f"The run was too short: simulated loops under this drift meet the goal in about {arrival} steps."
                )
            if arrival and ideal and self._geometry.hidden and ending.value > self._shot_noise(ending):
                return "The law was still exploring: most simulated loops under this drift meet the goal."
            if tried.levels[-1] > CLEAR * ending.value:
                return None
        return "It was still falling." if ending.falling and ending.value > self._shot_noise(ending) else None

    def _loop_held(self, ending: Ending) -> bool:
        """Whether the loop's own error is the lesser part of V: by a trial, or else by how still the inputs stand."""
        experiment = self.experiment
        if tried := self._trial(self.law, experiment.shots):
            return tried.after(ending.steps) < CLEAR * ending.value
        inputs = ending.inputs(experiment.control_names) / experiment.u_max
        if self.law != _TRACKING or not len(inputs):
            return False
        angles = (inputs - inputs.mean(axis=0)) @ self._geometry.coordinates.T
        return bool(np.square(angles).sum(axis=1).mean() / 4 < CLEAR * ending.value)

    def _shots_matter(self, ending: Ending) -> bool:
        if not self.simulated and ending.may_be_under(self.goal):
            return True
        if ending.value >= self._shot_noise(ending):
            return False
        tried = self._trial(self.law, _MANY_MORE * ending.shots, ending.steps)
        return not tried or tried.after(ending.steps) < CLEAR * ending.value

    def _cause(self, ending: Ending, noise: Noise | None) -> str:
        experiment, plant = self.experiment, self.experiment.plant
        if plant.drift.uses("job"):
            return self._job_drift()
        own, tracking = (self._trial(law, experiment.shots) for law in (self.law, _TRACKING))
        failed = own is not None and own.after(ending.steps) > CLEAR * ending.value  # even with nothing but the drift
        if self.law != _TRACKING and (
            not tracking or ((failed or not own) and tracking.levels[-1] < CLEAR * ending.value)
        ):
            return f"This law does not learn the drift. {advise(Advice.USE_TRACKING)}"
        if not failed and (lost := self._loss(noise)):
            return lost
        if experiment.correction:
            remedy = advise(oftener(experiment), harder(experiment), Advice.SHORTER_TAU)
            return f"The loop has not cancelled the drift. {remedy}"
        if plant.drift.uses("t"):
            return f"The drift changes too much from one hold to the next. {advise(Advice.SHORTER_TAU)}"
        if not self._geometry.hidden and self._tried_remedy:
            return self._tried_remedy
        cause = "Some errors cannot be undone by a single hold."
        cause = cause if self._geometry.hidden else "No constant input may hold the target."
        return f"{cause} {advise(a_horizon(experiment) or Advice.ADD_CONTROLS)}"

    def _loss(self, noise: Noise | None) -> str | None:
        """What takes purity, if anything does."""
        experiment, plant = self.experiment, self.experiment.plant
        if self.gate_noise:
            remedy = advise(a_horizon(experiment), Advice.BETTER_QUBITS)
            return f"The noise model takes purity with each gate of the history. {remedy}"
        if experiment.correction and plant.bath_qubits:
            remedy = advise(oftener(experiment), harder(experiment), Advice.SHORTER_TAU)
            return f"The bath takes purity between corrections. {remedy}"
        if (plant.is_open or plant.bath_qubits) and not experiment.correction:
            remedy = advise(a_correction(experiment), a_shorter_hold(experiment))
            return f"Dissipation or the bath takes purity that no input restores. {remedy}"
        return None if self.simulated else beyond_calibration(experiment, noise)

"""The checks that apply to every run, and the choice of judge for the remaining cases."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.advice import join_sentences
from qfd_qiskit.diagnosis.energy import descends_energy, goal_text, reach_finding
from qfd_qiskit.diagnosis.findings import unreachable_reason
from qfd_qiskit.errors import as_sentence
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.observables import ambiguity_text
from qfd_qiskit.plans import LaneNoise
from qfd_qiskit.records.verdict.device import avoidable_errors
from qfd_qiskit.records.verdict.energy import EnergyJudge
from qfd_qiskit.records.verdict.final_window import CONVERGED, DEVICE_FLOOR, STALLED, FinalWindow, Verdict
from qfd_qiskit.records.verdict.growing_history import GrowingHistoryJudge
from qfd_qiskit.records.verdict.horizon import HorizonJudge


class Judge:
    """Judges each lane by the last quarter of its steps. ``noise`` has the device's calibration data by lane."""

    def __init__(
        self,
        experiment: Experiment,
        law: str,
        stopped: str,
        cost_column: str,
        gate_noise: bool = False,
        noise: Sequence[LaneNoise] | None = None,
    ) -> None:
        self.experiment = experiment
        self.cost_column = cost_column
        self.noise = noise
        self.stopped_at_threshold = stopped == "threshold"
        self.simulated = cost_column == "V_true"
        self._law = law
        self._gate_noise = gate_noise

    def column_for(self, trace: pd.DataFrame) -> str:
        """The column that is judged: V, or the infidelity where V only stands in for it and a simulator gives it."""
        stands_in = self.simulated and "infidelity" in trace and not self.experiment.energy
        return "infidelity" if stands_in else self.cost_column

    @cached_property
    def _specific_judge(self) -> Callable[[FinalWindow, LaneNoise | None], Verdict]:
        experiment = self.experiment
        if experiment.revises:
            return HorizonJudge(experiment, self.simulated, self._gate_noise)
        if descends_energy(experiment, self._law):
            return EnergyJudge(experiment, self._law, self.simulated, self._gate_noise)
        of_infidelity = self.simulated and not (experiment.energy or experiment.observable.is_infidelity)
        return GrowingHistoryJudge(experiment, self._law, self.simulated, self._gate_noise, of_infidelity)

    @cached_property
    def _unreachable_reason(self) -> str | None:
        if not self.experiment.energy:
            return unreachable_reason(self.experiment)
        finding = reach_finding(self.experiment, name_controls=self.simulated)
        return None if finding.ok else finding.text

    @cached_property
    def _floor_text(self) -> str | None:
        """A sentence, if no state has a V below the goal, as with terms that do not commute."""
        observable = self.experiment.observable
        if self.experiment.energy or observable.is_infidelity:
            return None
        floor = np.linalg.eigvalsh(observable.cost)[0]
        if floor < self.experiment.loop.goal:
            return None
        return f"With this observable no state has V below {floor:.3g}."

    @cached_property
    def _ambiguity_text(self) -> str | None:
        """A sentence, if a low V does not imply the target."""
        experiment = self.experiment
        if experiment.energy_problem and experiment.target is experiment.energy_problem.energy.ground:
            return None
        text = ambiguity_text(experiment.observable, experiment.target)
        return as_sentence(text) if text else None

    def __call__(self, trace: pd.DataFrame) -> Verdict:
        experiment = self.experiment
        goal = self.experiment.loop.goal
        length = experiment.loop.stop_after if self.stopped_at_threshold else max(1, len(trace) // 4)
        signed = experiment.target.kind == "mixed" and not experiment.energy
        ending = FinalWindow(trace, self.column_for(trace), length, signed)
        if (ending.value >= goal or not self.simulated) and self._unreachable_reason:
            return STALLED, self._unreachable_reason
        if ending.value >= goal and not self.simulated and self._floor_text:
            return STALLED, f"{ending.description} {self._floor_text} Set loop.goal above that."
        if experiment.revises and ending.value < goal:
            verdict = CONVERGED
            advice = ending.goal_met_text(goal)
        else:
            lane = int(trace["lane"].iloc[0])
            noise = self.noise[lane] if self.noise else None
            verdict, advice = self._specific_judge(ending, noise)
            if verdict == DEVICE_FLOOR and (avoidable := avoidable_errors(experiment, noise)):
                verdict = STALLED
                advice = f"{ending.description} {avoidable}"
        gives_energy = experiment.energy and verdict == CONVERGED
        in_energy = goal_text(experiment, ending.value, self.simulated) if gives_energy else None
        return verdict, join_sentences(advice, in_energy, self._floor_text, self._ambiguity_text)

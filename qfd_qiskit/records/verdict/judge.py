"""The checks that apply to every run, and the choice of judge for the remaining cases."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from qfd_qiskit.diagnosis.findings import unreachable_reason
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.verdict.device import Noise
from qfd_qiskit.records.verdict.final_window import CONVERGED, STALLED, FinalWindow, Verdict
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
        noise: Sequence[Noise] | None = None,
    ) -> None:
        self.experiment, self.cost_column, self.noise = experiment, cost_column, noise
        self.stopped_at_threshold, self.simulated = stopped == "threshold", cost_column == "V_true"
        self._specific_judge = (
            HorizonJudge(experiment, self.simulated, gate_noise)
            if experiment.revises
            else GrowingHistoryJudge(experiment, law, self.simulated, gate_noise)
        )

    @cached_property
    def _unreachable_reason(self) -> str | None:
        return unreachable_reason(self.experiment)

    def __call__(self, trace: pd.DataFrame) -> Verdict:
        experiment, goal = self.experiment, self.experiment.loop.goal
        length = experiment.loop.stop_after if self.stopped_at_threshold else max(1, len(trace) // 4)
        column = "infidelity" if self.simulated and "infidelity" in trace else self.cost_column
        ending = FinalWindow(trace, column, length, experiment.target.kind == "mixed")
        if (ending.value >= goal or not self.simulated) and self._unreachable_reason:
            return STALLED, self._unreachable_reason
        if experiment.revises and ending.value < goal:
            return CONVERGED, f"V stays below the goal of {goal:g}."
        return self._specific_judge(ending, self.noise[int(trace["lane"].iloc[0])] if self.noise else None)

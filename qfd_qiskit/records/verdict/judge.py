"""What all kinds of run are judged by, and which judge takes the rest."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from qfd_qiskit.diagnosis.findings import obstacle
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.verdict.device import Noise
from qfd_qiskit.records.verdict.ending import CONVERGED, STALLED, Ending, Verdict
from qfd_qiskit.records.verdict.growing import GrowingJudge
from qfd_qiskit.records.verdict.horizon import HorizonJudge


class Judge:
    """Judges each lane by the last quarter of its steps. ``noise`` is what a device's calibration says of each."""

    def __init__(
        self,
        experiment: Experiment,
        law: str,
        stopped: str,
        measure: str,
        gate_noise: bool = False,
        noise: Sequence[Noise] | None = None,
    ) -> None:
        self.experiment, self.measure, self.noise = experiment, measure, noise
        self.held_below, self.simulated = stopped == "threshold", measure == "V_true"
        self._rest = (
            HorizonJudge(experiment, self.simulated, gate_noise)
            if experiment.revises
            else GrowingJudge(experiment, law, self.simulated, gate_noise)
        )

    @cached_property
    def _obstacle(self) -> str | None:
        return obstacle(self.experiment)

    def __call__(self, trace: pd.DataFrame) -> Verdict:
        experiment, goal = self.experiment, self.experiment.loop.goal
        length = experiment.loop.stop_after if self.held_below else max(1, len(trace) // 4)
        column = "infidelity" if self.simulated and "infidelity" in trace else self.measure
        ending = Ending(trace, column, length, experiment.target.kind == "mixed")
        if (ending.value >= goal or not self.simulated) and self._obstacle:
            return STALLED, self._obstacle
        if experiment.revises and ending.value < goal:
            return CONVERGED, f"V stays under the goal of {goal:g}."
        return self._rest(ending, self.noise[int(trace["lane"].iloc[0])] if self.noise else None)

"""The verdict values, and the statistics of the final window of one lane's trace."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.advice import Advice, advise
from qfd_qiskit.diagnosis.dissipation import DissipationAdvice

CONVERGED = "converged"
SHOT_NOISE = "limited by shot noise"
DEVICE_FLOOR = "limited by the device"
STALLED = "stalled"
SATURATED = "saturated"
SEVERITY = (CONVERGED, SHOT_NOISE, DEVICE_FLOOR, STALLED, SATURATED)  # from the best to the worst
UNFINISHED = "not yet converged"  # a summary stores this as STALLED, with still_converging
Verdict = tuple[str, str]  # the verdict value and the advice

IMPROVEMENT_FACTOR = 0.5  # V must fall by this factor to count as clearly improved
_CONTINUED_FALL = 0.85  # half of the fall, in its logarithm, that halving per window gives in half a window
_GOAL_SIGMAS = 2.0  # standard errors within which a measured V is consistent with the goal


@dataclass(frozen=True)
class FinalWindow:
    """The last ``length`` rows of a lane's trace. ``column`` names the quantity that is judged."""

    trace: pd.DataFrame
    column: str
    length: int
    signed: bool = False  # V can have either sign for a mixed target

    @property
    def rows(self) -> pd.DataFrame:
        return self.trace.iloc[-self.length :]

    @property
    def value(self) -> float:
        mean = float(self.rows[self.column].mean())
        return abs(mean) if self.signed else mean

    @property
    def steps(self) -> int:
        return len(self.trace) - 1

    @property
    def shots(self) -> int:
        return int(self.trace["shots"].iloc[-1])

    @property
    def subject(self) -> str:
        """The judged quantity, as the subject of a sentence."""
        return {"infidelity": "The true infidelity", "V_true": "The true V"}.get(self.column, "The measured V")

    @property
    def description(self) -> str:
        first, last = self.rows["step"].iloc[[0, -1]]
        if first == last:
            return f"{self.subject} is {self.value:.2g} at step {last}."
        return f"{self.subject} averages {self.value:.2g} over steps {first} to {last}."

    def goal_met_text(self, goal: float) -> str:
        return f"{self.description[:-1]}, below the goal of {goal:g}."

    @property
    def has_halved(self) -> bool:
        """Whether the mean V is less than half that of the preceding window."""
        preceding = self.trace[self.column].iloc[-2 * self.length : -self.length]
        return bool(self.value < IMPROVEMENT_FACTOR * preceding.mean())

    @property
    def is_falling(self) -> bool:
        return self.has_halved and self.rows[self.column].is_monotonic_decreasing

    @property
    def is_falling_on_average(self) -> bool:
        """Whether V has halved, and its fall goes on from the first half of the window to the second."""
        values = self.rows[self.column].to_numpy()
        half = self.length // 2
        continues = half > 1 and values[-half:].mean() < _CONTINUED_FALL * values[:half].mean()
        return self.is_falling or bool(self.has_halved and continues)

    def is_consistent_with(self, goal: float) -> bool:
        standard_error = self.rows[self.column].std() / np.sqrt(self.length)
        return bool(self.value - _GOAL_SIGMAS * standard_error < goal)

    def inputs(self, names: tuple[str, ...]) -> np.ndarray:
        return np.asarray(self.rows[[f"u_{name}" for name in names]].dropna())

    def is_due_to_dissipation(self, decay: DissipationAdvice, value: float) -> bool:
        """Whether dissipation accounts for most of ``value``, in a run whose history grows by a hold in each step."""
        inputs = self.trace[[f"u_{name}" for name in decay.experiment.control_names]].to_numpy()[: self.steps]
        return decay.accounts_for(value, inputs, self.length, self.column == "infidelity")

    def shot_noise_verdict(self) -> Verdict:
        shots = "1 shot" if self.shots == 1 else f"{self.shots} shots"
        return SHOT_NOISE, f"{self.description[:-1]}, with {shots} per circuit. {advise(Advice.MORE_SHOTS)}"

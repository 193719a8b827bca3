"""The verdicts' words, and what the end of one lane's trace shows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.advice import Advice, advise

CONVERGED, SHOT_NOISE, DEVICE_FLOOR, STALLED, SATURATED = SEVERITY = (
    "converged",
    "limited by shot noise",
    "limited by the device",
    "stalled",
    "saturated",
)
Verdict = tuple[str, str]  # the word, and the advice

CLEAR = 0.5  # the factor on V that counts as a clear gain
_SIGMAS = 2.0  # standard errors within which a measured V may be under the goal


@dataclass(frozen=True)
class Ending:
    """The last ``length`` rows of a lane's trace, judged by a column."""

    trace: pd.DataFrame
    column: str
    length: int
    signed: bool = False  # a mixed target can be missed to either side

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
    def seen(self) -> str:
        return f"V ends near {self.value:.2g}."

    @property
    def halved(self) -> bool:
        """Whether V is clearly under that of the stretch before."""
        return bool(self.value < CLEAR * self.trace[self.column].iloc[-2 * self.length : -self.length].mean())

    @property
    def falling(self) -> bool:
        return self.halved and self.rows[self.column].is_monotonic_decreasing

    def may_be_under(self, goal: float) -> bool:
        return bool(self.value - _SIGMAS * self.rows[self.column].std() / np.sqrt(self.length) < goal)

    def inputs(self, names: tuple[str, ...]) -> np.ndarray:
        return np.asarray(self.rows[[f"u_{name}" for name in names]].dropna())

    def short_of_shots(self) -> Verdict:
        shots = f"{self.shots} shot{'s' * (self.shots != 1)}"
        return SHOT_NOISE, f"V ends near {self.value:.2g} with {shots} a circuit. {advise(Advice.MORE_SHOTS)}"

"""Forecasting the size and cost of a run's remaining jobs, for ``qfd plan``."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qfd_backends.device.billing.size import JobSize
from qfd_qiskit.errors import InputError

_SAMPLES = 33  # steps to interpolate between; the cost is linear except where the slowest lane changes
_SAMPLES_WITH_ROUNDS = 2_000  # each correction round adds a jump in cost


class Forecast(ABC):
    """Job size as a function of the step."""

    @abstractmethod
    def at(self, step: int) -> JobSize:
        """The size of a step's job."""

    @abstractmethod
    def estimates(self, steps: range) -> np.ndarray:
        """The estimated QPU seconds of each step's job."""

    def check_limits(self, steps: range) -> None:
        """Raise ``InputError`` if the job of any of these steps would exceed one of IBM's limits."""
        fitting = bisect_left(steps, True, key=lambda step: self.at(step).exceeded_limit() is not None)
        if fitting < len(steps):
            step = steps[fitting]
            advice = "take fewer shots, probes or lanes"
            if step > 1:
                noun = "steps" if step > 2 else "step"
                advice = f"take at most {step - 1:,} {noun}"
            raise InputError(f"the job of step {step:,} would have {self.at(step).exceeded_limit()}; {advice}")


@dataclass(frozen=True)
class GrowingJobs(Forecast):
    """Linear growth, plus any correction rounds."""

    first: JobSize  # at step 0
    growth: np.ndarray  # the resources added per step
    rounds: Callable[[int], np.ndarray] | None = None  # the resources that correction rounds add at a step

    def at(self, step: int) -> JobSize:
        added = self.rounds(int(step)) if self.rounds else 0
        return replace(self.first, resources=self.first.resources + step * self.growth + added)

    def with_shots(self, shots: int) -> "GrowingJobs":
        return replace(self, first=replace(self.first, shots=shots))

    def estimates(self, steps: range) -> np.ndarray:
        count = _SAMPLES_WITH_ROUNDS if self.rounds else _SAMPLES
        samples = np.unique(np.linspace(steps.start, max(steps.start, steps.stop - 1), count).round())
        seconds = [self.at(step).estimated_seconds for step in samples]
        return np.interp(np.arange(steps.start, steps.stop), samples, seconds)


@dataclass(frozen=True)
class TwoKindsOfJob(Forecast):
    """One job at step 0, and another at every later step."""

    first: JobSize
    later: JobSize

    def at(self, step: int) -> JobSize:
        return self.later if step else self.first

    def estimates(self, steps: range) -> np.ndarray:
        return np.where(np.array(steps), self.later.estimated_seconds, self.first.estimated_seconds)


class Forecasts(NamedTuple):
    """What a plan is made from."""

    expected: Forecast
    with_fewest_shots: Forecast | None = None  # a lower bound, if shots are adaptive
    notes: Sequence[str] = ()  # for the end of the plan
    tuning: JobSize | None = None  # a job that comes before the first step

"""The jobs still to come, from typical ones: a device's part of the plan."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.runner import Runner
from qfd_qiskit.errors import InputError

OPEN_PLAN_SECONDS = 600.0  # in 28 days
_WORTH_TELLING = 0.05  # the share by which bills must differ from the formula for the plan to say so
_SAMPLES = 33  # steps that are priced; the price bends only where another lane becomes the slowest
_SAMPLES_WITH_ROUNDS = 2_000  # each round is a step in the price


@dataclass(frozen=True)
class Forecast:
    """A job's size grows by the same amount with every step, and by a correction's rounds."""

    first: JobSize  # at step 0
    growth: np.ndarray  # of its extents
    rounds: Callable[[int], np.ndarray] | None = None  # what they add to the extents at a step

    def at(self, step: int) -> JobSize:
        added = self.rounds(int(step)) if self.rounds else 0
        return replace(self.first, extents=self.first.extents + step * self.growth + added)

    def with_shots(self, shots: int) -> "Forecast":
        return replace(self, first=replace(self.first, shots=shots))

    def prices(self, steps: range) -> np.ndarray:
        count = _SAMPLES_WITH_ROUNDS if self.rounds else _SAMPLES
        samples = np.unique(np.linspace(steps.start, max(steps.start, steps.stop - 1), count).round())
        return np.interp(np.arange(steps.start, steps.stop), samples, [self.at(each).price for each in samples])

    def refuse_oversized(self, steps: range) -> None:
        """Raise ``InputError`` if the job of any of these steps would pass one of IBM's limits."""
        fitting = bisect_left(steps, True, key=lambda step: self.at(step).excess() is not None)
        if fitting < len(steps):
            step = steps[fitting]
            advice = (
                f"take at most {step - 1:,} step{'s' * (step > 2)}" if step > 1 else "take fewer shots, probes or lanes"
            )
            raise InputError(f"the job of step {step:,} would have {self.at(step).excess()}; {advice}")


def plan_figures(forecast: Forecast, steps: range, runner: Runner) -> tuple[dict[str, Any], list[str]]:
    """The figures and the notes of a plan for sending the jobs of these steps."""
    settings, least_shots, notes = runner.settings, runner.experiment.loop.min_shots, []
    cheapest = forecast.with_shots(least_shots) if least_shots else forecast
    factor = runner.billing_factor()
    seconds, least = factor * float(forecast.prices(steps).sum()), factor * cheapest.prices(steps)
    allowed = int((np.cumsum(least) <= runner.budget.remaining()).sum())
    if runner.has_limits:
        forecast.refuse_oversized(steps[:allowed])
    if abs(factor - 1) > _WORTH_TELLING:
        notes.append(f"The latest jobs were billed {factor:.2f} times IBM's formula, and this plan follows them.")
    if allowed < len(steps):
        notes.append(
            f"The cap on QPU seconds will stop the run after at most {allowed} more job{'s' * (allowed != 1)}."
        )
    elif seconds > runner.budget.remaining():
        notes.append("The cap on QPU seconds may stop the run early, if the shots rise.")
    if settings.mode == "session":
        notes.append("A session is billed by the wall clock, so it will cost more than this estimate.")
    spaced = (len(steps) - 1) * (settings.interval_seconds or 0)
    last = forecast.at(max(steps.stop - 1, 0))
    figures = {
        "depth": int(last.circuits.depth.max()),
        "circuit_seconds": float(last.circuits.seconds.max()),
        "payload_bytes": last.payload_bytes,
        "qpu_seconds": seconds,
        "least_wall_seconds": max(float(least.sum()), 60.0 * ((len(steps) - 1) // settings.jobs_per_minute), spaced),
        "open_plan_share": seconds / OPEN_PLAN_SECONDS,
    }
    if forecast.rounds:
        figures["branches"] = int(last.circuits.branches.sum())
    return figures | ({"least_qpu_seconds": float(least.sum())} if least_shots else {}), notes

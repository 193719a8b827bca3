"""Forecasting the size and cost of a run's remaining jobs, for ``qfd plan``."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.runner import Runner
from qfd_qiskit.errors import BackendError, InputError

OPEN_PLAN_SECONDS = 600.0  # the Open plan's allowance per 28 days
_NOTABLE_DEVIATION = 0.05  # the plan mentions a relative difference between bills and formula above this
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
            advice = (
                f"take at most {step - 1:,} step{'s' * (step > 2)}" if step > 1 else "take fewer shots, probes or lanes"
            )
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
        return np.interp(
            np.arange(steps.start, steps.stop), samples, [self.at(each).estimated_seconds for each in samples]
        )


@dataclass(frozen=True)
class TwoKindsOfJob(Forecast):
    """One job at step 0, and another at every later step."""

    first: JobSize
    later: JobSize

    def at(self, step: int) -> JobSize:
        return self.later if step else self.first

    def estimates(self, steps: range) -> np.ndarray:
        return np.where(np.array(steps), self.later.estimated_seconds, self.first.estimated_seconds)


def _cap_notes(runner: Runner, jobs: int, affordable: int, seconds: float) -> list[str]:
    budget = runner.budget
    notes = []
    cap = "resource units" if budget.remaining() < budget.remaining_seconds() else "QPU seconds"
    if affordable < jobs:
        notes.append(
            f"The cap on {cap} will stop the run after at most {affordable} more job{'s' * (affordable != 1)}."
        )
    elif seconds > budget.remaining():
        notes.append(f"The cap on {cap} may stop the run early, if the shots rise.")
    if budget.max_units and not runner.paid:
        notes.append("The cap on resource units has no effect here, as only IBM's bills state them.")
    elif budget.max_units and not budget.rate():
        notes.append(
            "IBM states no rate between resource units and time, so the cap on them cannot limit the first job. It "
            "applies from the first bill on."
        )
    return notes


def _estimates(
    forecast: Forecast, steps: range, runner: Runner, fewest_shots: Forecast | None
) -> tuple[dict[str, Any], list[str]]:
    settings = runner.settings
    cheapest = fewest_shots or forecast
    notes = []
    factor = runner.billing_factor()
    overhead = runner.session_overhead()
    seconds = float((factor * forecast.estimates(steps) + overhead).sum())
    minimum = factor * cheapest.estimates(steps) + overhead
    affordable = int((np.cumsum(minimum) <= runner.budget.remaining()).sum())
    if runner.has_limits:
        forecast.check_limits(steps[:affordable])
    if abs(factor - 1) > _NOTABLE_DEVIATION:
        notes.append(f"The latest jobs were billed {factor:.2f} times IBM's formula, and this plan follows them.")
    notes += _cap_notes(runner, len(steps), affordable, seconds)
    if overhead:
        notes.append(
            f"The session billed {overhead:.1f} s beyond each of the latest jobs, and this plan includes that."
        )
    elif settings.mode == "session":
        notes.append("A session is billed by the wall clock, so it will cost more than this estimate.")
    interval_seconds = (len(steps) - 1) * (settings.interval_seconds or 0)
    last = forecast.at(max(steps.stop - 1, 0))
    figures = {
        "depth": int(last.circuits.depth.max()),
        "circuit_seconds": float(last.circuits.seconds.max()),
        "payload_bytes": last.payload_bytes,
        "qpu_seconds": seconds,
        "least_wall_seconds": max(
            float(minimum.sum()), 60.0 * ((len(steps) - 1) // settings.jobs_per_minute), interval_seconds
        ),
        "open_plan_share": seconds / OPEN_PLAN_SECONDS,
    }
    if rate := runner.budget.rate():
        figures["resource_units"] = rate.per_second * seconds
    if isinstance(forecast, GrowingJobs) and forecast.rounds:
        figures |= {"branches": int(last.circuits.branches.sum()), "broadcasts": round(last.circuits.broadcasts.sum())}
    return figures | ({"least_qpu_seconds": float(minimum.sum())} if fewest_shots else {}), notes


def plan_jobs(
    runner: Runner, steps: range, forecasts: Callable[[], tuple[Forecast, Forecast | None]], fault: str | None = None
) -> dict[str, Any]:
    """The device, estimates and notes of a plan for these steps.

    ``forecasts`` gives the jobs' forecast, and a lower bound on it if shots are adaptive. ``fault`` is why no new job
    can be sent, if so; the plan is then only to collect a job that is out.
    """
    sent = runner.has_job(steps.start)  # already paid for; it only needs to be retrieved
    runner.settle()
    if not sent:
        runner.require_device()
    if (fault := runner.gone or fault) and not sent:
        raise BackendError(fault)
    notes = runner.notes() + [f"The job of step {steps.start} was sent already, and will be collected."] * sent
    location = {"device": runner.device.name} | runner.billing_account()
    if fault:
        return location | {"notes": notes + [f"After that, {fault}."] * (len(steps) > 1)}
    forecast, fewest_shots = forecasts()
    figures, remarks = _estimates(forecast, steps[sent:], runner, fewest_shots)
    return location | figures | {"notes": notes + remarks}

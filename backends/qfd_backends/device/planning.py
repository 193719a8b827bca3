"""A device's part of a plan: the cost of the remaining jobs, and what the caps will allow of them."""

from collections.abc import Callable

import numpy as np

from qfd_backends.device.billing.forecast import Forecasts, GrowingJobs
from qfd_backends.device.runner import Runner
from qfd_qiskit.errors import BackendError
from qfd_qiskit.plans import DevicePlan

OPEN_PLAN_SECONDS = 600.0  # the Open plan's allowance per 28 days
_NOTABLE_DEVIATION = 0.05  # the plan mentions a relative difference between bills and formula above this


def _cap_notes(runner: Runner, jobs: int, affordable: int, seconds: float) -> list[str]:
    budget = runner.budget
    notes = []
    cap = "resource units" if budget.remaining() < budget.remaining_seconds() else "QPU seconds"
    if affordable < jobs:
        noun = "job" if affordable == 1 else "jobs"
        notes.append(f"The cap on {cap} will stop the run after at most {affordable} more {noun}.")
    elif seconds > budget.remaining():
        notes.append(f"The cap on {cap} may stop the run early, if the shots rise.")
    if budget.max_units and not runner.paid:
        notes.append("The cap on resource units has no effect here, as only IBM's bills state them.")
    elif budget.max_units and runner.prices_first_job():
        notes.append(
            "A free dry run will price the first job, which is sent only if it fits the cap on resource units."
        )
    elif budget.max_units and not budget.rate():
        notes.append(
            "IBM states no rate between resource units and time, and no dry run gives a price here, so the cap on "
            "them cannot limit the first job. It applies from the first bill on."
        )
    return notes


def _least_wall_seconds(runner: Runner, jobs: int, qpu_seconds: float) -> float:
    """The longest of the time on the device, the waits for the rate limit, and the intervals between the jobs."""
    settings = runner.settings
    gaps = jobs - 1
    return max(qpu_seconds, 60.0 * (gaps // settings.jobs_per_minute), gaps * (settings.interval_seconds or 0))


def _estimates(runner: Runner, steps: range, forecasts: Forecasts) -> tuple[DevicePlan, list[str]]:
    forecast = forecasts.expected
    cheapest = forecasts.with_fewest_shots or forecast
    factor = runner.billing_factor()
    overhead = runner.session_overhead()
    tuning = [forecasts.tuning.estimated_seconds] if forecasts.tuning else []
    seconds = float((factor * np.append(tuning, forecast.estimates(steps)) + overhead).sum())
    least_by_job = factor * np.append(tuning, cheapest.estimates(steps)) + overhead
    jobs = len(least_by_job)
    least_seconds = float(least_by_job.sum())
    affordable = int(np.count_nonzero(np.cumsum(least_by_job) <= runner.budget.remaining()))
    if runner.has_limits:
        forecast.check_limits(steps[: max(affordable - len(tuning), 0)])

    notes = []
    if abs(factor - 1) > _NOTABLE_DEVIATION:
        notes.append(f"The latest jobs were billed {factor:.2f} times IBM's formula, and this plan follows them.")
    notes += _cap_notes(runner, jobs, affordable, seconds)
    if overhead:
        notes.append(
            f"The session billed {overhead:.1f} s beyond each of the latest jobs, and this plan includes that."
        )
    elif runner.settings.mode == "session" and not runner.shares_session:
        notes.append("A session is billed by the wall clock, so it will cost more than this estimate.")

    last = forecast.at(max(steps.stop - 1, 0))
    figures = DevicePlan(
        depth=last.depth,
        circuit_seconds=last.duration,
        payload_bytes=last.payload_bytes,
        qpu_seconds=seconds,
        least_wall_seconds=_least_wall_seconds(runner, jobs, least_seconds),
        open_plan_share=seconds / OPEN_PLAN_SECONDS,
    )
    if rate := runner.budget.rate():
        figures["resource_units"] = rate.per_second * seconds
    if isinstance(forecast, GrowingJobs) and forecast.rounds:
        figures["branches"] = int(last.circuits.branches.sum())
        figures["broadcasts"] = round(last.circuits.broadcasts.sum())
    if forecasts.with_fewest_shots:
        figures["least_qpu_seconds"] = least_seconds
    return figures, [*notes, *forecasts.notes]


def plan_jobs(runner: Runner, steps: range, forecast: Callable[[], Forecasts], fault: str | None = None) -> DevicePlan:
    """The device, estimates and notes of a plan for these steps.

    ``fault`` is why no new job can be sent, if so. The plan is then only to collect a job that is out.
    """
    is_out = runner.has_job(steps.start)  # already paid for; it only needs to be retrieved
    runner.settle()
    fault = runner.gone or fault
    notes = runner.notes()
    if is_out:
        notes.append(f"The job of step {steps.start} was sent already, and will be collected.")
    else:
        runner.require_device()
        if fault:
            raise BackendError(fault)
    plan = DevicePlan(device=runner.device.name)
    if instance := runner.billed_instance():
        plan["instance"] = instance
    if not fault:
        figures, remarks = _estimates(runner, steps[1:] if is_out else steps, forecast())
        plan |= figures
        notes += remarks
    elif len(steps) > 1:
        notes.append(f"After that, {fault}.")
    plan["notes"] = notes
    return plan

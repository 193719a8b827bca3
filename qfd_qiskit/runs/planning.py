"""What the rest of a run will cost, without submitting anything."""

import json
import math
import statistics
import time
from typing import cast

from qfd_qiskit.backend import Workload
from qfd_qiskit.jobs.circuit.prior_tuning import PriorTuning, with_tuning
from qfd_qiskit.loop.engine import Loop
from qfd_qiskit.plans import DevicePlan, Plan
from qfd_qiskit.records.steps import to_record
from qfd_qiskit.records.summary.correction import correction_settings

_TRIAL_SECONDS = 0.05  # replay time per step that is long enough to measure


def plan_remaining(loop: Loop, shots_spent: int = 0) -> Plan:
    """An upper limit on what a loop will still spend; stop rules may end it sooner. Its backend must be open."""
    experiment = loop.experiment
    shots = experiment.shots
    budget = experiment.loop.max_shots
    jobs = experiment.loop.steps + 1 - loop.step
    total = jobs * loop.circuits * (shots or 0)
    if shots and budget:
        smallest_job = loop.circuits * (experiment.loop.min_shots or shots)
        jobs = min(jobs, (budget - shots_spent) // smallest_job)
        total = min(jobs * loop.circuits * shots, budget - shots_spent)
    # Under a budget, adaptive shots cannot be at their maximum in every job.
    mean_shots = math.ceil(total / (jobs * loop.circuits)) if shots and jobs > 0 else shots
    workload = Workload(range(loop.step, loop.step + jobs), loop.job.probe_count, loop.circuits, mean_shots)
    plan: Plan = {
        "backend": loop.backend.context.name,
        "lanes": experiment.loop.lanes,
        "jobs": jobs,
        "circuits_per_job": loop.circuits,
        "shots_per_circuit": shots or "exact",
        "shots_total": total,
    }
    if experiment.horizon:
        plan["horizon"] = experiment.horizon
    if experiment.correction:
        plan["correction"] = correction_settings(experiment)["correction"]
        plan["rounds"] = experiment.correction.rounds(loop.step + jobs)
    tuning = PriorTuning.of(loop.backend)
    tuning_job = tuning.prepare_plan() if tuning else None
    return with_tuning({**plan, **cast(DevicePlan, loop.backend.plan(workload))}, tuning_job)


def replay_seconds(loop: Loop, jobs: int) -> float:
    """Extrapolate the time of ``jobs`` jobs on a simulator that replays the history. This advances the loop."""

    def time_one_step() -> float:
        start = time.perf_counter()
        json.dumps(to_record(loop.advance(), loop.experiment, loop.controller.diagnostics()))
        return time.perf_counter() - start

    inputs = loop.advance().inputs  # the first two steps load and compile
    loop.advance()
    first = last = statistics.median(time_one_step() for _ in range(5))
    added = 0
    while added < jobs and last < first + _TRIAL_SECONDS:
        more = min(3 * added + 8, jobs - added)
        for _ in range(more):
            loop.backend.hold(inputs)
        added = added + more
        last = statistics.median(time_one_step() for _ in range(3))
    return jobs * (first + max(0.0, last - first) / added * jobs / 2)

"""What the rest of a run will cost, without submitting anything."""

import math
from typing import Any

from qfd_qiskit.backend import Workload
from qfd_qiskit.loop.engine import Loop
from qfd_qiskit.records.correction import correction_settings


def plan_of(loop: Loop, shots_spent: int = 0) -> dict[str, Any]:
    """The most that a loop, whose backend is open, has still to spend. Stop rules may end it sooner."""
    experiment, shots = loop.experiment, loop.experiment.shots
    jobs = experiment.loop.steps + 1 - loop.step
    total = jobs * loop.circuits * (shots or 0)
    if shots and (budget := experiment.loop.max_shots):
        jobs = min(jobs, (budget - shots_spent) // (loop.circuits * (experiment.loop.min_shots or shots)))
        total = min(jobs * loop.circuits * shots, budget - shots_spent)
    # Under a budget, adaptive shots cannot be at their most in every job.
    mean = math.ceil(total / (jobs * loop.circuits)) if shots and jobs > 0 else shots
    workload = Workload(range(loop.step, loop.step + jobs), loop.job.probe_count, loop.circuits, mean)
    figures = {
        "backend": loop.backend.context.name,
        "lanes": experiment.loop.lanes,
        "jobs": jobs,
        "circuits_per_job": loop.circuits,
        "shots_per_circuit": shots or "exact",
        "shots_total": total,
    }
    if experiment.horizon:
        figures["horizon"] = experiment.horizon
    if experiment.correction:
        figures |= correction_settings(experiment) | {"rounds": experiment.correction.rounds(loop.step + jobs)}
    return figures | loop.backend.plan(workload)

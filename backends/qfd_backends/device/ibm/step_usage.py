"""The usage up to each step, by the latest bills. A step's own record was written before most of them were complete."""

from collections import defaultdict
from itertools import accumulate, pairwise

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.ibm.attempts import Attempt, merged_items


def usage_by_step(budget: Budget) -> dict[str, list[float]]:
    """The cumulative usage after each finished step, by name. Empty if the ledger does not tie it all to steps."""
    jobs = [item for item in merged_items(budget.ledger.notes) if "state" in item]
    billed = budget.item_usage()
    steps = 1 + max([0, *(job["step"] for job in jobs)])
    increments = {"qpu_seconds": [0.0] * steps, "resource_units": [0.0] * steps}
    members: dict[str, list[Attempt]] = defaultdict(list)
    for job in jobs:
        members[job.get("session") or job["item"]].append(job)
    untied = any(usage.seconds and item not in members for item, usage in billed.items())
    if untied or any("price" not in job for job in jobs):  # earlier releases recorded less about their jobs
        return {}
    for item, own in members.items():
        seconds, units = billed[item]
        # A session's bill is divided as its usage grew from job to job, and its last job takes the rest.
        shares = [min(job.get("elapsed", 0.0) / seconds, 1.0) if seconds else 0.0 for job in own[:-1]]
        boundaries = accumulate([0.0, *shares, 1.0], max)
        for job, (before, after) in zip(own, pairwise(boundaries), strict=True):
            step = max(job["step"], 0)  # a tuning before the run counts towards its first step
            increments["qpu_seconds"][step] += (after - before) * seconds
            increments["resource_units"][step] += (after - before) * units
    finished = 1 + max((job["step"] for job in jobs if job["state"] == "done"), default=-1)
    return {name: [round(total, 9) for total in accumulate(increments[name][:finished])] for name in budget.usage()}

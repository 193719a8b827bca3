"""The summary's entries for a run with a correction."""

from typing import Any

import pandas as pd

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop.engine import tail_start

FIDELITIES = ("encoded_fidelity", "recoverable_fidelity")


def correction_settings(experiment: Experiment) -> dict[str, Any]:
    """The correction's settings for the summary and the plan, with the default checks filled in."""
    if (correction := experiment.correction) is None:
        return {}
    checks = list(correction.checks) if correction.frame is None else ["the target's projector"]
    return {"correction": {"every": correction.every, "strength": correction.strength, "checks": checks}}


def correction_metrics(trace: pd.DataFrame) -> dict[str, float]:
    """The fraction of shots flagged in the tail, and the final fidelities, averaged over the lanes."""
    steps = trace["step"]
    metrics = {name: trace[name][steps == steps.max()].mean() for name in FIDELITIES if name in trace}
    if "flagged" in trace:
        metrics["flagged_tail"] = trace["flagged"][steps >= tail_start(steps.max())].mean()
    return {name: float(value) for name, value in metrics.items() if pd.notna(value)}

"""What the summary says of a correction."""

from typing import Any

import pandas as pd

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop.engine import tail_start

FIDELITIES = ("encoded_fidelity", "recoverable_fidelity")


def correction_settings(experiment: Experiment) -> dict[str, Any]:
    """For the summary and the plan, with the checks that a default stood for."""
    if (correction := experiment.correction) is None:
        return {}
    checks = list(correction.checks) if correction.frame is None else ["the target's projector"]
    return {"correction": {"every": correction.every, "strength": correction.strength, "checks": checks}}


def correction_figures(trace: pd.DataFrame) -> dict[str, float]:
    """The share flagged over the tail, and the fidelities at the end. They are means over the trace's lanes."""
    steps = trace["step"]
    figures = {name: trace[name][steps == steps.max()].mean() for name in FIDELITIES if name in trace}
    if "flagged" in trace:
        figures["flagged_tail"] = trace["flagged"][steps >= tail_start(steps.max())].mean()
    return {name: float(value) for name, value in figures.items() if pd.notna(value)}

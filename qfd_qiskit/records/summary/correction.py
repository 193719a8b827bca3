"""The summary's entries for a run with a correction."""

from typing import Final

import pandas as pd

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop.engine import tail_start
from qfd_qiskit.records.summary.schema import CorrectionEntry, CorrectionMetrics

FIDELITIES: Final = ("encoded_fidelity", "recoverable_fidelity")


def correction_settings(experiment: Experiment) -> CorrectionEntry:
    """The correction's settings for the summary and the plan, with the default checks filled in."""
    if (correction := experiment.correction) is None:
        return {}
    checks = list(correction.checks) if correction.frame is None else ["the target's projector"]
    return {"correction": {"every": correction.every, "strength": correction.strength, "checks": checks}}


def correction_metrics(trace: pd.DataFrame) -> CorrectionMetrics:
    """The fraction of shots flagged in the tail, and the final fidelities, averaged over the lanes."""
    steps = trace["step"]
    metrics: CorrectionMetrics = {}
    for name in FIDELITIES:
        if name in trace:
            fidelity = trace[name][steps == steps.max()].mean()
            if pd.notna(fidelity):
                metrics[name] = float(fidelity)
    if "flagged" in trace:
        flagged = trace["flagged"][steps >= tail_start(steps.max())].mean()
        if pd.notna(flagged):
            metrics["flagged_tail"] = float(flagged)
    return metrics

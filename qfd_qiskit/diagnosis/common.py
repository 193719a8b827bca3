"""A finding, and the drift that findings are judged under."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import bath_start_of


@dataclass(frozen=True)
class Finding:
    """One answer of ``qfd check``. ``figure`` is the least V for purity and reach, else a count or a ratio."""

    topic: str
    ok: bool
    text: str
    figure: float | None = None


def sampled_drifts(experiment: Experiment, span: tuple[int, int] | None = None) -> np.ndarray:
    """The drift on the system at a sample of times within a span of steps, averaged over the bath's start."""
    plant, size = experiment.plant, experiment.space.dimension
    steps = np.linspace(*span or (0, experiment.loop.steps), 41 if plant.drift.coefficients else 1)
    holds = experiment.horizon or np.inf
    # Off the round numbers, at which a drift such as sin(t)/t has no value.
    drifts = np.array([plant.drift.at((step % holds + 1 / np.pi) * plant.tau, int(step)) for step in steps])
    if bath := bath_start_of(experiment.settings):
        split = drifts.reshape(len(drifts), len(bath.density), size, len(bath.density), size)
        return np.einsum("naibj,ba->nij", split, bath.density)
    return drifts

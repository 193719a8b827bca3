"""The ``Finding`` record, and the samples of the drift that findings are based on."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import bath_initial_state
from qfd_qiskit.physics.space import dagger

Topic = Literal[
    "reach", "descent", "purity", "bounds", "horizon", "floor", "encoded", "tau", "gain", "holds", "goal", "backend"
]


@dataclass(frozen=True)
class Finding:
    """One result of ``check``.

    Attributes:
        topic: What was checked: "reach", "descent", "purity", "bounds", "horizon", "floor", "encoded", "tau",
            "gain", "holds", "goal" or "backend".
        ok: False if the finding is a warning.
        text: The finding in words, with any advice.
        figure: The number behind it, or None. It is the lowest attainable V for "reach", "purity", "horizon" and
            "floor"; the number of uncontrollable directions for "descent"; the fraction of ``loop.u_max`` needed for
            "bounds"; and the recoverable fidelity for "encoded". For an energy, it is ω·τ for "tau", the step in
            Newton steps for "gain", the final V of a simulated loop for "descent", and the energy above the ground
            energy for "goal".

    Examples:
        >>> import qfd_qiskit as qfd
        >>> finding = qfd.check("qubit")[-1]
        >>> finding.topic, finding.ok, round(finding.figure, 2)
        ('bounds', True, 0.35)
    """

    topic: Topic
    ok: bool
    text: str
    figure: float | None = None


def can_purify(experiment: Experiment) -> bool:
    """Whether anything can raise the purity, as relaxation, a bath or a correction can."""
    jumps = experiment.plant.jumps
    imbalance = (jumps @ dagger(jumps) - dagger(jumps) @ jumps).sum(axis=0)
    return bool(experiment.correction or experiment.plant.bath_qubits or np.abs(imbalance).max() > 1e-14)


def strongest(drifts: np.ndarray) -> np.ndarray:
    """The sampled drift with the largest norm."""
    return drifts[np.linalg.norm(drifts, axis=(1, 2)).argmax()]


def sampled_drifts(experiment: Experiment, span: tuple[int, int] | None = None) -> np.ndarray:
    """The drift Hamiltonian at sample times within a span of steps, averaged over the bath's initial state."""
    plant = experiment.plant
    size = experiment.space.dimension
    first, last = span or (0, experiment.loop.steps)
    steps = np.linspace(first, last, 41 if plant.drift.coefficients else 1)
    holds = experiment.horizon or np.inf
    # The offset of 1/π avoids round times, at which a drift such as sin(t)/t is undefined.
    drifts = np.array([plant.drift.at((step % holds + 1 / np.pi) * plant.tau, int(step)) for step in steps])
    if bath := bath_initial_state(experiment.settings):
        split = drifts.reshape(len(drifts), len(bath.density), size, len(bath.density), size)
        return np.einsum("naibj,ba->nij", split, bath.density)
    return drifts

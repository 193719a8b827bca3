"""A few loops of a growing law, simulated under the file's drift alone: no decay, readout error or device noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfd_qiskit.controllers import LAWS
from qfd_qiskit.experiment import Experiment

LOOPS = 8
_MOST = 0.75  # the share of the loops that stands for a run
_LARGEST_WORK = 2**15  # controls × dimension³, up to which a trial takes a few seconds at most
_LENGTHS = (300, 600)  # steps: a trial is four times as long as the run, within these


@dataclass(frozen=True)
class Trial:
    """``levels[n]`` is the V that most of the loops stay under, in the mean over the last quarter of n steps."""

    levels: np.ndarray

    def after(self, steps: int) -> float:
        return float(self.levels[min(steps, len(self.levels) - 1)])

    def arrival(self, goal: float) -> int | None:
        """The length from which runs meet the goal, if they come to."""
        if self.levels[-1] >= goal:
            return None
        return int(np.flatnonzero(self.levels >= goal).max(initial=0)) + 1


def _values(experiment: Experiment, law: str, steps: int, shots: int | None, scales: tuple[float, float]) -> np.ndarray:
    """(steps + 1, LOOPS): the exact V of loops that are told it with normal noise of the shots' size."""
    scaled: dict[str, Any] = {"tau": scales[0] * experiment.plant.tau, "u_max": scales[1] * experiment.u_max}
    plant, settings, random = replace(experiment.plant, **scaled), experiment.settings, np.random.default_rng(0)
    kind, keys = LAWS[law]
    options = {key: value for key in keys if (value := getattr(settings.controller, key)) is not None}
    controller = kind(
        replace(experiment.problem, **scaled), random.integers(2**63, size=LOOPS).astype(np.uint64), **options
    )
    cost = np.kron(np.eye(2**plant.bath_qubits), experiment.observable.cost)
    states, values = np.broadcast_to(plant.initial, (LOOPS, 1, *plant.initial.shape)), []
    for step in range(steps + 1):
        probed = np.concatenate([states, plant.unitary(controller.ask(), step, step) @ states], axis=1)
        weighed = cost @ probed
        exact = (probed.conj() * weighed).real.sum(axis=(2, 3))
        spread = (np.square(np.abs(weighed)).sum(axis=(2, 3)) - exact**2).clip(0) / (shots or np.inf)
        told = random.normal(exact, np.sqrt(spread))
        told += settings.disturbance.bounded_error * random.uniform(-1, 1, told.shape)
        inputs = controller.tell(told, np.sqrt(spread + (shots or np.inf) ** -2.0))
        states = plant.unitary(inputs[:, None], step, step) @ states
        values.append(exact[:, 0])
    return np.abs(values)


def trial(
    experiment: Experiment, law: str, shots: int | None, steps: int | None = None, scales: tuple[float, float] = (1, 1)
) -> Trial | None:
    """With τ and the bounds times ``scales``. None where a trial would be slow, or would not stand for the run."""
    plant = experiment.plant
    slow = plant.drift.coefficients or len(plant.controls) * plant.space.dimension**3 > _LARGEST_WORK
    if slow or law not in LAWS or experiment.revises or experiment.correction:
        return None
    steps = min(steps or max(4 * experiment.loop.steps, _LENGTHS[0]), _LENGTHS[1])
    values = _values(experiment, law, steps, shots, scales)
    means = [values[count - max(1, count // 4) : count].mean(axis=0) for count in range(1, len(values) + 1)]
    return Trial(np.quantile(means, _MOST, axis=1))

"""Trial simulations: a few loops without a horizon, under the drift alone, with no decay or readout error."""

from dataclasses import dataclass, replace

import numpy as np

from qfd_qiskit.controllers import LAWS
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import dagger

LOOPS = 8
_QUANTILE = 0.75  # the quantile over the loops that represents a run
_MAX_WORK = 2**15  # controls × dimension³, up to which a trial takes a few seconds at most
_STEP_RANGE = (300, 600)  # a trial is four times as long as the run, clipped to this range


@dataclass(frozen=True)
class Trial:
    """``levels[n]`` is the upper quartile, over the loops, of the mean V in the last quarter of n steps."""

    levels: np.ndarray

    def level_after(self, steps: int) -> float:
        return float(self.levels[min(steps, len(self.levels) - 1)])

    def steps_to_goal(self, goal: float) -> int | None:
        """The number of steps from which runs meet the goal, or None if they never do."""
        if self.levels[-1] >= goal:
            return None
        return int(np.flatnonzero(self.levels >= goal).max(initial=0)) + 1


def _simulate_costs(
    experiment: Experiment, law: str, steps: int, shots: int | None, scales: tuple[float, float], of_infidelity: bool
) -> np.ndarray:
    """(steps + 1, LOOPS): the exact V or infidelity of loops whose estimates have Gaussian shot noise."""
    tau_scale, bound_scale = scales
    tau = tau_scale * experiment.plant.tau
    u_max = bound_scale * experiment.u_max
    plant = replace(experiment.plant, tau=tau, u_max=u_max)
    problem = replace(experiment.problem, tau=tau, u_max=u_max)
    settings = experiment.settings
    generator = np.random.default_rng(0)
    law_class = LAWS[law][0]
    options = experiment.law_options(law)
    seeds = generator.integers(2**63, size=LOOPS).astype(np.uint64)
    controller = law_class(problem, seeds, **options)
    shot_count = shots or np.inf
    cost = np.kron(np.eye(2**plant.bath_qubits), experiment.observable.cost)
    states = np.broadcast_to(plant.initial, (LOOPS, 1, *plant.initial.shape))
    values = []
    for step in range(steps + 1):
        probed = np.concatenate([states, plant.unitary(controller.ask(), step, step) @ states], axis=1)
        cost_times_state = cost @ probed
        exact = (probed.conj() * cost_times_state).real.sum(axis=(2, 3))
        mean_square = np.square(np.abs(cost_times_state)).sum(axis=(2, 3))
        variance = (mean_square - exact**2).clip(0) / shot_count
        estimates = generator.normal(exact, np.sqrt(variance))
        estimates += settings.disturbance.bounded_error * generator.uniform(-1, 1, estimates.shape)
        inputs = controller.tell(estimates, np.sqrt(variance + shot_count**-2.0))
        if of_infidelity:
            values.append(experiment.target.infidelity(plant.reduced(states[:, 0] @ dagger(states[:, 0]))))
        else:
            values.append(exact[:, 0])
        states = plant.unitary(inputs[:, None], step, step) @ states
    return np.abs(values)


def simulate_trial(
    experiment: Experiment,
    law: str,
    shots: int | None,
    steps: int | None = None,
    scales: tuple[float, float] = (1, 1),
    of_infidelity: bool = False,
) -> Trial | None:
    """Simulate with tau and the bounds times ``scales``. None if that is slow or would not represent the run."""
    plant = experiment.plant
    slow = plant.drift.coefficients or len(plant.controls) * plant.space.dimension**3 > _MAX_WORK
    if slow or law not in LAWS or experiment.revises or experiment.correction:
        return None
    fewest, most = _STEP_RANGE
    steps = min(steps or max(4 * experiment.loop.steps, fewest), most)
    values = _simulate_costs(experiment, law, steps, shots, scales, of_infidelity)
    means = [values[count - max(1, count // 4) : count].mean(axis=0) for count in range(1, len(values) + 1)]
    return Trial(np.quantile(means, _QUANTILE, axis=1))

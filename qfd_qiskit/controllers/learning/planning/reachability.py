"""How near the target a horizon can come, and the shortest horizon that reaches it.

The default horizon must have enough spare amplitude to cancel a typical drift, which is tested on three examples. If
the controls alone cannot reach the target, it is the shortest that does so under those drifts.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.planning.optimizer import SOFT_BOUND, optimise_globally
from qfd_qiskit.controllers.revising import HorizonProblem

REACH_TOLERANCE = 1e-4  # the excess cost that counts as reaching the target
_HORIZONS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48, 64)
_TEST_DRIFTS = 3
_TEST_DRIFT_SIZE = 0.9  # of each term, in its prior's standard deviations
_PATIENCE = 3  # longer horizons that must all come no nearer, for the search to end


def least_excess_cost(problem: HorizonProblem, drift: np.ndarray | None = None, rounds: int = 3) -> float:
    """The least V found above what the initial purity allows, under a constant drift (d, d) or none."""
    model = Model(problem, np.zeros_like(problem.cost) if drift is None else drift)
    theta = problem.tau * np.eye(model.layout.size)[0]
    _, cost = optimise_globally(model, theta, rounds)
    return cost


def shortest_horizon(cost: Callable[[int], float], longest: int, after: int = 0) -> tuple[int, float]:
    """The first horizon past ``after`` that reaches the target, or else the first that comes nearest; and its cost."""
    best = max(after, 1)
    least = np.inf
    failures = 0
    for horizon in _HORIZONS:
        if not after < horizon <= longest:
            continue
        found = cost(horizon)
        if found < max(REACH_TOLERANCE, 0.97 * least):
            best = horizon
            least = found
            failures = 0
        else:
            failures += 1
        if least < REACH_TOLERANCE or (failures >= _PATIENCE and horizon >= 8):
            break
    return best, least


def _cost_under_test_drifts(problem: HorizonProblem) -> float:
    """The worst excess cost under a few typical drifts, within the soft bound."""
    model = Model(replace(problem, waits=False))
    bounded = replace(problem, u_max=SOFT_BOUND * problem.u_max)
    angles = _TEST_DRIFT_SIZE * model.layout.full_std[model.layout.drift]
    sizes = angles / problem.tau / [term.splitting for term in model.terms]
    signs = np.random.default_rng(0).choice([-1, 1], (_TEST_DRIFTS, len(sizes)))
    first, *others = np.tensordot(signs * sizes, [term.operator for term in model.terms], 1)
    cost = least_excess_cost(bounded, first, 1)
    if cost > 1e3 * REACH_TOLERANCE:  # too far off for the others to matter
        return cost
    return max(cost, *(least_excess_cost(bounded, drift, 1) for drift in others))


def choose_horizon(problem_of: Callable[[int], HorizonProblem], longest: int) -> int:
    """The shortest horizon that reaches the target with no drift, if any does, and can also cancel a typical drift."""
    nominal, cost = shortest_horizon(lambda horizon: least_excess_cost(problem_of(horizon), rounds=1), longest)
    after = 0
    if cost < REACH_TOLERANCE:
        after = nominal - 1
        longest = min(longest, 2 * nominal + 4)
    robust, _ = shortest_horizon(lambda horizon: _cost_under_test_drifts(problem_of(horizon)), longest, after)
    return robust

"""How near the target a horizon can come, and the shortest one that will do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qfd_qiskit.controllers.learning import planner
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.revising import HorizonProblem

HORIZONS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48, 64)
REACH_TOLERANCE = 1e-4  # the shortfall in V that counts as reaching
_TRIAL_DRIFTS = 3
_TRIAL_SIZE = 0.9  # of each of their terms, as a share of its prior's width
_PATIENCE = 3  # longer horizons that must all come no nearer, for the search to end


def least_excess_cost(problem: HorizonProblem, drift: np.ndarray | None = None, rounds: int = 3) -> float:
    """The least V found above what the start's purity allows, under a steady drift (d, d) or none."""
    model = Model(problem, np.zeros_like(problem.cost) if drift is None else drift)
    return planner.planned(model, problem.tau * np.eye(model.size)[0], rounds)[1]


def shortest_horizon(cost: Callable[[int], float], longest: int, after: int = 0) -> tuple[int, float]:
    """The first horizon past ``after`` that reaches the target, or else the first that comes nearest; and its cost."""
    best, least, idle = max(after, 1), np.inf, 0
    for horizon in (each for each in HORIZONS if after < each <= longest):
        if (found := cost(horizon)) < max(REACH_TOLERANCE, 0.97 * least):
            best, least, idle = horizon, found, 0
        else:
            idle += 1
        if least < REACH_TOLERANCE or (idle >= _PATIENCE and horizon >= 8):
            break
    return best, least


def _under_trial_drifts(problem: HorizonProblem) -> float:
    """The worst shortfall under a few ordinary drifts, with room to spare within the bounds."""
    model, roomy = Model(replace(problem, waits=False)), replace(problem, u_max=planner.ROOM * problem.u_max)
    sizes = _TRIAL_SIZE * model.widths[model.drifting] / problem.tau / [term.splitting for term in model.terms]
    signs = np.random.default_rng(0).choice([-1, 1], (_TRIAL_DRIFTS, len(sizes)))
    first, *others = np.tensordot(signs * sizes, [term.operator for term in model.terms], 1)
    if (cost := least_excess_cost(roomy, first, 1)) > 1e3 * REACH_TOLERANCE:  # too far off for the others to matter
        return cost
    return max(cost, *(least_excess_cost(roomy, drift, 1) for drift in others))


def choose_horizon(problem_of: Callable[[int], HorizonProblem], longest: int) -> int:
    """The shortest that reaches the target with no drift, if any does, and has room to cancel an ordinary one."""
    bare, cost = shortest_horizon(lambda horizon: least_excess_cost(problem_of(horizon), rounds=1), longest)
    if cost < REACH_TOLERANCE:
        longest = min(longest, 2 * bare + 4)
    return shortest_horizon(
        lambda horizon: _under_trial_drifts(problem_of(horizon)), longest, (bare - 1) * (cost < REACH_TOLERANCE)
    )[0]

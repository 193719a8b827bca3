"""Whether a horizon, its layers and its bounds can reach the target, and which would."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qfd_qiskit.diagnosis.advice import Advice, advise
from qfd_qiskit.diagnosis.common import Finding, sampled_drifts
from qfd_qiskit.experiment import Experiment

QUICK_DIMENSION = 16  # up to which the answer takes a few seconds at most
_MARGIN = 0.1  # the share of loop.goal that a plan may take up, leaving the rest to noise
_ROOM = 0.9  # the share of u_max within which a sequence is looked for
_FACTORS = (1.5, 2, 3, 5)  # on u_max, that are tried


def _least(experiment: Experiment, holds: int, factor: float = _ROOM, layered: bool = True, rounds: int = 1) -> float:
    """By searching for a sequence from the real start, with the real controls, under the run's strongest drift."""
    from qfd_qiskit.controllers.learning.reachability import least_excess_cost

    drifts, size, actual = sampled_drifts(experiment), experiment.space.dimension, experiment.initial
    real: dict[str, Any] = {"operators": experiment.plant.controls[:, :size, :size]}
    real |= {"start": actual.density} if actual.rank <= experiment.nominal.rank else {}
    problem = replace(experiment.problem_over(holds), **real)
    problem = replace(problem, u_max=factor * problem.u_max, allowed=problem.allowed | (not layered))
    return least_excess_cost(problem, drifts[np.linalg.norm(drifts, axis=(1, 2)).argmax()], rounds)


def half_will_do(experiment: Experiment) -> bool:
    """Whether half of the horizon reaches the target too."""
    holds = (experiment.horizon or 0) // 2
    return holds >= len(experiment.layers) and _least(experiment, holds) < _MARGIN * experiment.loop.goal


def horizon_finding(experiment: Experiment) -> Finding:
    from qfd_qiskit.controllers.learning.reachability import REACH_TOLERANCE, shortest_horizon

    horizon, enough = experiment.horizon or 0, max(REACH_TOLERANCE, _MARGIN * experiment.loop.goal)
    least = partial(_least, experiment)
    subject = f"A horizon of {horizon}{'' if experiment.loop.horizon else ', which the learning law picks,'}"
    if (found := least(horizon, rounds=4)) < enough:
        return Finding("horizon", True, f"{subject} can reach the target within the bounds, under this drift.", found)
    text = f"{subject} reaches the target only at the bounds, where the law has no room to probe and may stall."
    if (found := least(horizon, 1.0, rounds=4)) >= enough:
        text = f"{subject} cannot reach the target: the best sequence found leaves V = {found:.2g}."
    remedies = []
    longer, cost = shortest_horizon(least, experiment.longest_to_learn(), after=horizon)
    if cost < enough:
        remedies.append(Advice.LONGER_HORIZON.format(longer))
    if factor := next((factor for factor in _FACTORS if least(horizon, _ROOM * factor) < enough), None):
        remedies.append(Advice.WIDER_BOUNDS.format(factor))
    if experiment.loop.layers and least(horizon, layered=False) < enough:
        remedies.append(Advice.NO_LAYERS)
    advice = advise(*remedies, lead="To reach it with room, ")
    if not remedies:
        advice = f"Neither the longer horizons tried nor {_FACTORS[-1]} times loop.u_max is enough."
    return Finding("horizon", False, f"{text} {advice}", found)

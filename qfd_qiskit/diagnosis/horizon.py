"""Whether the target is reachable with the given horizon, layers and bounds, and if not, what would be enough."""

from dataclasses import replace
from functools import partial

from qfd_qiskit.diagnosis.advice import Advice, advise
from qfd_qiskit.diagnosis.common import Finding, sampled_drifts, strongest
from qfd_qiskit.experiment import Experiment

MAX_SEARCH_DIMENSION = 16  # largest dimension for which the search takes a few seconds at most
_GOAL_FRACTION = 0.1  # fraction of loop.goal that the noise-free sequence may use, leaving the rest for noise
_BOUND_FRACTION = 0.9  # fraction of u_max available to the search, leaving room for probes
_BOUND_FACTORS = (1.5, 2, 3, 5)  # factors on u_max that are tried


def _lowest_cost(
    experiment: Experiment, holds: int, factor: float = _BOUND_FRACTION, layered: bool = True, rounds: int = 1
) -> float:
    """The lowest V found by optimising a sequence with the actual initial state, controls and strongest drift."""
    from qfd_qiskit.controllers.learning.planning.reachability import least_excess_cost

    drifts = sampled_drifts(experiment)
    size = experiment.space.dimension
    actual = experiment.initial
    problem = replace(experiment.problem_over(holds), operators=experiment.plant.controls[:, :size, :size])
    if actual.rank <= experiment.nominal.rank:
        problem = replace(problem, start=actual.density)
    allowed = problem.allowed
    if not layered:
        allowed = allowed | ~experiment.fixed_inputs.any(axis=0)
    problem = replace(problem, u_max=factor * problem.u_max, allowed=allowed)
    return least_excess_cost(problem, strongest(drifts), rounds)


def half_horizon_suffices(experiment: Experiment) -> bool:
    """Whether half of the horizon also reaches the target."""
    holds = (experiment.horizon or 0) // 2
    return holds >= len(experiment.layers) and _lowest_cost(experiment, holds) < _GOAL_FRACTION * experiment.loop.goal


def horizon_finding(experiment: Experiment) -> Finding:
    from qfd_qiskit.controllers.learning.planning.reachability import REACH_TOLERANCE, shortest_horizon

    horizon = experiment.horizon or 0
    threshold = max(REACH_TOLERANCE, _GOAL_FRACTION * experiment.loop.goal)
    lowest_cost = partial(_lowest_cost, experiment)
    subject = f"A horizon of {horizon}"
    if not experiment.loop.horizon:
        subject += ", which the learning law picks,"
    lowest = lowest_cost(horizon, rounds=4)
    if lowest < threshold:
        return Finding("horizon", True, f"{subject} can reach the target within the bounds, under this drift.", lowest)
    text = f"{subject} reaches the target only at the bounds, where the law cannot probe V and may stall."
    lowest = lowest_cost(horizon, 1.0, rounds=4)
    if lowest >= threshold:
        text = f"{subject} cannot reach the target: the best sequence found leaves V = {lowest:.2g}."
    remedies = []
    longer, cost = shortest_horizon(lowest_cost, experiment.longest_to_learn(), after=horizon)
    if cost < threshold:
        remedies.append(Advice.LONGER_HORIZON.format(longer))
    for factor in _BOUND_FACTORS:
        if lowest_cost(horizon, _BOUND_FRACTION * factor) < threshold:
            remedies.append(Advice.WIDER_BOUNDS.format(factor))
            break
    if experiment.loop.layers and lowest_cost(horizon, layered=False) < threshold:
        remedies.append(Advice.NO_LAYERS)
    advice = advise(*remedies, lead="To reach it with a margin, ")
    if not remedies:
        advice = f"Neither the longer horizons tried nor {_BOUND_FACTORS[-1]} times loop.u_max is enough."
    return Finding("horizon", False, f"{text} {advice}", lowest)

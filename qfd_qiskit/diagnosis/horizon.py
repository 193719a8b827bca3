"""Whether the target is reachable with the given horizon, layers and bounds, and if not, what would be enough."""

from dataclasses import replace
from functools import cached_property, partial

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


class HorizonLimit:
    """What an experiment's horizon allows without noise, from a search for the best sequence.

    Attributes:
        lowest: The lowest V found with inputs that leave room for the probes.
        lowest_at_bounds: The lowest V found with any inputs within the bounds.
    """

    def __init__(self, experiment: Experiment) -> None:
        from qfd_qiskit.controllers.learning.planning.reachability import REACH_TOLERANCE

        self._experiment = experiment
        self._horizon = experiment.horizon or 0
        self._goal = experiment.loop.goal
        self._negligible = max(REACH_TOLERANCE, _GOAL_FRACTION * self._goal)
        self.lowest = _lowest_cost(experiment, self._horizon, rounds=4)
        self.lowest_at_bounds = self.lowest
        if not self.reaches_target:
            self.lowest_at_bounds = min(self.lowest, _lowest_cost(experiment, self._horizon, 1.0, rounds=4))

    @property
    def reaches_target(self) -> bool:
        """Whether the best sequence leaves nearly all of the goal for noise."""
        return self.lowest < self._negligible

    @property
    def meets_goal(self) -> bool:
        return self.reaches_target or self.lowest < self._goal

    @property
    def rules_out_goal(self) -> bool:
        return self.lowest_at_bounds >= max(self._goal, self._negligible)

    @property
    def text(self) -> str:
        subject = f"A horizon of {self._horizon}"
        if not self._experiment.loop.horizon:
            subject += ", which the learning law picks,"
        if self.reaches_target:
            return f"{subject} can reach the target within the bounds, under this drift."
        if self.meets_goal:
            return f"{subject} can meet the goal without noise: the best sequence found leaves V = {self.lowest:.2g}."
        if self.rules_out_goal:
            return f"{subject} cannot reach the target: the best sequence found leaves V = {self.lowest_at_bounds:.2g}."
        aim = "reaches the target" if self.lowest_at_bounds < self._negligible else "meets the goal"
        return f"{subject} {aim} only at the bounds, where the law cannot probe V and may stall."

    @cached_property
    def advice(self) -> str:
        """The changes with which a sequence reaches the target."""
        from qfd_qiskit.controllers.learning.planning.reachability import shortest_horizon

        experiment = self._experiment
        lowest_cost = partial(_lowest_cost, experiment)
        remedies = []
        longer, cost = shortest_horizon(lowest_cost, experiment.longest_to_learn(), after=self._horizon)
        if cost < self._negligible:
            remedies.append(Advice.LONGER_HORIZON.format(longer))
        for factor in _BOUND_FACTORS:
            if lowest_cost(self._horizon, _BOUND_FRACTION * factor) < self._negligible:
                remedies.append(Advice.WIDER_BOUNDS.format(factor))
                break
        if experiment.loop.layers and lowest_cost(self._horizon, layered=False) < self._negligible:
            remedies.append(Advice.NO_LAYERS)
        if not remedies:
            return f"Neither the longer horizons tried nor {_BOUND_FACTORS[-1]} times loop.u_max is enough."
        return advise(*remedies, lead="To reach it with a margin, ")


def horizon_finding(experiment: Experiment) -> Finding:
    limit = HorizonLimit(experiment)
    if limit.meets_goal:
        return Finding("horizon", True, limit.text, limit.lowest)
    return Finding("horizon", False, f"{limit.text} {limit.advice}", limit.lowest_at_bounds)

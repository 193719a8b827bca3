"""Certainty-equivalent replanning: after each job, every plan moves to the nearest u with V(u; θ̂) at its minimum."""

import numpy as np

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.experiment_design import probe_lengths
from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.planning.optimizer import (
    REACHED,
    optimise_globally,
    optimise_locally,
    random_restarts,
)

_SHORT_PLAN_TOLERANCE = 1e-2  # the excess cost that will do for a shorter plan, which is only the centre of probes
_RESTARTS = 4
_SIGNIFICANT_COST = 0.1  # the fraction of the cost of uncertainty from which a plan's excess cost calls for restarts
_REQUIRED_GAIN = 0.7  # the fraction of that excess cost that a new plan must stay under


def nominal_plans(model: Model, rows: int) -> np.ndarray:
    """(B, L, N, m): the plans for no drift, one for each of the probe lengths. The full horizon's is last."""
    lengths = probe_lengths(model.horizon)
    theta = np.zeros(model.layout.size)
    full_plan, _ = optimise_globally(model, theta)
    starts = np.tile(full_plan, (len(lengths), 1, 1))
    plans, _ = optimise_locally(model, np.tile(theta, (len(lengths), 1)), starts, lengths, 20)
    return np.tile(plans, (rows, 1, 1, 1))


def replan(model: Model, plans: np.ndarray, prediction: Posterior, streams: RandomStreams) -> np.ndarray:
    """The plans (B, L, N, m) for the predicted parameters. One that is stuck in a local minimum is restarted."""
    rows = len(plans)
    shorter = probe_lengths(model.horizon)[:-1]
    theta = prediction.mean
    plans = plans.copy()
    if len(shorter):
        thetas = theta.repeat(len(shorter), axis=0)
        inputs = np.concatenate(plans[:, :-1])
        moved, _ = optimise_locally(model, thetas, inputs, np.tile(shorter, rows), 3, _SHORT_PLAN_TOLERANCE)
        plans[:, :-1] = moved.reshape(rows, len(shorter), *moved.shape[1:])
    plans[:, -1], costs = optimise_locally(model, theta, plans[:, -1], np.full(rows, model.horizon), 30)
    stuck = np.flatnonzero(costs > REACHED)
    if len(stuck):
        uncertainty_cost = prediction[stuck].expected_cost(model, plans[stuck, -1])
        stuck = stuck[costs[stuck] > _SIGNIFICANT_COST * uncertainty_cost]
    if len(stuck):
        others, other_costs = random_restarts(model, theta[stuck], streams[stuck], _RESTARTS, "plan restarts")
        better = other_costs.min(axis=1) < _REQUIRED_GAIN * costs[stuck]
        best_others = others[np.arange(len(stuck)), other_costs.argmin(axis=1)]
        plans[stuck[better], -1] = best_others[better]
    return plans

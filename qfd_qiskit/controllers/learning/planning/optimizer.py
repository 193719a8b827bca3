"""Open-loop optimal control in the model, by a projected Levenberg–Marquardt method, for many problems at once.

    u* = argmin |r(u; θ)|²,    |u_nk| ≤ 1,

where r holds the final state's amplitudes outside the target. There are more inputs than residuals, so each step is the
least change of u that lowers them.
"""

import numpy as np

from qfd_qiskit.controllers.learning.batch import RandomStreams, diagonal, matvec, transpose
from qfd_qiskit.controllers.learning.model.forward import Model

SOFT_BOUND = 0.85  # the fraction of the bounds that a plan keeps to if it can; the rest is for probes and later changes
REACHED = 1e-6  # the excess cost under which a plan needs no restart
_EXACT = 1e-14
_MIN_PROGRESS = 0.005  # a step that lowers the cost by less than this fraction ends the descent
_START_SCALES = (0.15, 0.3, 0.5, 0.7)  # of random starting points, as fractions of the bounds


def _descend(
    model: Model,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    bounds: np.ndarray,
    iterations: int,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    shape = inputs.shape[1:]
    bounds = bounds.reshape(len(inputs), -1)
    best = inputs.reshape(len(inputs), -1).clip(-bounds, bounds)
    error = model.final_error(thetas, best.reshape(-1, *shape), lengths)
    residuals = error.residuals
    jacobians = error.by_input
    costs = np.square(residuals).sum(axis=1) - (model.v_reachable - model.v_lowest)
    damping = 0.1 * costs.clip(1e-9)
    active = np.flatnonzero(costs > tolerance)
    for _ in range(iterations):
        if not len(active):
            break
        now = best[active]
        limit = bounds[active]
        residual = residuals[active]
        jacobian = jacobians[active]
        at_bound = (np.abs(now) >= limit) & (now * matvec(transpose(jacobian), residual) <= 0)
        jacobian = jacobian * ~at_bound[:, None]
        gram = jacobian @ transpose(jacobian)
        diagonal(gram)[:] += damping[active, None]
        step = (transpose(jacobian) @ np.linalg.solve(gram, residual[..., None]))[..., 0]
        trial = (now - step).clip(-limit, limit)
        trial_costs = model.excess_cost(thetas[active], trial.reshape(-1, 1, *shape), lengths[active, None])[:, 0]
        better = trial_costs < costs[active]
        stalled = np.where(better, trial_costs > (1 - _MIN_PROGRESS) * costs[active], damping[active] > 1e3)
        damping[active] = np.where(better, damping[active] / 4, damping[active] * 6 + 1e-6).clip(1e-10)
        best[active[better]] = trial[better]
        costs[active[better]] = trial_costs[better]
        going = ~stalled & (costs[active] > tolerance)
        moved = active[going & better]
        if len(moved):
            error = model.final_error(thetas[moved], best[moved].reshape(-1, *shape), lengths[moved])
            residuals[moved] = error.residuals
            jacobians[moved] = error.by_input
        active = active[going]
    return best.reshape(inputs.shape), costs.clip(0)


def optimise_locally(
    model: Model,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    iterations: int,
    tolerance: float = _EXACT,
) -> tuple[np.ndarray, np.ndarray]:
    """The sequences (n, N, m) moved towards the target under the parameters (n, K), and their excess costs (n,).

    A sequence of full length that the soft bound stops short of the ``tolerance`` goes on to the real bounds.
    """
    within_length = np.arange(model.horizon) < lengths[:, None]
    allowed = model.problem.allowed & within_length[..., None]
    soft = allowed * np.abs(inputs).clip(SOFT_BOUND, 1)
    inputs, costs = _descend(model, thetas, inputs, lengths, soft, iterations, tolerance)
    limited = (costs > tolerance) & (lengths == model.horizon) & (np.abs(inputs).max(axis=(1, 2)) >= SOFT_BOUND)
    rows = np.flatnonzero(limited)
    if len(rows):
        inputs[rows], costs[rows] = _descend(
            model, thetas[rows], inputs[rows], lengths[rows], allowed[rows].astype(float), iterations, tolerance
        )
    return inputs, costs


def random_restarts(
    model: Model, thetas: np.ndarray, streams: RandomStreams, count: int, purpose: str
) -> tuple[np.ndarray, np.ndarray]:
    """Plans (B, count, N, m) from random starting points for each of the parameters (B, K), and their excess costs."""
    shape = model.problem.allowed.shape
    lengths = np.full(len(thetas) * count, model.horizon)
    scales = np.resize(_START_SCALES, count)[:, None, None]
    starts = (2 * streams.uniform(purpose, count, *shape) - 1) * scales
    inputs, costs = optimise_locally(
        model, thetas.repeat(count, axis=0), starts.reshape(-1, *shape), lengths, 60, REACHED / 10
    )
    return inputs.reshape(starts.shape), costs.reshape(-1, count)


def optimise_globally(model: Model, theta: np.ndarray, rounds: int = 4) -> tuple[np.ndarray, float]:
    """Of the best sequences (N, m) found under the parameters (K,), the one with the least Σu²; and its excess cost."""
    streams = RandomStreams(np.zeros(1, np.uint64), 0)
    length = np.array([model.horizon])
    inputs, costs = optimise_locally(model, theta[None], np.zeros((1, *model.problem.allowed.shape)), length, 60)
    needs_inputs = inputs.any() or costs[0] > REACHED
    for attempt in range(rounds if needs_inputs else 0):
        others, other_costs = random_restarts(model, theta[None], streams, 2 * len(_START_SCALES), f"plan {attempt}")
        inputs = np.concatenate([inputs, others[0]])
        costs = np.concatenate([costs, other_costs[0]])
        if costs.min() < REACHED:
            break
    nearly_best = costs < 1.02 * costs.min() + REACHED
    energy = np.where(nearly_best, np.square(inputs).sum(axis=(1, 2)), np.inf)
    chosen, cost = optimise_locally(model, theta[None], inputs[None, energy.argmin()], length, 20)
    return chosen[0], float(cost[0])

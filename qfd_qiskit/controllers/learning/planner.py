"""Sequences that reach the target in a model, by Levenberg–Marquardt within the bounds."""

import numpy as np

from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.rows import Draws, applied, diagonal, transposed

ROOM = 0.85  # the share of the bounds that a plan takes if that will do; the rest is room to probe and correct in
REACHED = 1e-6  # a plan whose V in the model is this near the least needs no rival
_EXACT = 1e-14
_STALLED = 0.005  # a step that lowers V by less than this share ends the search
_SPREADS = (0.15, 0.3, 0.5, 0.7)  # of random first guesses, as shares of the bounds


def _descend(
    model: Model,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    bounds: np.ndarray,
    most: int,
    enough: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    shape, bounds = inputs.shape[1:], bounds.reshape(len(inputs), -1)
    best = inputs.reshape(len(inputs), -1).clip(-bounds, bounds)
    aim = model.aim(thetas, best.reshape(-1, *shape), lengths)
    residuals, slopes, least = aim.residuals, aim.by_input, model.least - model.lowest
    costs = np.square(residuals).sum(axis=1) - least
    damping, active = 0.1 * costs.clip(1e-9), np.flatnonzero(costs > enough)
    for _ in range(most):
        if not len(active):
            break
        now, limit, residual, slope = best[active], bounds[active], residuals[active], slopes[active]
        pressed = (np.abs(now) >= limit) & (now * applied(transposed(slope), residual) <= 0)
        slope = slope * ~pressed[:, None]
        gram = slope @ transposed(slope)
        diagonal(gram)[:] += damping[active, None]
        trial = (now - (transposed(slope) @ np.linalg.solve(gram, residual[..., None]))[..., 0]).clip(-limit, limit)
        gains = (
            costs[active] - model.shortfall(thetas[active], trial.reshape(-1, 1, *shape), lengths[active, None])[:, 0]
        )
        better = gains > 0
        stalled = np.where(better, gains < _STALLED * costs[active], damping[active] > 1e3)
        damping[active] = np.where(better, damping[active] / 4, damping[active] * 6 + 1e-6).clip(1e-10)
        best[active[better]], costs[active[better]] = trial[better], (costs[active] - gains)[better]
        going = ~stalled & (costs[active] > enough[active])
        if len(moved := active[going & better]):
            aim = model.aim(thetas[moved], best[moved].reshape(-1, *shape), lengths[moved])
            residuals[moved], slopes[moved] = aim.residuals, aim.by_input
        active = active[going]
    return best.reshape(inputs.shape), costs.clip(0)


def refined(
    model: Model,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    most: int,
    enough: np.ndarray | float = _EXACT,
) -> tuple[np.ndarray, np.ndarray]:
    """The sequences (n, N, m) moved towards the target under the parameters (n, K), and their shortfalls in V (n,).

    It takes at most ``most`` steps, and stops at a shortfall that is small ``enough``.
    """
    allowed = model.problem.allowed & (np.arange(model.horizon) < lengths[:, None])[..., None]
    enough = np.broadcast_to(enough, len(inputs))
    inputs, costs = _descend(model, thetas, inputs, lengths, allowed * np.abs(inputs).clip(ROOM, 1), most, enough)
    cramped = (costs > enough) & (lengths == model.horizon) & (np.abs(inputs).max(axis=(1, 2)) >= ROOM)
    if cramped.any():
        rows = np.flatnonzero(cramped)
        bounds = 1.0 * allowed[rows]
        inputs[rows], costs[rows] = _descend(
            model, thetas[rows], inputs[rows], lengths[rows], bounds, most, enough[rows]
        )
    return inputs, costs


def rivals(model: Model, thetas: np.ndarray, draws: Draws, count: int, purpose: str) -> tuple[np.ndarray, np.ndarray]:
    """Plans (B, count, N, m) from random first guesses for each of the parameters (B, K), and their shortfalls."""
    shape = model.problem.allowed.shape
    guesses = (2 * draws.uniform(purpose, count, *shape) - 1) * np.resize(_SPREADS, count)[:, None, None]
    lengths = np.full(len(thetas) * count, model.horizon)
    inputs, costs = refined(model, thetas.repeat(count, axis=0), guesses.reshape(-1, *shape), lengths, 60, REACHED / 10)
    return inputs.reshape(guesses.shape), costs.reshape(-1, count)


def planned(model: Model, theta: np.ndarray, rounds: int = 4) -> tuple[np.ndarray, float]:
    """The gentlest sequence (N, m) found to reach the target under the parameters, or the nearest; its shortfall."""
    draws, length = Draws(np.zeros(1, np.uint64), 0), np.array([model.horizon])
    inputs, costs = refined(model, theta[None], np.zeros((1, *model.problem.allowed.shape)), length, 60)
    for attempt in range(rounds if inputs.any() or costs[0] > REACHED else 0):
        others, shortfalls = rivals(model, theta[None], draws, 2 * len(_SPREADS), f"plan {attempt}")
        inputs, costs = np.concatenate([inputs, others[0]]), np.concatenate([costs, shortfalls[0]])
        if costs.min() < REACHED:
            break
    effort = np.where(costs < 1.02 * costs.min() + REACHED, np.square(inputs).sum(axis=(1, 2)), np.inf)
    chosen, cost = refined(model, theta[None], inputs[None, effort.argmin()], length, 20)
    return chosen[0], float(cost[0])

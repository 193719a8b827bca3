"""Local fits of the model to readings, many at once, by Levenberg–Marquardt under a Gaussian prior."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning.belief import OPENING, Belief
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.readings import Readings
from qfd_qiskit.controllers.learning.rows import applied, diagonal, transposed

_SETTLED = 0.05  # the fall in χ² under which a fit has converged
_HOPELESS = 0.03  # the share of its distance from the best rival by which a fit must still be able to improve
_DISTINCT = 9.0  # the squared distance, in standard deviations, from which two fits are different answers
_NEGLIGIBLE = 12.0  # the logarithm of the odds past which an answer is forgotten


@dataclass
class Fits(Belief):
    """H answers for each loop: every field has that axis second. A place with no answer has the score −∞."""

    score: np.ndarray  # (B, H) the logarithm of the evidence

    @property
    def best(self) -> Belief:
        return Belief(self.mean[:, 0], self.covariance[:, 0], self.widths[:, 0])


def linearised(
    model: Model, readings: Readings, noise: np.ndarray, thetas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whitened residuals (n, J·C) at the parameters (n, K), and the model's whitened slopes (n, J·C, K)."""
    values, slopes = model.slopes(thetas, *readings.flat)
    residuals = readings.values.reshape(values.shape) - values
    both = readings.whitened(np.concatenate([residuals[..., None], slopes], axis=2), noise)
    return both[..., 0], both[..., 1:]


def _normal_equations(
    model: Model, readings: Readings, noise: np.ndarray, thetas: np.ndarray, widths: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, ...]:
    """χ² with the prior's part, its half-gradient downhill and its half-curvature, in units of the prior's widths."""
    residuals, slopes = linearised(model, readings, noise, thetas)
    slopes, offsets = slopes * widths[:, None], (thetas - centres) / widths
    curvature = transposed(slopes) @ slopes
    diagonal(curvature)[:] += 1
    cost = np.square(residuals).sum(axis=1) + np.square(offsets).sum(axis=1)
    return cost, applied(transposed(slopes), residuals) - offsets, curvature


def fitted(
    model: Model,
    readings: Readings,
    noise: np.ndarray,
    starts: np.ndarray,
    widths: np.ndarray,
    most: int,
    live: np.ndarray | None = None,
    centres: np.ndarray | None = None,
) -> Fits:
    """A fit from each ``live`` one of the starts (B, S, K), in at most ``most`` steps.

    The priors have the given widths (B, S, K), and are centred on zero unless ``centres`` are given.
    """
    live = np.ones(starts.shape[:2], bool) if live is None else live
    widths = np.broadcast_to(widths, starts.shape).copy()
    loop, thetas, width = np.nonzero(live)[0], starts[live], widths[live]
    centre = np.zeros_like(thetas) if centres is None else centres[live]
    thetas = thetas.clip(centre - 20 * width, centre + 20 * width)
    costs, downhill, curvature = _normal_equations(model, readings[loop], noise[loop], thetas, width, centre)
    damping, active = costs / 20, np.arange(len(loop))
    for _ in range(most):
        damped = curvature[active]
        diagonal(damped)[:] += damping[active, None]
        steps = np.linalg.solve(damped, downhill[active, :, None])[..., 0]
        promised = (steps * (downhill[active] + damping[active, None] * steps)).sum(axis=1)
        lowest = np.full(len(live), np.inf)
        np.minimum.at(lowest, loop, costs)
        behind = (costs - lowest[loop])[active] * (centres is None)
        going = promised * (1 + np.sqrt(damping[active])) > _SETTLED + _HOPELESS * behind
        active, steps, promised = active[going], steps[going], promised[going]
        if not len(active):
            break
        trial, owners = thetas[active] + steps * width[active], loop[active]
        new = _normal_equations(model, readings[owners], noise[owners], trial, width[active], centre[active])
        kept = (ratio := (costs[active] - new[0]) / promised) > 0
        damping[active] = np.where(kept, damping[active] * np.where(ratio > 0.5, 0.15, 0.8), 6 * damping[active] + 1)
        for array, update in zip((costs, downhill, curvature, thetas), (*new, trial), strict=True):
            array[active[kept]] = update[kept]

    fits = Fits(starts.copy(), np.zeros((*starts.shape, model.size)), widths, np.full(live.shape, -np.inf))
    opened = sum(model.is_open(width, part) for part in model.optional)
    fits.mean[live], fits.covariance[live] = thetas, np.linalg.inv(curvature) * width[:, None] * width[..., None]
    fits.score[live] = -(costs + np.linalg.slogdet(curvature)[1]) / 2 - OPENING * opened
    return fits


def merged(model: Model, count: int, *groups: Fits) -> Fits:
    """The best ``count`` different answers among the groups, the best first."""
    fits = Fits(
        *(np.concatenate(each, axis=1) for each in zip(*(vars(group).values() for group in groups), strict=True))
    )
    loops, drift = np.arange(len(fits)), model.drifting
    scores = np.where(fits.score > fits.score.max(axis=1, keepdims=True) - _NEGLIGIBLE, fits.score, -np.inf)
    order, kept = [], []
    for _ in range(count):
        order.append(top := scores.argmax(axis=1))
        kept.append(scores[loops, top])
        spread = fits.covariance[loops, top][:, drift, drift].copy()
        diagonal(spread)[:] += 1e-12
        apart = transposed(fits.mean[..., drift] - fits.mean[loops, top, None, drift])
        scores[(apart * np.linalg.solve(spread, apart)).sum(axis=1) < _DISTINCT] = -np.inf
    chosen = fits[loops[:, None], np.transpose(order)]
    chosen.score = np.transpose(kept)
    return chosen

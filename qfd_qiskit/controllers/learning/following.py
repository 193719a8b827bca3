"""Following a drift that has been found, at a fixed cost a job.

A bank of Kalman filters each suppose the drift to move at another pace. Their odds follow how well each foretells the
next job, and they lend each other their beliefs, as the pace may change (interacting multiple models).
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning.belief import Belief, narrowed
from qfd_qiskit.controllers.learning.fitting import linearised
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.readings import Readings
from qfd_qiskit.controllers.learning.rows import Rows, applied, diagonal, shares, transposed

# Each filter's random step from job to job, of the drift and of its rate, in radians over the whole horizon.
_PACES = np.array([(0, 0), (0.006, 0), (0.02, 0), (0.06, 0), (0.2, 0), (0.6, 0), (0, 0.001), (0, 0.004), (0, 0.016)])
_FIRST_ODDS = np.array([0.7, 0.02, 0.02, 0.04, 0.08, 0.08, 0.02, 0.02, 0.02])
_SWITCH = 0.003  # the chance, at each job, that the pace changes
_PERSISTENCE = 0.97  # of a rate from job to job
_READOUT_STEPS = np.array([0.002, 0.02, 0.002])  # of θ's offset, contrast and decay, where the drift moves too
_BENT = 0.04  # a shift of a predicted V that is large enough to linearise again


@dataclass
class Bank(Rows):
    """Beliefs under the prior that allows for everything, about the K parameters and then the drift's rates."""

    means: np.ndarray  # (B, F, X)
    covariances: np.ndarray  # (B, F, X, X)
    odds: np.ndarray  # (B, F)


def bank_of(model: Model, mean: np.ndarray, covariance: np.ndarray) -> Bank:
    rows, size, rates = len(mean), model.size, model.drifting.stop
    means = np.zeros((rows, len(_PACES), size + rates))
    covariances = np.zeros((*means.shape, size + rates))
    means[..., :size], covariances[..., :size, :size] = mean[:, None], covariance[:, None]
    diagonal(covariances)[..., size:] = np.square(3 * _PACES[:, 1:] / model.horizon)
    return Bank(means, covariances, np.tile(_FIRST_ODDS, (rows, 1)))


def _blended(bank: Bank, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means (B, G, X) and covariances (B, G, X, X) of G mixtures of the filters, with weights (B, G, F)."""
    means = weights @ bank.means
    apart = bank.means[:, None] - means[:, :, None]
    within = (weights @ bank.covariances.reshape(*bank.odds.shape, -1)).reshape(*means.shape, -1)
    return means, within + transposed(apart * weights[..., None]) @ apart


def belief_of(model: Model, bank: Bank) -> Belief:
    means, covariances = _blended(bank, bank.odds[:, None])
    return narrowed(model, means[:, 0, : model.size], covariances[:, 0, : model.size, : model.size])


def pace_of(model: Model, bank: Bank) -> np.ndarray:
    """(B,): the drift's likely change from one job to the next, in radians a hold."""
    rates = np.square(bank.means[..., model.size :]).mean(axis=2)
    return (bank.odds * np.sqrt(np.square(_PACES[:, 0] / model.horizon) + rates)).sum(axis=1)


def advanced(model: Model, bank: Bank, widths: np.ndarray) -> Bank:
    """The beliefs one job later. Parts of the drift that the priors' widths (B, K) shut stand still."""
    size, drift = model.size, model.drifting
    flows = bank.odds[:, None] * ((1 - _SWITCH) * np.eye(len(_PACES)) + _SWITCH / len(_PACES))
    odds = flows.sum(axis=2)
    means, covariances = _blended(bank, flows / odds[..., None])
    kept = _PERSISTENCE * (_PACES[:, 1:] > 0)
    for view in (means[..., None, :], covariances, transposed(covariances)):
        view[..., size:] *= kept[:, None]
        view[..., drift] += view[..., size:]
    moving = np.square(widths[:, None, drift] / model.widths[drift] / model.horizon)
    variances = diagonal(covariances)
    variances[..., drift] += moving * np.square(_PACES[:, :1])
    variances[..., size:] += moving * np.square(_PACES[:, 1:])
    variances[:, 1:, size - 3 : size] += _READOUT_STEPS**2
    return Bank(means, covariances, odds)


def loosen_end(model: Model, bank: Bank, theta: np.ndarray, moved: np.ndarray, misfit: np.ndarray, step: int) -> None:
    """Forget the end's error as far as the plan has moved, in squared radians (B,), since it belongs to one plan.

    A little more is forgotten in the first steps, whose probes lay far from any plan, and while the probes show a
    ``misfit``, as the variance (B,) that pairs share.
    """
    end = model.parts["end"]
    share = np.minimum(moved / 4, 2) + 2 / (step + 1) ** 2
    diagonal(bank.covariances)[..., end] += (share * np.square(theta[:, end]).mean(axis=1) + misfit)[:, None, None]


def _updated(bank: Bank, theta: np.ndarray, residuals: np.ndarray, slopes: np.ndarray) -> Bank:
    size = theta.shape[1]
    surprises = residuals[:, None] - (bank.means[..., :size] - theta[:, None]) @ transposed(slopes)
    cross = slopes[:, None] @ bank.covariances[:, :, :size]
    expected = cross[..., :size] @ transposed(slopes)[:, None]
    diagonal(expected)[:] += 1
    solved = np.linalg.solve(expected, np.concatenate([surprises[..., None], cross], axis=3))
    change = transposed(cross) @ solved
    covariances = bank.covariances - change[..., 1:]
    fit = (surprises * solved[..., 0]).sum(axis=2) + np.linalg.slogdet(expected)[1]
    odds = shares(np.log(bank.odds) - fit / 2).clip(1e-100)
    return Bank(bank.means + change[..., 0], (covariances + transposed(covariances)) / 2, odds)


def followed(model: Model, bank: Bank, theta: np.ndarray, job: Readings, noise: np.ndarray) -> tuple[Bank, Belief]:
    """The bank and its belief after a job, from the parameters (B, K) that were expected of it."""
    residuals, slopes = linearised(model, job, noise, theta)
    result = _updated(bank, theta, residuals, slopes)
    belief = belief_of(model, result)
    rows, errors = np.arange(len(bank)), np.sqrt(job.variances[:, 0] + noise[:, :1])
    for _ in range(5):
        shift = np.abs(applied(slopes, belief.mean[rows] - theta) * errors[rows]).max(axis=1)
        if not len(rows := rows[shift > np.minimum(_BENT, np.sqrt(errors[rows].mean(axis=1) / 4))]):
            break
        theta = belief.mean[rows]
        residuals, slopes = linearised(model, job[rows], noise[rows], theta)
        result[rows] = updated = _updated(bank[rows], theta, residuals, slopes)
        belief[rows] = belief_of(model, updated)
    return result, belief

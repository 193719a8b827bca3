"""An interacting-multiple-model (IMM) bank of extended Kalman filters, which tracks θ at a fixed cost per job.

The state is θ and the rate r of its time-varying terms. Filter f assumes, from one job to the next,

    θ ← θ + r + w,    r ← ρ·r + v,    w ~ N(0, q_f²),    v ~ N(0, p_f²),

which describes a constant, a random walk or a ramp. The filters' probabilities follow how well each predicts the next
job, and their states are mixed before each prediction, since the right model may change (Blom and Bar-Shalom, 1988).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from qfd_qiskit.controllers.learning.batch import Batch, diagonal, matvec, transpose
from qfd_qiskit.controllers.learning.estimation.map_fit import whitened_system
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.model_selection import select_model
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.model.forward import Model

# q_f and p_f, in radians over the whole horizon.
_WALK_STEPS = np.array([0, 0.012, 0.05, 0.2, 0.8, 3.2, 0, 0, 0])
_RATE_STEPS = np.array([0, 0, 0, 0, 0, 0, 0.001, 0.004, 0.016])
_FILTERS = len(_WALK_STEPS)
_INITIAL_PROBABILITIES = np.array([0.7] + [0.3 / (_FILTERS - 1)] * (_FILTERS - 1))  # most drifts are constant
_SWITCH_PROBABILITY = 0.003  # that the right model changes from one job to the next
_RATE_PERSISTENCE = 0.97  # ρ
_MAX_LINEAR_SHIFT = 0.04  # of a predicted V; after a larger update the filter linearises again
_MAX_RELINEARISATIONS = 5


@dataclass
class FilterBank(Batch):
    """F Gaussian states under the full prior, each with the K parameters and then the rates."""

    means: np.ndarray  # (B, F, X)
    covariances: np.ndarray  # (B, F, X, X)
    probabilities: np.ndarray  # (B, F) of each filter's model during the last job

    @classmethod
    def start(cls, model: Model, mean: np.ndarray, covariance: np.ndarray) -> Self:
        """All filters from one posterior (B, K) and (B, K, K)."""
        size = model.layout.size
        rates = model.layout.time_varying.stop
        means = np.zeros((len(mean), _FILTERS, size + rates))
        covariances = np.zeros((*means.shape, size + rates))
        means[..., :size] = mean[:, None]
        covariances[..., :size, :size] = covariance[:, None]
        diagonal(covariances)[..., size:] = np.square(3 * _RATE_STEPS[:, None] / model.horizon)
        return cls(means, covariances, np.tile(_INITIAL_PROBABILITIES, (len(mean), 1)))

    def mix(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means (B, G, X) and covariances (B, G, X, X) of G mixtures of the filters, with weights (B, G, F)."""
        means = weights @ self.means
        offsets = self.means[:, None] - means[:, :, None]
        within = (weights @ self.covariances.reshape(*self.probabilities.shape, -1)).reshape(*means.shape, -1)
        return means, within + transpose(offsets * weights[..., None]) @ offsets

    def posterior(self, model: Model, keeps_drift: np.ndarray | None = None) -> Posterior:
        """Of θ: the filters combined, after model selection."""
        size = model.layout.size
        means, covariances = self.mix(self.probabilities[:, None])
        return select_model(model.layout, means[:, 0, :size], covariances[:, 0, :size, :size], keeps_drift)

    def expected_change(self, model: Model) -> np.ndarray:
        """(B,): the drift's likely change from one job to the next, in radians per hold."""
        rates = np.square(self.means[..., model.layout.size :]).mean(axis=2)
        return (self.probabilities * np.sqrt(np.square(_WALK_STEPS / model.horizon) + rates)).sum(axis=1)


def _joint_probabilities(bank: FilterBank) -> np.ndarray:
    """(B, F, F): of each model during the next job, and of each during the last."""
    count = bank.probabilities.shape[1]
    transitions = (1 - _SWITCH_PROBABILITY) * np.eye(count) + _SWITCH_PROBABILITY / count
    return bank.probabilities[:, None] * transitions


def predict(model: Model, bank: FilterBank, prior_std: np.ndarray) -> FilterBank:
    """The bank one job later. Process noise scales with the prior (B, K), so a block that is left out stays at zero.

    The probabilities allow for a switch only in the next update. Otherwise the small chance of a large step would
    dominate the predicted covariance, and probes would no longer be designed for what is really uncertain.
    """
    size = model.layout.size
    drift = model.layout.time_varying
    joint = _joint_probabilities(bank)
    means, covariances = bank.mix(joint / joint.sum(axis=2, keepdims=True))
    persistence = np.where(_RATE_STEPS > 0, _RATE_PERSISTENCE, 0)
    for view in (means[..., None, :], covariances, transpose(covariances)):  # the transition acts on each in place
        view[..., size:] *= persistence[:, None, None]
        view[..., drift] += view[..., size:]
    scale = np.square(prior_std[:, None, drift] / model.layout.full_std[drift] / model.horizon)
    variances = diagonal(covariances)
    variances[..., drift] += scale * np.square(_WALK_STEPS[:, None])
    variances[..., size:] += scale * np.square(_RATE_STEPS[:, None])
    return FilterBank(means, covariances, bank.probabilities)


def linear_update(bank: FilterBank, theta: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray) -> FilterBank:
    """The Kalman update for whitened residuals (B, C) and their Jacobian (B, C, K), both taken at ``theta`` (B, K)."""
    size = theta.shape[1]
    innovations = residuals[:, None] - (bank.means[..., :size] - theta[:, None]) @ transpose(jacobian)
    cross = jacobian[:, None] @ bank.covariances[:, :, :size]
    innovation_covariance = cross[..., :size] @ transpose(jacobian)[:, None]
    diagonal(innovation_covariance)[:] += 1
    solved = np.linalg.solve(innovation_covariance, np.concatenate([innovations[..., None], cross], axis=3))
    change = transpose(cross) @ solved
    covariances = bank.covariances - change[..., 1:]
    _, log_determinant = np.linalg.slogdet(innovation_covariance)
    deviance = (innovations * solved[..., 0]).sum(axis=2) + log_determinant
    log_priors = np.log(_joint_probabilities(bank).sum(axis=2))
    probabilities = softmax(log_priors - deviance / 2, axis=1)
    return FilterBank(bank.means + change[..., 0], (covariances + transpose(covariances)) / 2, probabilities)


def update(
    model: Model, bank: FilterBank, theta: np.ndarray, job: Measurements, noise: ExcessNoise
) -> tuple[FilterBank, Posterior]:
    """The iterated update with one job, starting from the predicted parameters (B, K)."""
    residuals, jacobian = whitened_system(model, job, noise, theta)
    result = linear_update(bank, theta, residuals, jacobian)
    posterior = result.posterior(model)
    rows = np.arange(len(bank))
    errors = np.sqrt(job.variances[:, 0] + noise.independent[:, None])
    for _ in range(_MAX_RELINEARISATIONS):
        shift = np.abs(matvec(jacobian, posterior.mean[rows] - theta) * errors[rows]).max(axis=1)
        linear_range = np.minimum(_MAX_LINEAR_SHIFT, np.sqrt(errors[rows].mean(axis=1) / 4))
        rows = rows[shift > linear_range]
        if not len(rows):
            break
        theta = posterior.mean[rows]
        residuals, jacobian = whitened_system(model, job[rows], noise[rows], theta)
        updated = linear_update(bank[rows], theta, residuals, jacobian)
        result[rows] = updated
        posterior[rows] = updated.posterior(model)
    return result, posterior

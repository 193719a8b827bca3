"""Maximum a posteriori fits of the fringe model, by the Levenberg–Marquardt method with bounds.

The cost is χ² − 2·ln(prior). The frequency may take a small step from one job to the next. A jump, a resolved
splitting and unequal lines each cost more, so that a fit has them only if the data ask for them.
"""

from dataclasses import dataclass, replace

import numpy as np

from qfd_qiskit.controllers.learning.batch import Batch, diagonal, matvec, transpose
from qfd_qiskit.controllers.ramsey.model import ASYMMETRY, SHARED, SINGLE_LINE, SPLITTING, Fringes, linearise, predict

STEP = 0.6  # the prior's standard deviation of ω from one job to the next, unless it jumps
# For the shared parameters:
PRIOR_MEAN = np.array([0.0, 0.9, 0.0, 0.0, 0.0, 0.0])
_PRIOR_STD = np.array([0.1, 0.5, 30.0, 300.0, 100.0, 0.5])
_LOWER = np.array([-0.5, 0.0, 0.0, 0.0, SINGLE_LINE, -0.95])
_UPPER = np.array([0.5, 1.0, np.inf, np.inf, np.inf, 0.95])

FIXED = 1e-4  # the standard deviation of a parameter that a hypothesis leaves at 0
_FREE = 1e4  # that of one about which nothing is assumed
_JUMP_COST = 14.0  # prior odds of about 1:1000
_ASYMMETRY_COST = 12.0  # prior odds of about 1:400
_ITERATIONS = 40
_CONVERGED = 0.005


@dataclass
class Hypotheses(Batch):
    """Values of the parameters, with the discrete choices of the model. Any leading axes are the same for all."""

    parameters: np.ndarray  # (..., jobs + 6)
    jumps: np.ndarray  # (..., jobs) whether ω is unrelated to that of the job before
    asymmetric: np.ndarray  # (...) whether the two lines may be unequal


def prior_precision(hypotheses: Hypotheses, step: float = STEP) -> np.ndarray:
    """(rows, K, K), for a random walk of ω with this standard deviation per job."""
    rows, jobs = hypotheses.jumps.shape
    differences = np.eye(jobs, jobs + SHARED)[1:] - np.eye(jobs, jobs + SHARED)[:-1]
    links = np.where(hypotheses.jumps[:, 1:], _FREE, max(step, FIXED)) ** -2
    precision = transpose(differences * links[..., None]) @ differences
    std = np.tile(np.append(np.full(jobs, _FREE), _PRIOR_STD), (rows, 1))
    std[~hypotheses.asymmetric, ASYMMETRY] = FIXED
    diagonal(precision)[:] += std**-2
    return np.asarray(precision)


def from_prior_mean(parameters: np.ndarray) -> np.ndarray:
    return np.asarray(parameters - np.pad(PRIOR_MEAN, (parameters.shape[-1] - SHARED, 0)))


def chi_squared(parameters: np.ndarray, fringes: Fringes) -> np.ndarray:
    residuals = fringes.values - predict(parameters, fringes)
    return np.asarray((fringes.weights * residuals**2).sum(axis=(1, 2)))


def normal_equations(parameters: np.ndarray, fringes: Fringes) -> tuple[np.ndarray, np.ndarray]:
    """JᵀWJ (rows, K, K) and JᵀWr (rows, K), for the residuals r."""
    values, jacobian = linearise(parameters, fringes)
    jacobian = jacobian.reshape(len(parameters), -1, parameters.shape[1])
    weighted = transpose(jacobian) * fringes.weights.reshape(len(parameters), 1, -1)
    return weighted @ jacobian, matvec(weighted, (fringes.values - values).reshape(len(parameters), -1))


def _smooth_cost(parameters: np.ndarray, fringes: Fringes, precision: np.ndarray) -> np.ndarray:
    deviation = from_prior_mean(parameters)
    return np.asarray(chi_squared(parameters, fringes) + (deviation * matvec(precision, deviation)).sum(axis=1))


def _complexity(hypotheses: Hypotheses) -> np.ndarray:
    """The cost of the discrete choices. The sizes of jumps and splittings have priors that fall as 1/size."""
    sizes = np.abs(np.diff(hypotheses.parameters[:, :-SHARED], axis=1))
    jumps = np.where(hypotheses.jumps[:, 1:], _JUMP_COST + 2 * np.log1p(sizes), 0).sum(axis=1)
    splitting = 2 * np.log1p(hypotheses.parameters[:, SPLITTING])
    asymmetry = np.where(hypotheses.asymmetric, _ASYMMETRY_COST, 0)
    return np.asarray(jumps + splitting + asymmetry)


def fit(starts: Hypotheses, fringes: Fringes, beats: bool = True) -> tuple[Hypotheses, np.ndarray]:
    """The local optimum from each row's starting point, and its cost (rows,). Without beats, the line stays single."""
    jobs = starts.jumps.shape[1]
    precision = prior_precision(starts)
    lower = np.append(np.full(jobs, -np.inf), _LOWER)
    upper = np.append(np.full(jobs, np.inf), _UPPER)
    if not beats:
        upper[SPLITTING] = SINGLE_LINE
    best = starts.parameters.clip(lower, upper)
    costs = _smooth_cost(best, fringes, precision)
    damping = np.full(len(best), 0.01)
    active = np.arange(len(best))
    for _ in range(_ITERATIONS):
        now = best[active]
        data = fringes[active]
        prior = precision[active]
        information, gradient = normal_equations(now, data)
        gradient -= matvec(prior, from_prior_mean(now))
        at_lower = (now <= lower) & (gradient < 0)
        at_upper = (now >= upper) & (gradient > 0)
        free = ~(at_lower | at_upper)
        curvature = (information + prior) * (free[:, None] & free[..., None])
        diagonal(curvature)[:] += damping[active, None] * diagonal(information) + np.where(free, 0, 1)
        step = np.linalg.solve(curvature, (gradient * free)[..., None])[..., 0]
        trial = (now + step).clip(lower, upper)
        trial_costs = _smooth_cost(trial, data, prior)
        better = trial_costs < costs[active]
        best[active[better]] = trial[better]
        costs[active[better]] = trial_costs[better]
        damping[active] *= np.where(better, 0.2, 8.0)
        predicted_fall = (step * gradient).sum(axis=1)
        active = active[predicted_fall > _CONVERGED]
        if not len(active):
            break
    fitted = replace(starts, parameters=best)
    return fitted, costs + _complexity(fitted)

"""Local maximum a posteriori (MAP) fits, many at once, by the Levenberg–Marquardt method.

    θ̂ = argmin χ²(θ),    χ²(θ) = |L⁻¹(y − V(θ))|² + |(θ − θ₀)/σ|²

With the whitened Jacobian J, Laplace's approximation gives the covariance (JᵀJ + σ⁻²)⁻¹ and the evidence. SciPy's least
squares solves one problem at a time, and here thousands share each call of the model.
"""

from typing import NamedTuple

import numpy as np

from qfd_qiskit.controllers.learning.batch import diagonal, matvec, transpose
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.model_selection import INCLUSION_PENALTY
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture
from qfd_qiskit.controllers.learning.model.forward import Model

MAX_ITERATIONS = 25
_TOLERANCE = 0.05  # the predicted fall in χ² under which a fit has converged


class _NormalEquations(NamedTuple):
    """In units of the prior's standard deviations."""

    chi2: np.ndarray  # (n,)
    descent: np.ndarray  # (n, K) −∇χ²/2
    precision: np.ndarray  # (n, K, K) the Gauss–Newton approximation of ∇²χ²/2


def whitened_system(
    model: Model, data: Measurements, noise: ExcessNoise, thetas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The whitened residuals (n, J·C) and Jacobian (n, J·C, K) at the parameters (n, K)."""
    predicted, jacobian = model.linearise(thetas, *data.sequences)
    both = data.whiten(np.concatenate([data.residuals(predicted)[..., None], jacobian], axis=2), noise)
    return both[..., 0], both[..., 1:]


def _normal_equations(
    model: Model, data: Measurements, noise: ExcessNoise, thetas: np.ndarray, std: np.ndarray, centres: np.ndarray
) -> _NormalEquations:
    residuals, jacobian = whitened_system(model, data, noise, thetas)
    jacobian = jacobian * std[:, None]
    offsets = (thetas - centres) / std
    precision = transpose(jacobian) @ jacobian
    diagonal(precision)[:] += 1
    chi2 = np.square(residuals).sum(axis=1) + np.square(offsets).sum(axis=1)
    return _NormalEquations(chi2, matvec(transpose(jacobian), residuals) - offsets, precision)


def full_posterior(
    model: Model, data: Measurements, noise: ExcessNoise, thetas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance under the prior that includes every block, linearised at the parameters (B, K)."""
    std = np.broadcast_to(model.layout.full_std, thetas.shape)
    _, descent, precision = _normal_equations(model, data, noise, thetas, std, np.zeros_like(thetas))
    inverse = np.linalg.inv(precision)
    return thetas + std * matvec(inverse, descent), inverse * std[:, None] * std[..., None]


def fit_map(
    model: Model,
    data: Measurements,
    noise: ExcessNoise,
    starts: np.ndarray,
    prior_std: np.ndarray,
    iterations: int = MAX_ITERATIONS,
    used: np.ndarray | None = None,
    prior_means: np.ndarray | None = None,
) -> Mixture:
    """A fit from each of the starting points (B, S, K), or from those that are ``used`` (B, S).

    The priors' standard deviations broadcast to (B, S, K), and their means are zero unless given.
    """
    used = np.ones(starts.shape[:2], bool) if used is None else used
    prior_std = np.broadcast_to(prior_std, starts.shape).copy()
    loop = np.nonzero(used)[0]
    thetas = starts[used]
    std = prior_std[used]
    centres = np.zeros_like(thetas) if prior_means is None else prior_means[used]
    system = _normal_equations(model, data[loop], noise[loop], thetas, std, centres)
    damping = system.chi2 / 20
    active = np.arange(len(loop))
    for _ in range(iterations):
        damped = system.precision[active]
        diagonal(damped)[:] += damping[active, None]
        steps = np.linalg.solve(damped, system.descent[active, :, None])[..., 0]
        predicted_fall = (steps * (system.descent[active] + damping[active, None] * steps)).sum(axis=1)
        going = predicted_fall * (1 + np.sqrt(damping[active])) > _TOLERANCE
        active = active[going]
        if not len(active):
            break
        trial = thetas[active] + steps[going] * std[active]
        rows = loop[active]
        new = _normal_equations(model, data[rows], noise[rows], trial, std[active], centres[active])
        gain_ratio = (system.chi2[active] - new.chi2) / predicted_fall[going]
        accepted = gain_ratio > 0
        lowered = damping[active] * np.where(gain_ratio > 0.5, 0.15, 0.8)
        raised = 6 * damping[active] + 1
        damping[active] = np.where(accepted, lowered, raised)
        for array, update in zip((*system, thetas), (*new, trial), strict=True):
            array[active[accepted]] = update[accepted]

    fits = Mixture(starts.copy(), np.zeros((*starts.shape, starts.shape[2])), prior_std, np.full(used.shape, -np.inf))
    fits.mean[used] = thetas
    fits.covariance[used] = np.linalg.inv(system.precision) * std[:, None] * std[..., None]
    included = sum(model.layout.includes(std, block) for block in model.layout.optional)
    log_determinant = np.linalg.slogdet(system.precision)[1]
    fits.log_evidence[used] = -(system.chi2 + log_determinant) / 2 - INCLUSION_PENALTY * included
    return fits

"""Each check's gradient, from the odd part of one job: (y₊ − y₋)/2 = gᵀd."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.local.inverse import positive_inverse
from qfd_qiskit.controllers.local.responses import Responses
from qfd_qiskit.controllers.local.structure import Structure

RIDGE = 0.05  # of the number of pairs, where the pairs are too few to determine the gradient
RESOLUTION = 1e-9  # of a check's values; smaller differences are rounding error
TINY = 1e-40  # the noise of a check that is exactly zero


@dataclass(frozen=True)
class Gradients:
    """The gradients of all checks in one job.

    Attributes:
        mean: (entries,) ∂y_c/∂θ_i.
        variance: (entries,) its variance.
        noise: (checks,) the variance of a pair's odd or even part, which includes what a quadratic cannot fit.
        shot_noise: (checks,) the same without that misfit, as far as the stated errors or the unprobed sets tell.
    """

    mean: np.ndarray
    variance: np.ndarray
    noise: np.ndarray
    shot_noise: np.ndarray


def fit_gradients(
    structure: Structure, responses: Responses, directions: np.ndarray, probe: np.ndarray, least_noise: float
) -> Gradients:
    """Least squares for the offsets d = probe·directions, of the shapes (inputs,) and (inputs, pairs).

    A check that never changed in this job, as when it never failed, is not known exactly. It gets the least noise of
    the other checks, or else ``least_noise``.
    """
    pairs = responses.size.pairs
    mean = np.empty(len(structure.entry_inputs))
    variance = np.empty_like(mean)
    squares = np.zeros(structure.checks)
    degrees = np.zeros(structure.checks)
    spread = np.zeros(structure.checks)
    for block in structure.blocks:
        design = directions[block.inputs]
        odd = responses.odd[block.checks]
        spread[block.checks] = np.einsum("bkp,bkp->bp", design, design).var(axis=1) / block.width**2
        gram = design @ design.mT
        determined = block.width <= 0.8 * pairs
        inverse = positive_inverse(gram + (1e-9 if determined else RIDGE) * pairs * np.eye(block.width))
        estimator = inverse @ design
        slopes = (estimator @ odd[:, :, None])[:, :, 0]
        block.entries_of(mean)[:] = slopes
        block.entries_of(variance)[:] = np.einsum("bkp,bkp->bk", estimator, estimator)
        if determined:
            residuals = odd - (slopes[:, None, :] @ design)[:, 0]
            squares[block.checks] = np.sum(residuals**2, axis=1)
            degrees[block.checks] = pairs - block.width
    noise, shot_noise = _noise(responses, squares, degrees)
    constant = ~responses.odd.any(axis=1) & (responses.stated == 0) & (np.ptp(responses.even, axis=1) == 0)
    if not constant.all():
        least_noise = noise[~constant].min()
    noise[constant] = shot_noise[constant] = np.maximum(noise[constant], least_noise)
    noise = np.where(responses.saturated(spread, shot_noise), pairs * responses.shifts**2 + noise, noise)
    steps = probe[structure.entry_inputs]
    return Gradients(mean / steps, variance * noise[structure.entry_checks] / steps**2, noise, shot_noise)


def _noise(responses: Responses, squares: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance of a pair with and without misfit, from the residuals' sum of squares and degrees of freedom.

    The stated errors are believed unless the residuals are clearly larger.
    """
    repeats = responses.size.unprobed - 1
    observed = (squares + repeats * responses.scatter / 2) / (degrees + repeats)
    stated = responses.stated / 2
    excess = np.maximum(observed - stated * (1 + 2 * np.sqrt(2 / (degrees + repeats))), 0)
    floor = RESOLUTION**2 * np.mean(responses.even**2 + responses.odd**2, axis=1) + TINY
    noise = np.maximum(np.where(excess > 0, observed, stated), floor)
    shot_noise = np.where(stated > 0, stated, np.where(responses.scatter > 0, noise, floor))
    return noise, shot_noise

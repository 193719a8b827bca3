"""A damped Newton step for V, from its sparse Hessian H and its gradient G.

Each input has a damping μ: the uncertainty of its row of H, or more if its step would leave the trust region. In
coordinates in which μ = 1, the step is −f(H)·G with f(λ) = 1/√(max(λ, 0)² + 1). That is Newton's step where the
curvature is known to be positive, and a gradient step elsewhere, so it descends from a maximum or a saddle too. The
Lanczos method applies f in a time proportional to the number of elements of H.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

LANCZOS_STEPS = 12
MIN_DAMPING = 0.18  # of the norm of an input's row of H; it bounds the condition number
CONCAVE_SIGMAS = 2.5  # in standard errors, from which a negative curvature is believed
RETURN = 0.1  # the share per job by which the inputs return to their initial values, in flat directions
MAX_RETURN = 0.5  # in standard errors of the step, so that any significant gradient outweighs it


@dataclass(frozen=True)
class Quadratic:
    """The local model of V, with the inputs in units of their lengths.

    Attributes:
        gradient: (inputs,) G.
        noise: (inputs,) the variance of G.
        hessian: (inputs, inputs) H.
        row_variance: (inputs,) the summed variances of each row of H.
        diagonal_variance: (inputs,) the variance of each diagonal element.
    """

    gradient: np.ndarray
    noise: np.ndarray
    hessian: sparse.csr_array
    row_variance: np.ndarray
    diagonal_variance: np.ndarray

    @cached_property
    def row_squares(self) -> np.ndarray:
        """(inputs,) the squared norm of each row of H."""
        return np.add.reduceat(self.hessian.data**2, self.hessian.indptr[:-1])


@dataclass(frozen=True)
class Step:
    """A Newton step. All are (inputs,).

    Attributes:
        shift: To the model's minimum.
        variance: Of that.
        flat_velocity: The part of the given velocity in directions without curvature.
    """

    shift: np.ndarray
    variance: np.ndarray
    flat_velocity: np.ndarray


def newton_step(
    model: Quadratic, radius: np.ndarray, displacement: np.ndarray, velocity: np.ndarray, samples: np.ndarray
) -> Step:
    """The step to the model's minimum. In flat directions it also leads back towards the initial values.

    Args:
        model: The local model.
        radius: (inputs,) the trust region.
        displacement: (inputs,) from the initial values.
        velocity: (inputs,) of the optimum.
        samples: (inputs, S) numbers of mean square 1. Scaled as the noise of G, their steps give the variance.
    """
    error = np.sqrt(model.noise)
    slope = np.maximum(np.abs(model.gradient) - 2 * error, 0)
    damping = np.sqrt(model.row_variance + MIN_DAMPING**2 * model.row_squares + (slope / radius) ** 2)
    scale = 1 / np.sqrt(damping)
    matrix = model.hessian.copy()
    matrix.data *= np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    motions = np.column_stack([displacement, velocity]) / scale[:, None]
    slopes = np.column_stack([model.gradient, error[:, None] * samples]) * scale[:, None]
    krylov = _Krylov(matrix, np.hstack([motions, slopes]))
    curvatures = krylov.eigenvalues
    flat_parts = 1 / (1 + curvatures[:2] ** 4)
    inverses = 1 / np.hypot(np.maximum(curvatures[2:], 0), 1)
    flat_displacement, flat_velocity, ascent, *noise = scale * krylov.apply(np.vstack([flat_parts, inverses])).T
    variance = np.mean(np.square(noise), axis=0)
    spread = np.sqrt(variance)
    pull = np.clip(RETURN * flat_displacement, -MAX_RETURN * spread, MAX_RETURN * spread)
    return Step(-ascent - pull, variance, flat_velocity)


def escape_step(model: Quadratic, radius: np.ndarray) -> np.ndarray:
    """(inputs,) a step downhill along each axis of significantly negative curvature, where the gradient may vanish."""
    concave = model.hessian.diagonal() < -CONCAVE_SIGMAS * np.sqrt(model.diagonal_variance)
    return np.where(concave, -np.copysign(radius / 2, model.gradient), 0)


class _Krylov:
    """Lanczos bases of a symmetric matrix A, one for each column b of ``vectors``, which give f(A)·b for any f."""

    def __init__(self, matrix: sparse.csr_array, vectors: np.ndarray) -> None:
        steps = min(LANCZOS_STEPS, len(vectors))
        self.norms = np.linalg.norm(vectors, axis=0)
        self.basis = np.zeros((steps, *vectors.shape))
        tridiagonal = np.zeros((vectors.shape[1], steps, steps))
        residual = vectors
        norms = self.norms
        for step in range(steps):
            current = residual / np.where(norms > 0, norms, 1)
            self.basis[step] = current
            residual = matrix @ current
            if step > 0:
                tridiagonal[:, step, step - 1] = norms
                residual -= norms * self.basis[step - 1]
            tridiagonal[:, step, step] = np.einsum("nv,nv->v", current, residual)
            residual -= tridiagonal[:, step, step] * current
            norms = np.sqrt(np.einsum("nv,nv->v", residual, residual))
        self.eigenvalues, self.eigenvectors = np.linalg.eigh(tridiagonal)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """(inputs, vectors) f(A)·b, from the (vectors, steps) values of each column's f at its ``eigenvalues``."""
        coefficients = np.einsum("vse,ve->sv", self.eigenvectors, values * self.eigenvectors[:, 0])
        return np.einsum("snv,sv->nv", self.basis, coefficients * self.norms)

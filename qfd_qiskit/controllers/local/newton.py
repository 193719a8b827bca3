"""A damped Newton step for V, from its sparse Hessian H and its gradient G.

Each input has a damping μ: the uncertainty of its row of H, or more if its step would leave the trust region. In
coordinates in which μ = 1, the step is −f(H)·G with f(λ) = 1/√(max(λ, 0)² + 1). That is Newton's step where the
curvature is known to be positive, and a gradient step elsewhere, so it descends from a maximum or a saddle too. The
Lanczos method applies f in a time proportional to the number of elements of H.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

LANCZOS_STEPS = 20
MIN_DAMPING = 0.08  # of the norm of an input's row of H; it bounds the condition number
DOUBT_DAMPING = 1.0  # of the standard error of that row
RETURN = 0.05  # the share per job by which the inputs return to their initial values, in flat directions


@dataclass(frozen=True)
class Quadratic:
    """The local model of V, with the inputs in units of their lengths.

    Attributes:
        gradient: (inputs,) G.
        noise: (inputs,) the variance of G.
        hessian: (inputs, inputs) H.
        doubt: (inputs,) the summed variances of each row of H.
    """

    gradient: np.ndarray
    noise: np.ndarray
    hessian: sparse.csr_array
    doubt: np.ndarray


def newton_step(
    model: Quadratic, radius: np.ndarray, displacement: np.ndarray, samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (inputs,) step to the model's minimum, and its variance.

    Args:
        model: The local model.
        radius: (inputs,) the trust region.
        displacement: (inputs,) from the initial values.
        samples: (inputs, S) numbers of mean square 1. Scaled as the noise of G, their steps give the variance.
    """
    error = np.sqrt(model.noise)
    slope = np.maximum(np.abs(model.gradient) - 2 * error, 0)
    row_squares = model.hessian.power(2).sum(axis=1)
    damping = np.sqrt(DOUBT_DAMPING**2 * model.doubt + MIN_DAMPING**2 * row_squares + (slope / radius) ** 2)
    scale = 1 / np.sqrt(damping)
    scaling = sparse.diags_array(scale)
    vectors = np.column_stack([displacement / scale, scale * model.gradient, (scale * error)[:, None] * samples])
    krylov = _Krylov(scaling @ model.hessian @ scaling, vectors)
    steps = scale[:, None] * krylov.apply(lambda curvature: 1 / np.hypot(np.maximum(curvature, 0), 1))
    flat = scale * krylov.apply(lambda curvature: 1 / (1 + curvature**4))[:, 0]
    variance = np.mean(steps[:, 2:] ** 2, axis=1)
    spread = np.sqrt(variance)
    return -steps[:, 1] - np.clip(RETURN * flat, -spread, spread), variance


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

    def apply(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(inputs, vectors) f(A)·b."""
        coefficients = np.einsum("vse,ve->sv", self.eigenvectors, function(self.eigenvalues) * self.eigenvectors[:, 0])
        return np.einsum("snv,sv->nv", self.basis, coefficients * self.norms)

"""Inverting many small matrices, on which the law spends much of its time."""

import numpy as np


def positive_inverse(matrices: np.ndarray) -> np.ndarray:
    """The inverses of (B, n, n) positive definite matrices L·Lᵀ, from those of their Cholesky factors L.

    Forward substitution on all of them at once is several times quicker than LAPACK's inverse of each.
    """
    count, size, _ = matrices.shape
    if count < size:
        return np.linalg.inv(matrices)
    factors = np.linalg.cholesky(matrices)
    reciprocals = 1 / factors.diagonal(axis1=1, axis2=2)
    factors *= -reciprocals[:, :, None]
    inverses = np.zeros_like(factors)
    for row in range(size):
        inverses[:, row, :row] = (factors[:, row, None, :row] @ inverses[:, :row, :row])[:, 0]
        inverses[:, row, row] = reciprocals[:, row]
    return np.asarray(inverses.mT @ inverses)

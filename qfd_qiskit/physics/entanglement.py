"""Two-qubit entanglement."""

import numpy as np

from qfd_qiskit.physics.space import PAULI

_SPIN_FLIP = np.kron(PAULI["Y"], PAULI["Y"])
_EIGENVALUE_CUTOFF = 1e-14  # smaller eigenvalues are rounding error, which the square root would amplify


def concurrence(densities: np.ndarray) -> np.ndarray:
    """Wootters' concurrence of states (B, 4, 4). With ρ = W W†, the λ_i are the singular values of Wᵀ (Y⊗Y) W."""
    weights, vectors = np.linalg.eigh(densities)
    factors = vectors * np.sqrt(np.where(weights > _EIGENVALUE_CUTOFF, weights, 0))[:, None]
    singular_values = np.linalg.svd(factors.swapaxes(1, 2) @ _SPIN_FLIP @ factors, compute_uv=False)
    return np.clip(singular_values[:, 0] - singular_values[:, 1:].sum(axis=1), 0, 1)

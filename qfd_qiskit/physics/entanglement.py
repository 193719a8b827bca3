"""How entangled two qubits are."""

import numpy as np

from qfd_qiskit.physics.space import PAULI

_FLIP = np.kron(PAULI["Y"], PAULI["Y"])
_ROUNDING = 1e-14  # a smaller eigenvalue is rounding, which its square root would magnify


def concurrence(densities: np.ndarray) -> np.ndarray:
    """Wootters' concurrence of states (B, 4, 4). With ρ = W W†, his λ are the singular values of Wᵀ (Y⊗Y) W."""
    weights, vectors = np.linalg.eigh(densities)
    roots = vectors * np.sqrt(np.where(weights > _ROUNDING, weights, 0))[:, None]
    sizes = np.linalg.svd(roots.swapaxes(1, 2) @ _FLIP @ roots, compute_uv=False)
    return np.clip(sizes[:, 0] - sizes[:, 1:].sum(axis=1), 0, 1)

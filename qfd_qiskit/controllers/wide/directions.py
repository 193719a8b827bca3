"""The combinations of controls that move a wide system away from its target independently of each other.

Near the target, the summed failure rate of the checks is uᵀAu/2 with A = 2τ²·Re Σ_c ⟨H_k Π_c H_l⟩, where Π_c projects
on a failure of check c. A is block diagonal, with a block for each group of controls that cause the same errors.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qfd_qiskit.controllers.wide.problem import ControlErrors

_NEGLIGIBLE = 1e-9  # relative to the largest of its kind


def _independent_directions(curvature: np.ndarray) -> np.ndarray:
    """(k, rank) directions of least norm that are conjugate under a block of A.

    They are made from the controls in order, since eigenvectors of equal eigenvalues would differ between machines.
    """
    eigenvalues, vectors = np.linalg.eigh(curvature)
    basis = vectors[:, eigenvalues > _NEGLIGIBLE * eigenvalues[-1]]
    directions = np.zeros((len(curvature), 0))
    for candidate in basis @ basis.T:
        rest = candidate - directions @ (directions.T @ (curvature @ candidate))
        remaining = rest @ curvature @ rest
        if remaining > _NEGLIGIBLE * eigenvalues[-1] and directions.shape[1] < basis.shape[1]:
            directions = np.column_stack([directions, rest / np.sqrt(remaining)])
    return np.where(np.abs(directions) > _NEGLIGIBLE * np.abs(directions).max(initial=0), directions, 0)


class Directions:
    """r directions in the space of the m inputs. One unit of each rotates the target by one radian in a hold.

    Attributes:
        inputs: (m, r) the inputs of each direction.
        coordinates: (r, m) the inverse map. It gives 0 for inputs that leave the target unchanged.
        check_curvatures: (checks, r) of each check's failure rate.
        curvatures: (r,) of their sum.
        typical_angles: (r,) by which one unit rotates a random state. It is large if the target is nearly unaffected.
        mask: (checks, r) whether a direction reaches a check.
        is_seen: (m,) whether a control changes V at the target.
        is_identifiable: (m,) whether no combination of the other controls does the same there.
    """

    def __init__(self, errors: ControlErrors, tau: float, u_max: np.ndarray) -> None:
        amplitudes = errors.amplitudes @ sparse.diags_array(tau * u_max)  # for inputs in units of their bounds
        failing = sparse.diags_array(errors.failures.sum(axis=0).astype(float))
        curvature = sparse.csr_array(2 * (amplitudes.conj().T @ failing @ amplitudes).real)
        diagonal = curvature.diagonal()
        self.is_seen = diagonal > _NEGLIGIBLE**2 * diagonal.max()
        entries = curvature.tocoo()
        is_coupled = np.abs(entries.data) > _NEGLIGIBLE * np.sqrt(diagonal[entries.row] * diagonal[entries.col])
        couplings = sparse.csr_array((entries.data * is_coupled, (entries.row, entries.col)), shape=entries.shape)
        couplings.eliminate_zeros()
        _, labels = connected_components(couplings, directed=False)
        order = np.argsort(labels, kind="stable")
        blocks = []
        for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            if not self.is_seen[members].any():
                blocks.append(np.zeros((len(members), 0)))
            elif len(members) == 1:
                blocks.append(diagonal[members, None] ** -0.5)
            else:
                blocks.append(_independent_directions(curvature[members][:, members].toarray()))
        conjugate = sparse.csr_array(sparse.block_diag(blocks, format="csr"))[np.argsort(order)]
        conjugate.eliminate_zeros()
        probabilities = abs(amplitudes @ conjugate) ** 2
        angles = 2 * np.sqrt(probabilities.sum(axis=0))
        self.check_curvatures = sparse.csr_array(2 * errors.failures @ probabilities @ sparse.diags_array(angles**-2.0))
        self.curvatures = angles**-2.0
        self.inputs = sparse.csr_array(sparse.diags_array(u_max) @ conjugate @ sparse.diags_array(1 / angles))
        self.coordinates = sparse.csr_array(
            sparse.diags_array(angles) @ conjugate.T @ curvature @ sparse.diags_array(1 / u_max)
        )
        self.typical_angles = 2 * tau * np.sqrt(errors.norms**2 @ self.inputs**2)
        self.mask = sparse.csr_array(errors.mask @ abs(self.inputs) > 0)
        self.mask.sort_indices()
        self.is_identifiable = np.abs(self.inputs.multiply(self.coordinates.T).sum(axis=1) - 1) < 1e-6

    @property
    def rank(self) -> int:
        return len(self.curvatures)

"""Coordinates z for the state's error near the target, from the problem alone.

A hold of the input u, with no drift, moves the error and changes V by

    Δz = B·C·u,    V = zᵀWz/4.

The r rows of C are the combinations of inputs whose bias is identifiable. For a pure target, |z| is twice the norm of
the state's component orthogonal to the target, so a drift that leaves the target invariant rotates z.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from qfd_qiskit.controllers.base import Problem
from qfd_qiskit.controllers.geometry import Geometry

_TOLERANCE = 1e-6  # for rounding, in quantities of order 1
_MIN_QUADRATURE_OVERLAP = 0.15  # a drive on a transmon's |1⟩ has 1/3, and a control without its quadrature has 0


@dataclass(frozen=True)
class ErrorCoordinates:
    """The matrices of the module's equation, and what the probes can observe."""

    problem: Problem
    geometry: Geometry
    weights: np.ndarray  # (r, m) C, in reduced row echelon form
    input_matrix: np.ndarray  # (r, r) B
    curvature: np.ndarray  # (r, r) W
    complex_structure: np.ndarray  # (r, r) J: multiplies a pure target's error by i, within the probed directions
    quadrature_overlaps: np.ndarray  # (r,) cosines of the principal angles between probed errors and i times them
    axial_angles: np.ndarray  # (r,) radians by which a unit of each combination rotates a qubit about its target
    is_pure: bool
    is_qubit: bool  # two levels, a pure target, and both directions probed

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def is_observable(self) -> bool:
        """Whether the probes measure an error whatever its phase, which any drift can change."""
        if self.is_pure:
            return bool(self.rank and (self.quadrature_overlaps > _MIN_QUADRATURE_OVERLAP).all())
        return bool(self.rank and not (self.problem.is_subspace or self.geometry.uncorrectable_count))

    @property
    def has_unprobed_states(self) -> bool:
        """Whether some state is orthogonal to all probed errors, as |11⟩ is for |00⟩ with single-qubit controls."""
        return bool(self.geometry.uncorrectable_count and (self.quadrature_overlaps > 1 - _TOLERANCE).all())

    @property
    def target_has_coherence(self) -> bool:
        """Whether the target is a superposition of basis states, so that T1 and T2 act on it from the side."""
        target = self.problem.target
        return bool(np.abs(target - np.diag(target.diagonal())).max() > _TOLERANCE)

    @cached_property
    def generators(self) -> np.ndarray:
        """(g, r, r): a basis of the rotations of z. For a pure target, only of those that commute with J."""
        planes = np.array([np.outer(a, b) - np.outer(b, a) for a, b in combinations(np.eye(self.rank), 2)])
        if not self.is_pure:
            return planes
        commuting = planes - self.complex_structure @ planes @ self.complex_structure
        _, singular_values, basis = np.linalg.svd(commuting.reshape(len(planes), -1))
        count = np.count_nonzero(singular_values > _TOLERANCE)
        return np.sqrt(2) * basis[:count].reshape(-1, self.rank, self.rank)

    def is_exploring(self, inputs: np.ndarray) -> np.ndarray:
        """(N,): whether each input (N, m) has a component that leaves the target invariant but acts on other states."""
        invariant = inputs / self.problem.u_max @ self.geometry.null_directions @ self.geometry.null_directions.T
        flat = self.geometry.generators.reshape(inputs.shape[1], -1)
        return np.einsum("nk,kl,nl->n", invariant, (flat.conj() @ flat.T).real, invariant) > _TOLERANCE


def _row_echelon(rows: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The reduced row echelon form of a matrix of full row rank, and its pivot columns."""
    normalised = rows / np.linalg.norm(rows, axis=0).clip(_TOLERANCE * np.abs(rows).max(initial=1e-300))
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        if len(pivots) == len(rows):
            break
        _, singular_values, _ = np.linalg.svd(normalised[:, [*pivots, column]])
        if singular_values[-1] > _TOLERANCE:
            pivots.append(column)
    return np.linalg.solve(rows[:, pivots], rows).round(9) + 0.0, pivots


def error_coordinates(problem: Problem, pairs: int) -> ErrorCoordinates:
    """Build the coordinates for a tracking law that measures ``pairs`` pairs of probes per step."""
    geometry = Geometry(problem)
    if 0 < pairs < geometry.rank:
        geometry = Geometry(problem, rotated=True)
    rank = geometry.rank
    from_inputs = geometry.coordinates / problem.u_max
    weights, pivots = _row_echelon(from_inputs)
    populations, states = np.linalg.eigh(problem.target)
    is_pure = bool(populations[-1] > 1 - _TOLERANCE)
    is_qubit = is_pure and len(states) == 2 and rank == 2

    gram = np.eye(rank, dtype=complex)  # of the error vectors that the directions produce
    if is_pure:
        errors = np.tensordot(geometry.directions.T, geometry.generators, 1) @ states[:, -1] @ states[:, :-1].conj()
        gram = 4 * errors.conj() @ errors.T
    root = np.linalg.cholesky(gram.real + 1e-12 * np.eye(rank)).T
    inverse_root = np.linalg.inv(root)
    left, overlaps, right = np.linalg.svd(inverse_root.T @ gram.imag @ inverse_root)

    axial_angles = np.zeros(rank)
    if is_qubit:
        energies = np.einsum("is,kij,js->ks", states.conj(), geometry.generators, states).real
        axial_angles = (np.diff(energies)[:, 0] @ geometry.directions @ from_inputs[:, pivots]).round(9)
    return ErrorCoordinates(
        problem=problem,
        geometry=geometry,
        weights=weights,
        input_matrix=root @ from_inputs[:, pivots],
        curvature=inverse_root.T @ inverse_root,
        complex_structure=left @ right,
        quadrature_overlaps=overlaps,
        axial_angles=axial_angles,
        is_pure=is_pure,
        is_qubit=is_qubit,
    )

"""What can be known of a bias, and how an error near the target can move, from the problem alone."""

from functools import cached_property
from itertools import combinations

import numpy as np

from qfd_qiskit.controllers.base import Problem
from qfd_qiskit.controllers.geometry import Geometry

_ROUNDING = 1e-6  # of entries of the order of 1
_PARTNERED = 0.15  # the least share of i times an error that probes must read; a drive on a transmon's |1⟩ reads 1/3


def _echelon(rows: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The reduced row echelon form of a matrix of full row rank, and its leading columns."""
    unit = rows / np.linalg.norm(rows, axis=0).clip(_ROUNDING * np.abs(rows).max(initial=1e-300))
    leading: list[int] = []
    for column in range(rows.shape[1]):
        if len(leading) < len(rows) and np.linalg.svd(unit[:, [*leading, column]])[1][-1] > _ROUNDING:
            leading.append(column)
    return np.linalg.solve(rows[:, leading], rows).round(9) + 0.0, leading


class Frame:
    """The r combinations of inputs that move V at the target, each as short as can be.

    ``weights`` (r, m): the combinations, each with 1 for its first control.
    ``lengths`` (r, r): the coordinates z that one hold of them moves. An unseen drift keeps the length of z.
    ``stiffness`` (r, r): W in V = zᵀWz/4.
    ``quarter`` (r, r): multiplies a pure target's error by i, as far as the result can be probed.
    """

    def __init__(self, problem: Problem, pairs: int) -> None:
        self.problem, self.geometry = problem, Geometry(problem)
        if 0 < pairs < self.geometry.rank:
            self.geometry = Geometry(problem, mixed=True)
        geometry = self.geometry
        self.rank, self.coordinates = geometry.rank, geometry.coordinates / problem.u_max
        self.weights, leading = _echelon(self.coordinates)
        populations, states = np.linalg.eigh(problem.target)
        self.pure = bool(populations[-1] > 1 - _ROUNDING)
        overlaps = np.eye(self.rank, dtype=complex)
        if self.pure:
            moved = np.tensordot(geometry.directions.T, geometry.generators, 1) @ states[:, -1] @ states[:, :-1].conj()
            overlaps = 4 * moved.conj() @ moved.T
        root = np.linalg.cholesky(overlaps.real + 1e-12 * np.eye(self.rank)).T
        back = np.linalg.inv(root)
        self.lengths, self.stiffness = root @ self.coordinates[:, leading], back.T @ back
        left, self._partnered, right = np.linalg.svd(back.T @ overlaps.imag @ back)
        self.quarter = left @ right
        self.qubit = self.pure and len(states) == 2 and self.rank == 2
        self.twist = np.zeros(self.rank)  # radians that a unit of each combination turns a qubit about its target
        if self.qubit:
            energies = np.einsum("is,kij,js->ks", states.conj(), geometry.generators, states).real
            self.twist = (np.diff(energies)[:, 0] @ geometry.directions @ self.coordinates[:, leading]).round(9)

    @property
    def closed(self) -> bool:
        """Whether the probes read an error whatever its phase, which any unseen drift turns."""
        if self.pure:
            return bool((self._partnered > _PARTNERED).all())
        return not (self.problem.is_subspace or self.geometry.hidden)

    @property
    def blind(self) -> bool:
        """Whether some states lie wholly beyond the probes, as |11⟩ does from |00⟩ with controls on single qubits."""
        return bool(self.geometry.hidden and (self._partnered > 1 - _ROUNDING).all())

    @cached_property
    def turns(self) -> np.ndarray:
        """(t, r, r): a basis of what a Hamiltonian that leaves the target alone does to z."""
        units = np.eye(self.rank)
        planes = np.array([np.outer(a, b) - np.outer(b, a) for a, b in combinations(units, 2)])
        if not self.pure:
            return planes
        _, sizes, basis = np.linalg.svd((planes - self.quarter @ planes @ self.quarter).reshape(len(planes), -1))
        return np.sqrt(2) * basis[: (sizes > 0.1).sum()].reshape(-1, self.rank, self.rank)

    def stirred(self, inputs: np.ndarray) -> np.ndarray:
        """(N,): whether each of the inputs (N, m) has a part that leaves the target alone, and yet acts."""
        unseen = inputs / self.problem.u_max @ self.geometry.unseen @ self.geometry.unseen.T
        flat = self.geometry.generators.reshape(inputs.shape[1], -1)
        return np.einsum("nk,kl,nl->n", unseen, (flat.conj() @ flat.T).real, unseen) > _ROUNDING

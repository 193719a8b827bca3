"""The true system, including the disturbance. Backends can see it, and controllers cannot."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qfd_qiskit.physics.drift import Drift, Pieces
from qfd_qiskit.physics.space import Space, dagger, tensor

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


def exponential(hamiltonians: np.ndarray, time: float) -> np.ndarray:
    """exp(−i·time·H) for Hermitian matrices (..., D, D)."""
    energies, vectors = np.linalg.eigh(hamiltonians)
    return (vectors * np.exp(-1j * time * energies)[..., None, :]) @ dagger(vectors)


def series_terms(angle: float, tolerance: float = 1e-16) -> int:
    """The order at which the exponential's Taylor series meets the tolerance, for an argument of norm ``angle``."""
    order = 1
    term = angle
    while term > tolerance:
        order += 1
        term *= angle / order
    return order


def confusion_matrix(readout: np.ndarray) -> np.ndarray:
    """The matrix M[measured, true] of a register, from each qubit's P(read 1 | 0) and P(read 0 | 1), (qubits, 2)."""
    return tensor([np.array([[1 - up, down], [up, 1 - down]]) for up, down in readout])


@dataclass(frozen=True, eq=False)
class Plant:
    """dρ/dt = −i[H_drift + Σ_k u_k H_k, ρ] + Σ_j (L_j ρ L_j† − ½{L_j† L_j, ρ}) on system and bath.

    The bath's qubits come after the system's sites, so they are leftmost in a Pauli string.
    """

    system: Space
    bath_qubits: int
    initial: np.ndarray  # (D, rank) A, with ρ = A A†
    controls: np.ndarray  # (m, D, D) the true controls, including amplitude error
    drift: Drift
    jumps: np.ndarray  # (J, D, D)
    readout: np.ndarray  # (measured qubits, 2)
    tau: float
    u_max: np.ndarray  # (m,)
    has_correction: bool = False  # a correction acts between holds
    fixed_gates: tuple[tuple[str, tuple[int, ...]], ...] = ()  # the gates that the last controls stand for
    lowers_energy: bool = False  # V is an energy, so a product formula splits a hold into a mixer and interactions

    @cached_property
    def space(self) -> Space:
        return self.system.with_bath(self.bath_qubits)

    @property
    def is_open(self) -> bool:
        return len(self.jumps) > 0

    @property
    def is_mixed(self) -> bool:
        """Whether purity can change, so that states are density matrices."""
        return self.is_open or self.has_correction

    @cached_property
    def decay(self) -> np.ndarray:
        """½ Σ L†L."""
        return (dagger(self.jumps) @ self.jumps).sum(axis=0) / 2

    @cached_property
    def _generator_norm(self) -> float:
        constant_part = np.tensordot(self.u_max, np.abs(self.controls), 1) + np.abs(self.drift.constant)
        return float(np.linalg.norm(constant_part + 2 * np.abs(self.decay), 2))

    def pieces(self, step: int, job: int) -> list[tuple[float, np.ndarray]]:
        """The drift over hold number ``step`` in the given job, as (length, constant Hamiltonian) pairs."""
        if not self.drift.coefficients:
            return [(self.tau, self.drift.constant)]
        _, lengths, values = self.pieces_of(np.array([step]), job)
        return list(zip(lengths.tolist(), self.drift.matrices(values), strict=True))

    def pieces_of(self, steps: np.ndarray, job: int) -> Pieces:
        """The pieces of many holds at once, as values of the drift's coefficients."""
        return self.drift.pieces(steps * self.tau, self.tau, job, self._generator_norm)

    def unitary(self, inputs: np.ndarray, step: int, job: int) -> np.ndarray:
        """(..., D, D): the propagators of holds with inputs (..., m), without dissipation."""
        control = np.tensordot(inputs, self.controls, 1)
        total = None
        for length, drift in self.pieces(step, job):
            piece = exponential(control + drift, length)
            total = piece if total is None else piece @ total
        return np.asarray(total)

    def kraus(self, inputs: np.ndarray, step: int, job: int) -> list[np.ndarray]:
        """Kraus operators (rank, D, D), in order of decreasing weight, for each hold of inputs (N, m)."""
        size = self.space.dimension
        matrix_units = np.eye(size**2, dtype=complex).reshape(-1, size, size)
        starts = np.broadcast_to(matrix_units, (len(inputs), *matrix_units.shape))
        images = self.evolve(starts, inputs[:, None], step, job)
        choi = images.reshape(-1, size, size, size, size).transpose(0, 3, 1, 4, 2).reshape(-1, size**2, size**2)
        channels = []
        for weights, vectors in zip(*np.linalg.eigh(choi), strict=True):
            kept = weights > 1e-15
            columns = vectors[:, kept] * np.sqrt(weights[kept])
            channels.append(columns.T[::-1].reshape(-1, size, size))
        return channels

    def evolve(self, states: np.ndarray, inputs: np.ndarray, step: int, job: int) -> np.ndarray:
        """Evolve through one hold: ρ (..., D, D) if the plant is mixed, or else its factor A (..., D, rank).

        The Taylor series of the exponential is applied directly to the states, so no dense D² × D² matrix is formed.
        """
        control = np.tensordot(inputs, self.controls, 1)
        for length, drift in self.pieces(step, job):
            generator = -1j * (control + drift) - self.decay
            norm = np.abs(generator).sum(axis=-1).max()
            if self.is_mixed:
                norm = 2 * norm + 2 * np.abs(self.decay).sum(axis=-1).max()
            substeps = max(1, int(np.ceil(norm * length / 3)))
            for _ in range(substeps):
                term = states
                for order in range(1, series_terms(norm * length / substeps) + 1):
                    term = self._derivative(generator, term) * (length / substeps / order)
                    states = states + term
        return states

    def _derivative(self, generator: np.ndarray, states: np.ndarray) -> np.ndarray:
        change = generator @ states
        if self.is_mixed:
            change += states @ dagger(generator)
        if self.is_open:
            flat = states.reshape(-1, self.space.dimension**2)
            change += (self._jump_superoperator @ flat.T).T.reshape(states.shape)
        return change

    @cached_property
    def _jump_superoperator(self) -> "csr_matrix":
        """ρ ↦ Σ L ρ L† as a sparse matrix, acting on ρ flattened row by row."""
        from scipy import sparse

        return sum(sparse.kron(jump, jump.conj(), format="csr") for jump in self.jumps)

    def reduced(self, densities: np.ndarray) -> np.ndarray:
        """States with the bath traced out."""
        bath = 2**self.bath_qubits
        size = densities.shape[-1] // bath
        return np.einsum("...bibj->...ij", densities.reshape(*densities.shape[:-2], bath, size, bath, size))


def relaxation_jumps(space: Space, t1: np.ndarray, t2: np.ndarray) -> list[np.ndarray]:
    """Lindblad operators for each site's T1 and T2, where infinity means none.

    A qudit relaxes through its ladder operator and dephases through its number operator, so T1 and T2 are
    those of its two lowest levels.
    """
    jumps = []
    for site, levels in enumerate(space.levels):
        number = np.arange(levels)
        dephasing = 1 / t2[site] - 0.5 / t1[site]
        if np.isfinite(t1[site]):
            jumps.append(space.on_site(np.diag(np.sqrt(number[1:] / t1[site]), 1), site))
        if dephasing > 0:
            jumps.append(space.on_site(np.sqrt(2 * dephasing) * np.diag(number), site))
    return jumps

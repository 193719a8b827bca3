"""A channel that may raise a flag. It is all that a simulator's engine needs to know of a correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Channel:
    """ρ ↦ Σ K ρ K†, over all outcomes. A flag is read with the chance Tr(flag · ρ), of the state before."""

    kraus: np.ndarray  # (rank, D, D)
    flag: np.ndarray  # (D, D)

    @cached_property
    def superoperator(self) -> np.ndarray:
        """(D², D²), on a density matrix whose rows are stacked."""
        size = len(self.flag)
        return np.tensordot(self.kraus, self.kraus.conj(), (0, 0)).transpose(0, 2, 1, 3).reshape(size**2, size**2)

    def after(self, densities: np.ndarray) -> np.ndarray:
        """The images of states (..., D, D)."""
        return (densities.reshape(-1, self.flag.size) @ self.superoperator.T).reshape(densities.shape)

    def flag_chance(self, densities: np.ndarray) -> np.ndarray:
        """(...,) for states (..., D, D)."""
        return np.einsum("ij,...ji->...", self.flag, densities).real.clip(0, 1)

    def beside(self, bath_qubits: int) -> "Channel":
        """The same on a system with a bath, which it leaves alone."""
        idle = np.eye(2**bath_qubits)
        return Channel(np.kron(idle, self.kraus), np.kron(idle, self.flag))

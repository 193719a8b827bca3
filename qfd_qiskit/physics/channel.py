"""A quantum channel with a classical flag. It is all that a simulator's engine needs to know about a correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Channel:
    """ρ ↦ Σ K ρ K†, summed over all outcomes. A flag is raised with probability Tr(flag · ρ), for the input state ρ."""

    kraus: np.ndarray  # (rank, D, D)
    flag: np.ndarray  # (D, D)

    @cached_property
    def superoperator(self) -> np.ndarray:
        """(D², D²), acting on a density matrix flattened row by row."""
        size = len(self.flag)
        products = np.tensordot(self.kraus, self.kraus.conj(), (0, 0))
        return products.transpose(0, 2, 1, 3).reshape(size**2, size**2)

    def apply(self, densities: np.ndarray) -> np.ndarray:
        """Apply the channel to density matrices (..., D, D)."""
        return (densities.reshape(-1, self.flag.size) @ self.superoperator.T).reshape(densities.shape)

    def flag_probability(self, densities: np.ndarray) -> np.ndarray:
        """The probability (...,) that a flag is raised, for density matrices (..., D, D)."""
        return np.einsum("ij,...ji->...", self.flag, densities).real.clip(0, 1)

    def with_bath(self, bath_qubits: int) -> "Channel":
        """This channel on the system, tensored with the identity on a bath."""
        identity = np.eye(2**bath_qubits)
        return Channel(np.kron(identity, self.kraus), np.kron(identity, self.flag))

"""A tensor product of qubits and qudits, and its embedding in a register of qubits."""

from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod

import numpy as np

PAULI = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}
BLOCH = np.array([PAULI[axis] for axis in "XYZ"])


def dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def traceless(matrices: np.ndarray) -> np.ndarray:
    size = matrices.shape[-1]
    return matrices - np.einsum("...ii->...", matrices)[..., None, None] * np.eye(size) / size


def tensor(factors: list[np.ndarray]) -> np.ndarray:
    """The Kronecker product of one factor per site, given site 0 first. Site 0 is rightmost, as in Qiskit."""
    return reduce(np.kron, reversed(factors))


def qubits_for(levels: int) -> int:
    return (levels - 1).bit_length()


def outcome_bits(width: int) -> np.ndarray:
    """(2**width, width): the bit of each qubit in each outcome."""
    return (np.arange(2**width)[:, None] >> np.arange(width)) & 1


def complete_unitary(columns: np.ndarray) -> np.ndarray:
    """A unitary whose first columns are the given orthonormal columns."""
    unitary = np.linalg.qr(columns.astype(complex), mode="complete")[0]
    unitary[:, : columns.shape[1]] = columns
    return unitary


@dataclass(frozen=True)
class Space:
    """Sites with the given numbers of levels, site 0 first. Each site is embedded in qubits of its own."""

    levels: tuple[int, ...]
    is_wide: bool = False  # its operators are sums of Pauli strings, and never matrices

    @property
    def sites(self) -> int:
        return len(self.levels)

    @property
    def dimension(self) -> int:
        return prod(self.levels)

    @property
    def qubits(self) -> int:
        return sum(map(qubits_for, self.levels))

    @property
    def all_qubits(self) -> bool:
        return set(self.levels) == {2}

    @cached_property
    def indices(self) -> np.ndarray:
        """The register's index for each basis state of this space. The register's other states are leakage."""
        used = [np.arange(2 ** qubits_for(levels)) < levels for levels in self.levels]
        return np.flatnonzero(tensor(used))

    def with_bath(self, qubits: int) -> "Space":
        return Space(self.levels + (2,) * qubits)

    def on_site(self, operator: np.ndarray, site: int) -> np.ndarray:
        return tensor([operator if index == site else np.eye(levels) for index, levels in enumerate(self.levels)])

    def embed(self, operator: np.ndarray, elsewhere: float = 0.0) -> np.ndarray:
        """Embed an operator in the register, acting as ``elsewhere`` times the identity on the leakage states."""
        if self.dimension == 2**self.qubits:
            return operator
        full = elsewhere * np.eye(2**self.qubits, dtype=complex)
        full[np.ix_(self.indices, self.indices)] = operator
        return full

    def embed_columns(self, columns: np.ndarray) -> np.ndarray:
        full = np.zeros((2**self.qubits, columns.shape[1]), dtype=complex)
        full[self.indices] = columns
        return full

    def __str__(self) -> str:
        if self.is_wide:
            return f"{self.sites} qubits"
        if self.all_qubits:
            noun = "qubits" if self.sites > 1 else "qubit"
            return f"{self.sites} {noun} (dimension {self.dimension})"
        return f"levels {list(self.levels)} (dimension {self.dimension})"

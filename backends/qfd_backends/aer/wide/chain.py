"""Measuring a matrix product state in the canonical form in which Aer saves it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qfd_qiskit.compiling import compiled

# Each site's matrices Γ for the bits 0 and 1, and the Schmidt coefficients λ of each bond.
SavedChain = tuple[list[tuple[np.ndarray, np.ndarray]], list[np.ndarray]]


class Chain(NamedTuple):
    """The tensors Γλ, which are right isometries, padded to one bond dimension χ."""

    tensors: np.ndarray  # (sites, 2, χ, χ) by bit, right bond and left bond
    bonds: np.ndarray  # (sites + 1,) the dimensions
    weights: np.ndarray  # (sites, χ) λ² of the bond to the left of each site

    @classmethod
    def of(cls, saved: SavedChain) -> "Chain":
        matrices, schmidt = saved
        bonds = np.array([1, *map(len, schmidt), 1])
        size = bonds.max()
        tensors = np.zeros((len(matrices), 2, size, size), complex)
        coefficients = np.zeros((len(bonds), size))
        coefficients[[0, -1], 0] = 1
        for site, (zero, one) in enumerate(matrices):
            left, right = zero.shape
            tensors[site, 0, :right, :left] = zero.T
            tensors[site, 1, :right, :left] = one.T
        for bond, values in enumerate(schmidt, 1):
            coefficients[bond, : len(values)] = values
        tensors *= coefficients[1:, None, :, None]
        return cls(tensors, bonds, coefficients[:-1] ** 2)

    def rotated(self, unitaries: np.ndarray) -> "Chain":
        """After a gate (sites, 2, 2) on each site."""
        flat = self.tensors.reshape(len(self.tensors), 2, -1)
        return self._replace(tensors=(unitaries @ flat).reshape(self.tensors.shape))

    def fidelity(self, other: "Chain") -> float:
        return abs(self._overlap(other)) ** 2 / abs(self._overlap(self) * other._overlap(other))

    def _overlap(self, other: "Chain") -> complex:
        environment = np.zeros((self.tensors.shape[-1], other.tensors.shape[-1]), complex)
        environment[0, 0] = 1
        for bra, ket in zip(self.tensors.conj(), other.tensors.swapaxes(2, 3), strict=True):
            environment = (bra @ environment @ ket).sum(axis=0)
        return complex(environment[0, 0])


@compiled
def _sample(tensors: np.ndarray, bonds: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(sites, shots) bits, site by site from their conditional probabilities. The shots are the innermost loop."""
    sites, shots = draws.shape
    size = tensors.shape[2]
    bits = np.empty((sites, shots), np.bool_)
    state = np.zeros((2, size, shots))  # real and imaginary parts
    state[0, 0] = 1
    branches = np.empty((2, 2, size, shots))
    norms = np.empty((2, shots))
    for site in range(sites):
        norms[:] = 0
        for bit in range(2):
            for right in range(bonds[site + 1]):
                real = branches[bit, 0, right]
                imaginary = branches[bit, 1, right]
                real[:] = 0
                imaginary[:] = 0
                for left in range(bonds[site]):
                    entry = tensors[site, bit, right, left]
                    for shot in range(shots):
                        real[shot] += entry.real * state[0, left, shot] - entry.imag * state[1, left, shot]
                        imaginary[shot] += entry.real * state[1, left, shot] + entry.imag * state[0, left, shot]
                for shot in range(shots):
                    norms[bit, shot] += real[shot] ** 2 + imaginary[shot] ** 2
        for shot in range(shots):
            is_one = draws[site, shot] * (norms[0, shot] + norms[1, shot]) >= norms[0, shot]
            bits[site, shot] = is_one
            scale = 1 / np.sqrt(norms[1, shot] if is_one else norms[0, shot])
            norms[0, shot] = 0.0 if is_one else scale
            norms[1, shot] = scale if is_one else 0.0
        for part in range(2):
            for right in range(bonds[site + 1]):
                for shot in range(shots):
                    from_zero = norms[0, shot] * branches[0, part, right, shot]
                    state[part, right, shot] = from_zero + norms[1, shot] * branches[1, part, right, shot]
    return bits


class ChainDistribution:
    """A ``Distribution`` of the bits of a chain, on whose site ``sites[q]`` qubit q is."""

    _SHOTS_AT_ONCE = 256  # keeps the sampler's arrays in the processor's cache

    def __init__(self, chain: Chain, sites: np.ndarray) -> None:
        self._chain = chain
        self._sites = sites

    def sample(self, generator: np.random.Generator, shots: int) -> np.ndarray:
        sizes = np.diff([*range(0, shots, self._SHOTS_AT_ONCE), shots])
        draws = (generator.random((len(self._sites), size)) for size in sizes)
        bits = np.hstack([_sample(self._chain.tensors, self._chain.bonds, chunk) for chunk in draws])
        return bits[self._sites].T

    def means(self, supports: sparse.csr_array, values: np.ndarray) -> np.ndarray:
        """All checks advance together, each from its first site to its last."""
        tensors, _, weights = self._chain
        order = np.argsort(self._sites)
        members = supports.toarray().astype(bool)[:, order]
        first = members.argmax(axis=1)
        last = members.shape[1] - 1 - members[:, ::-1].argmax(axis=1)
        environments = (weights[first, :, None] * np.eye(weights.shape[1])).astype(complex)
        for distance in range((last - first).max() + 1):
            active = np.flatnonzero(first + distance <= last)
            sites = first[active] + distance
            factors = np.where(members[active, sites, None], values[order[sites]], 1.0)
            by_bit = tensors[sites] @ environments[active, None] @ tensors[sites].conj().swapaxes(2, 3)
            environments[active] = np.einsum("cb,cbij->cij", factors, by_bit)
        return np.asarray(np.einsum("cii->c", environments).real)

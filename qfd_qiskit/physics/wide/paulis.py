"""Pauli strings as pairs of bit masks, and sums of them. Every cost is proportional to the number of terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.pauli_grouping import Axes

_POWERS_OF_I = (1, 1j, -1, -1j)
_CANCELLATION = 1e-13  # of the largest coefficient; smaller ones are rounding error


def set_bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class Pauli(NamedTuple):
    """A Hermitian Pauli string. Qubit q has X if only bit q of ``x`` is set, Z if only that of ``z``, and Y if both."""

    x: int = 0
    z: int = 0

    @classmethod
    def from_axes(cls, axes: Mapping[int, str]) -> Pauli:
        x = sum(1 << qubit for qubit, axis in axes.items() if axis in "XY")
        z = sum(1 << qubit for qubit, axis in axes.items() if axis in "YZ")
        return cls(x, z)

    @property
    def qubits(self) -> list[int]:
        return list(set_bits(self.x | self.z))

    @property
    def axes(self) -> Axes:
        return {qubit: "IXZY"[(self.x >> qubit & 1) + 2 * (self.z >> qubit & 1)] for qubit in self.qubits}

    def commutes(self, other: Pauli) -> bool:
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2 == 0

    def times(self, other: Pauli) -> tuple[complex, Pauli]:
        """The product, as a phase and a string."""
        product = Pauli(self.x ^ other.x, self.z ^ other.z)
        y_counts = (self.x & self.z).bit_count() + (other.x & other.z).bit_count() - (product.x & product.z).bit_count()
        exchanges = (self.z & other.x).bit_count()
        return _POWERS_OF_I[(y_counts + 2 * exchanges) % 4], product

    def __str__(self) -> str:
        return " ".join(f"{axis}{qubit}" for qubit, axis in self.axes.items()) or "I"


IDENTITY = Pauli()


class PauliSum:
    """Σ c·P. It has the part of a matrix's interface that expressions use, and is never changed in place."""

    __array_ufunc__ = None  # so that a NumPy number as a factor defers to __rmul__
    shape = (2, 2)  # square, which is all that expressions ask
    size = 4

    def __init__(self, terms: dict[Pauli, complex] | None = None) -> None:
        self.terms = terms or {}

    @classmethod
    def of(cls, terms: Iterable[tuple[Pauli, complex]]) -> PauliSum:
        """Add up terms, of which several may have the same string."""
        sums: dict[Pauli, complex] = defaultdict(int)
        for pauli, coefficient in terms:
            sums[pauli] += coefficient
        return cls(dict(sums))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PauliSum) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __add__(self, other: PauliSum) -> PauliSum:
        terms = self.terms.copy()
        for pauli, coefficient in other.terms.items():
            terms[pauli] = terms.get(pauli, 0) + coefficient
        return PauliSum(terms)

    def __radd__(self, zero: int) -> PauliSum:
        return self

    def __rmul__(self, factor: complex) -> PauliSum:
        if not factor:
            return PauliSum()
        return PauliSum({pauli: factor * coefficient for pauli, coefficient in self.terms.items()})

    def __matmul__(self, other: PauliSum) -> PauliSum:
        _check_product_count(len(self.terms) * len(other.terms))
        return PauliSum.of(_product(left, right) for left in self.terms.items() for right in other.terms.items())

    def any(self) -> bool:
        return any(self.terms.values())

    def adjoint(self) -> PauliSum:
        return PauliSum({pauli: coefficient.conjugate() for pauli, coefficient in self.terms.items()})

    @property
    def largest(self) -> float:
        """The largest magnitude of a coefficient."""
        return max(map(abs, self.terms.values()), default=0.0)

    @property
    def norm(self) -> float:
        """The Frobenius norm, in units of the identity's."""
        return float(np.linalg.norm(list(self.terms.values())))

    @property
    def offset(self) -> float:
        """The coefficient of the identity."""
        return self.terms.get(IDENTITY, 0.0).real

    @property
    def is_diagonal(self) -> bool:
        return not any(pauli.x for pauli in self.terms)

    def traceless(self) -> PauliSum:
        """Without the identity, and without the terms that have cancelled."""
        terms = {pauli: coefficient for pauli, coefficient in self.terms.items() if pauli != IDENTITY}
        smallest = _CANCELLATION * PauliSum(terms).largest
        return PauliSum({pauli: coefficient for pauli, coefficient in terms.items() if abs(coefficient) > smallest})

    def commutator(self, other: PauliSum) -> PauliSum:
        """[self, other], from those pairs of terms alone that could anticommute."""
        with_x: dict[int, list[Pauli]] = defaultdict(list)
        with_z: dict[int, list[Pauli]] = defaultdict(list)
        for pauli in other.terms:
            for qubit in set_bits(pauli.x):
                with_x[qubit].append(pauli)
            for qubit in set_bits(pauli.z):
                with_z[qubit].append(pauli)
        products = []
        for left in self.terms.items():
            pauli, _ = left
            candidates = [found for qubit in set_bits(pauli.x) for found in with_z[qubit]]
            candidates += [found for qubit in set_bits(pauli.z) for found in with_x[qubit]]
            partners = [found for found in dict.fromkeys(candidates) if not pauli.commutes(found)]
            products += [_product(left, (found, 2 * other.terms[found])) for found in partners]
            _check_product_count(len(products))
        return PauliSum.of(products).traceless()


def _product(left: tuple[Pauli, complex], right: tuple[Pauli, complex]) -> tuple[Pauli, complex]:
    phase, pauli = left[0].times(right[0])
    return pauli, phase * left[1] * right[1]


def _check_product_count(count: int) -> None:
    if count > limits.PAULI_PRODUCTS:
        raise InputError(f"needs more than the limit of {limits.PAULI_PRODUCTS:,} products of Pauli strings")


def incidence(masks: Sequence[int], qubits: int) -> sparse.csr_array:
    """(masks, qubits) with a 1 for each set bit."""
    columns = [list(set_bits(mask)) for mask in masks]
    starts = np.cumsum([0, *map(len, columns)])
    indices = np.array([column for row in columns for column in row], dtype=np.int64)
    return sparse.csr_array((np.ones(len(indices), np.int64), indices, starts), shape=(len(masks), qubits))


def anticommuting(rows: Sequence[Pauli], columns: Sequence[Pauli], qubits: int) -> sparse.csr_array:
    """(rows, columns) with a 1 for each pair that anticommutes."""
    left = incidence([pauli.x | pauli.z << qubits for pauli in rows], 2 * qubits)
    right = incidence([pauli.z | pauli.x << qubits for pauli in columns], 2 * qubits)
    overlaps = sparse.csr_array(left @ right.T)
    overlaps.data %= 2
    overlaps.eliminate_zeros()
    return overlaps


def coefficient_matrix(operators: Sequence[PauliSum], terms: Sequence[Pauli]) -> sparse.csr_array:
    """(operators, terms) complex coefficients."""
    index = {pauli: position for position, pauli in enumerate(terms)}
    starts = np.cumsum([0, *(len(operator.terms) for operator in operators)])
    indices = np.array([index[pauli] for operator in operators for pauli in operator.terms], dtype=np.int64)
    values = np.array([value for operator in operators for value in operator.terms.values()], dtype=complex)
    return sparse.csr_array((values, indices, starts), shape=(len(operators), len(terms)))


def terms_of(operators: Iterable[PauliSum]) -> list[Pauli]:
    """The strings that occur in any of the operators, in the order of their qubits."""
    strings = {pauli for operator in operators for pauli in operator.terms}
    return sorted(strings, key=lambda pauli: list(pauli.axes.items()))

"""The extreme eigenvalues of a sum of Pauli strings: exact where that is cheap, and otherwise bounds or estimates."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from qfd_qiskit.physics.wide.paulis import Pauli, PauliSum

Terms = tuple[tuple[Pauli, float], ...]

_MAX_TABLE_QUBITS = 24  # of one table in the elimination
_MAX_ADDITIONS = 1e9  # in all of its tables
_MAX_SPARSE_QUBITS = 18
_MAX_SPARSE_ENTRIES = 6e6
_ASCENT_STARTS = 4
_ASCENT_STEPS = 40
_ENTANGLED_FACTOR = 4 / np.pi  # by which the ground energy of a long XY chain exceeds that of any product state


class Extremes(NamedTuple):
    """The lowest and the highest eigenvalue, or bounds that lie outside them."""

    lowest: float
    highest: float
    lowest_is_exact: bool
    highest_is_exact: bool


def extremes(operator: PauliSum) -> Extremes:
    """Of a traceless Hermitian operator."""
    return _extremes(tuple((pauli, coefficient.real) for pauli, coefficient in operator.terms.items()))


@lru_cache(maxsize=8)  # an experiment is rebuilt whenever a key changes
def _extremes(terms: Terms) -> Extremes:
    coefficients = np.array([coefficient for _, coefficient in terms])
    bound = float(np.abs(coefficients).sum())
    if any(pauli.x for pauli, _ in terms):
        return _by_lanczos(terms) or Extremes(-bound, bound, False, False)
    # If all coefficients have one sign, |0…0⟩ attains that bound.
    bounds = Extremes(-bound, bound, bool(coefficients.max() < 0), bool(coefficients.min() > 0))
    order = _elimination_order(terms)
    if order is None:
        return bounds
    lowest = -bound if bounds.lowest_is_exact else _diagonal_minimum(terms, order)
    negated = tuple((pauli, -coefficient) for pauli, coefficient in terms)
    highest = bound if bounds.highest_is_exact else -_diagonal_minimum(negated, order)
    return Extremes(lowest, highest, True, True)


def _elimination_order(terms: Terms) -> list[int] | None:
    """The qubits, each time the one with the fewest neighbours. None if the tables would be too large."""
    neighbours: dict[int, set[int]] = {}
    for pauli, _ in terms:
        qubits = pauli.qubits
        for qubit in qubits:
            neighbours.setdefault(qubit, set()).update(qubits)
    order = []
    additions = 0
    while neighbours:
        qubit = min(neighbours, key=lambda candidate: len(neighbours[candidate]))
        joined = neighbours.pop(qubit)
        additions += len(joined) * 2 ** len(joined)
        if len(joined) > _MAX_TABLE_QUBITS or additions > _MAX_ADDITIONS:
            return None
        joined.remove(qubit)
        for other in joined:
            neighbours[other] = (neighbours[other] | joined) - {qubit}
        order.append(qubit)
    return order


def _parity_signs(indices: np.ndarray, mask: int) -> np.ndarray:
    return 1.0 - 2 * (np.bitwise_count(indices & mask) % 2)


def _diagonal_minimum(terms: Terms, order: list[int]) -> float:
    """Variable elimination: add the tables that contain a qubit, and minimise their sum over that qubit's bit."""
    position = {qubit: index for index, qubit in enumerate(order)}
    buckets: list[list[tuple[list[int], np.ndarray]]] = [[] for _ in order]  # tables, with the positions of their axes
    for pauli, coefficient in terms:
        axes = sorted(position[qubit] for qubit in pauli.qubits)
        size = 2 ** len(axes)
        buckets[axes[0]].append((axes, coefficient * _parity_signs(np.arange(size), size - 1)))
    minimum = 0.0
    for bucket in buckets:
        joined = sorted({axis for axes, _ in bucket for axis in axes})
        total = np.zeros(())
        for axes, table in sorted(bucket, key=lambda entry: len(entry[0])):
            total = total + table.reshape([2 if axis in axes else 1 for axis in joined])
        bucket.clear()
        if len(joined) > 1:
            buckets[joined[1]].append((joined[1:], total.min(axis=0)))
        else:
            minimum += float(total.min())
    return minimum


def _by_lanczos(terms: Terms) -> Extremes | None:
    qubits = max(2, *((pauli.x | pauli.z).bit_length() for pauli, _ in terms))
    flips = sorted({pauli.x for pauli, _ in terms})
    if qubits > _MAX_SPARSE_QUBITS or max(len(flips), len(terms) // 10) * 2**qubits > _MAX_SPARSE_ENTRIES:
        return None
    indices = np.arange(2**qubits)
    entries = np.zeros((len(indices), len(flips)), complex)
    for pauli, coefficient in terms:
        phase = (-1j) ** (pauli.x & pauli.z).bit_count()
        entries[:, flips.index(pauli.x)] += coefficient * phase * _parity_signs(indices, pauli.z)
    values = entries.ravel() if entries.imag.any() else entries.real.ravel()
    columns = (indices[:, None] ^ np.array(flips)).ravel()
    matrix = sparse.csr_array((values, columns, np.arange(len(indices) + 1) * len(flips)))
    start = np.random.default_rng(0).standard_normal(len(indices))
    lowest, highest = (
        float(eigsh(matrix, 1, which=end, v0=start, tol=1e-9, return_eigenvectors=False)[0].real)
        for end in ("SA", "LA")
    )
    return Extremes(lowest, highest, True, True)


def estimated_norm(operator: PauliSum, entangled: bool = True) -> float:
    """Estimate the spectral norm of a traceless Hermitian operator, from its largest |mean| over product states.

    Unless ``entangled`` states count too, it is that mean itself.
    """
    strings = [pauli.axes for pauli in operator.terms]
    sites = {qubit: site for site, qubit in enumerate(sorted({qubit for axes in strings for qubit in axes}))}
    padding = 3 * len(sites)  # the index of a component that is always 1
    components = np.full((len(strings), max(map(len, strings))), padding)
    for row, axes in zip(components, strings, strict=True):
        row[: len(axes)] = [3 * sites[qubit] + "XYZ".index(axis) for qubit, axis in axes.items()]
    signs = np.tile([1, -1], _ASCENT_STARTS)
    coefficients = np.outer(np.real(list(operator.terms.values())), signs)
    gather = sparse.csr_array((np.ones(components.size), (components.ravel(), np.arange(components.size))))[:padding]
    gather.resize(padding, components.size)
    vectors = np.random.default_rng(0).standard_normal((len(sites), 3, len(signs)))
    for _ in range(_ASCENT_STEPS):
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        factors = np.vstack([vectors.reshape(padding, -1), np.ones(len(signs))])[components]
        terms = coefficients * factors.prod(axis=1)
        slopes = terms[:, None] / np.where(factors, factors, 1)
        fields = (gather @ slopes.reshape(components.size, -1)).reshape(vectors.shape)
        vectors = 1.1 * vectors + fields / (np.linalg.norm(fields, axis=1, keepdims=True) + 1e-300)
    from_below = max(float(terms.sum(axis=0).max()), operator.norm)
    if not entangled:
        return from_below
    return min(_ENTANGLED_FACTOR * from_below, float(np.abs(coefficients[:, 0]).sum()))

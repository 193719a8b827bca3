"""A plant's equation of motion as a sparse real matrix, dx/dt = (constant + Σ_k u_k·term_k)·x.

The coefficients u_k are the control inputs, followed by the real and then the imaginary parts of the drift's
coefficients.

For a closed plant, x is a column of the factor A in ρ = AA†, with the real parts before the imaginary parts. For a
mixed plant, x is Re ρ + Im ρ in row-major order, which determines the Hermitian matrix ρ.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import dagger, traceless


class SparseGenerator(NamedTuple):
    """The generator in compressed sparse row (CSR) form. All terms share one sparsity pattern."""

    row_starts: np.ndarray  # (n + 1,) the index of each row's first nonzero
    columns: np.ndarray  # the column of each nonzero
    constant: np.ndarray  # the constant part of each nonzero
    term: np.ndarray  # for each entry of the terms: the index k of its term,
    nonzero: np.ndarray  # the nonzero that it adds to,
    value: np.ndarray  # and its value


class CsrMatrix(NamedTuple):
    """A matrix in compressed sparse row form, as plain arrays that Numba accepts."""

    row_starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class _Entries(NamedTuple):
    """Where components of a Hamiltonian enter the generator. Each field has one value per entry."""

    rows: np.ndarray
    columns: np.ndarray
    signs: np.ndarray
    sources: np.ndarray  # the index of the component, among those that were given


def _real_components(matrices: np.ndarray) -> np.ndarray:
    """The real and then the imaginary entries (..., 2·D²) of the traceless part. The trace only adds a phase."""
    flat = traceless(matrices).reshape(*matrices.shape[:-2], -1)
    return np.concatenate([flat.real, flat.imag], axis=-1)


def _concatenated(first: _Entries, second: _Entries) -> _Entries:
    """Flat arrays of both sets of entries. The fields of each set are broadcast to one shape."""
    fields = zip(np.broadcast_arrays(*first), np.broadcast_arrays(*second), strict=True)
    return _Entries(*(np.concatenate(pair, axis=None) for pair in fields))


def _hamiltonian_entries(sources: np.ndarray, size: int, mixed: bool) -> _Entries:
    """The entries for the given components, which are numbered as in ``_real_components``."""
    imaginary = sources >= size**2
    i, j = np.divmod(sources % size**2, size)
    indices = np.arange(len(sources))
    if not mixed:  # −iH is [[Im H, Re H], [−Re H, Im H]]
        upper = _Entries(i, np.where(imaginary, j, j + size), np.ones(len(sources)), indices)
        lower = _Entries(i + size, np.where(imaginary, j + size, j), np.where(imaginary, 1, -1), indices)
        return _concatenated(upper, lower)
    # −i[H, ρ] is [Im H, x] − [Re H, xᵀ].
    i = i[:, None]
    j = j[:, None]
    imaginary = imaginary[:, None]
    k = np.arange(size)
    sign = np.where(imaginary, 1, -1)
    left = _Entries(i * size + k, np.where(imaginary, j * size + k, k * size + j), sign, indices[:, None])
    right = _Entries(k * size + j, np.where(imaginary, k * size + i, i * size + k), -sign, indices[:, None])
    return _concatenated(left, right)


def _real_superoperator(superoperator: np.ndarray | sparse.sparray, size: int) -> sparse.csr_array:
    """The real matrix by which a superoperator acts on x."""
    matrix = sparse.csr_array(superoperator)
    transposed = np.arange(size**2).reshape(size, size).T.ravel()
    real = sparse.csr_array(matrix.real + matrix.imag[:, transposed])
    real.eliminate_zeros()
    return real


def _dissipator(plant: Plant) -> sparse.coo_array:
    """The Lindblad dissipator as a real matrix that acts on x."""
    size = plant.space.dimension
    if not plant.is_open:
        return sparse.coo_array((size**2, size**2))
    identity = sparse.eye_array(size)
    jumps = sum(sparse.kron(jump, jump.conj(), format="csr") for jump in plant.jumps)
    dissipator = jumps - sparse.kron(plant.decay, identity) - sparse.kron(identity, plant.decay.T)
    return sparse.coo_array(_real_superoperator(dissipator, size))


def build_generator(plant: Plant) -> SparseGenerator:
    """Build the plant's generator from its drift, controls and jump operators."""
    dimension = plant.space.dimension
    drift = plant.drift
    size = dimension**2 if plant.is_mixed else 2 * dimension
    varying = np.concatenate([drift.operators, 1j * drift.operators])
    varying = (varying + dagger(varying)) / 2  # the anti-Hermitian parts cancel in the sum
    components = _real_components(np.concatenate([drift.constant[None], plant.controls, varying]))
    needed = np.flatnonzero(components.any(axis=0))
    rows, columns, signs, sources = _hamiltonian_entries(needed, dimension, plant.is_mixed)
    dissipator = _dissipator(plant)
    flat = np.concatenate([rows * size + columns, dissipator.row.astype(np.int64) * size + dissipator.col])
    used, nonzero_indices = np.unique(flat, return_inverse=True)
    scatter = sparse.csr_array(
        (signs, (nonzero_indices[: len(rows)], sources)), shape=(len(used), len(needed)), dtype=float
    )
    constant = scatter @ components[0, needed] + np.bincount(nonzero_indices[len(rows) :], dissipator.data, len(used))
    entries = sparse.coo_array(scatter @ sparse.csr_array(components[1:, needed].T))
    return SparseGenerator(
        row_starts=np.searchsorted(used, size * np.arange(size + 1)),
        columns=used % size,
        constant=constant,
        term=entries.col.astype(np.int64),
        nonzero=entries.row.astype(np.int64),
        value=entries.data,
    )


def channel_matrix(channel: Channel | None) -> CsrMatrix:
    """The real matrix by which a channel acts on x; an empty matrix if there is no channel."""
    matrix = _real_superoperator(channel.superoperator, len(channel.flag)) if channel else sparse.csr_array((1, 1))
    return CsrMatrix(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)

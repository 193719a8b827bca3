"""A plant's equation of motion as a sparse real matrix, dx/dt = (constant + Σ_k u_k·term_k)·x.

The u_k are the inputs, and then the real and the imaginary parts of the drift's coefficients.

For a closed plant x is a column of the state's factor, real parts and then imaginary ones. For a mixed one it is
Re ρ + Im ρ row by row, which loses nothing of a Hermitian matrix.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import dagger


class Pattern(NamedTuple):
    """The matrix's nonzero places by row, and what stands in them."""

    starts: np.ndarray  # (n + 1,) of each row's places
    columns: np.ndarray
    constant: np.ndarray
    term: np.ndarray  # for each further entry: whose it is,
    place: np.ndarray  # where,
    value: np.ndarray  # and how much


class Rows(NamedTuple):
    """A sparse matrix, row by row."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def _parts(matrices: np.ndarray) -> np.ndarray:
    """(..., 2·D²): real parts and then imaginary ones, without the trace, which is only a phase."""
    size = matrices.shape[-1]
    flat = (matrices - np.einsum("...ii->...", matrices)[..., None, None] * np.eye(size) / size).reshape(
        *matrices.shape[:-2], -1
    )
    return np.concatenate([flat.real, flat.imag], axis=-1)


def _coherent(sources: np.ndarray, size: int, mixed: bool) -> list[tuple[np.ndarray, ...]]:
    """Rows, columns, signs and sources: where each of those parts of a Hamiltonian stands in the matrix."""
    imaginary, (i, j) = sources >= size**2, np.divmod(sources % size**2, size)
    if not mixed:  # −iH is [[Im H, Re H], [−Re H, Im H]]
        halves = [
            (i, j + size * ~imaginary, np.ones(len(i))),
            (i + size, j + size * imaginary, np.where(imaginary, 1, -1)),
        ]
        return [(*each, np.arange(len(i))) for each in halves]
    # −i[H, ρ] is [Im H, x] − [Re H, xᵀ].
    i, j, imaginary, k = i[:, None], j[:, None], imaginary[:, None], np.arange(size)
    sign = np.where(imaginary, 1, -1)
    sides = [
        (i * size + k, np.where(imaginary, j * size + k, k * size + j), sign),
        (k * size + j, np.where(imaginary, k * size + i, i * size + k), -sign),
    ]
    return [tuple(each.ravel() for each in np.broadcast_arrays(*side, np.arange(len(i))[:, None])) for side in sides]


def _real(superoperator: Any, size: int) -> sparse.csr_array:
    """What a map of density matrices does to x."""
    whole = sparse.csr_array(superoperator)
    real = sparse.csr_array(whole.real + whole.imag[:, np.arange(size**2).reshape(size, size).T.ravel()])
    real.eliminate_zeros()
    return real


def _dissipator(plant: Plant) -> sparse.coo_array:
    size = plant.space.dimension
    if not plant.is_open:
        return sparse.coo_array((size**2, size**2))
    unit = sparse.eye_array(size)
    whole = sum(sparse.kron(jump, jump.conj(), format="csr") for jump in plant.jumps)
    return sparse.coo_array(_real(whole - sparse.kron(plant.decay, unit) - sparse.kron(unit, plant.decay.T), size))


def pattern_of(plant: Plant) -> Pattern:
    dimension, drift = plant.space.dimension, plant.drift
    size = dimension**2 if plant.is_mixed else 2 * dimension
    varying = np.concatenate([drift.operators, 1j * drift.operators])
    varying = (varying + dagger(varying)) / 2  # the rest cancels in the sum, which is Hermitian
    parts = _parts(np.concatenate([drift.constant[None], plant.controls, varying]))
    needed = np.flatnonzero(parts.any(axis=0))
    rows, columns, signs, sources = map(np.concatenate, zip(*_coherent(needed, dimension, plant.is_mixed), strict=True))
    loss = _dissipator(plant)
    flat = np.concatenate([rows * size + columns, loss.row.astype(np.int64) * size + loss.col])
    used, places = np.unique(flat, return_inverse=True)
    spread = sparse.csr_array((signs, (places[: len(rows)], sources)), shape=(len(used), len(needed)), dtype=float)
    constant = spread @ parts[0, needed] + np.bincount(places[len(rows) :], loss.data, len(used))
    entries = sparse.coo_array(spread @ sparse.csr_array(parts[1:, needed].T))
    starts, term, place = np.searchsorted(used, size * np.arange(size + 1)), entries.col, entries.row
    return Pattern(starts, used % size, constant, term.astype(np.int64), place.astype(np.int64), entries.data)


def rows_of(channel: Channel | None) -> Rows:
    matrix = _real(channel.superoperator, len(channel.flag)) if channel else sparse.csr_array((1, 1))
    return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)

"""A plant's equation of motion as a sparse real matrix, dx/dt = (drift + Σ_k u_k·control_k)·x.

For a closed plant x is a column of the state's factor, real parts and then imaginary ones. For a mixed one it is
Re ρ + Im ρ row by row, which loses nothing of a Hermitian matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qfd_qiskit.physics.plant import Plant


class Pattern(NamedTuple):
    """The matrix's nonzero places by row, and what each control adds to them."""

    starts: np.ndarray  # (n + 1,) of each row's places
    columns: np.ndarray
    control: np.ndarray  # for each entry: whose it is,
    place: np.ndarray  # where,
    value: np.ndarray  # and how much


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


def _dissipator(plant: Plant) -> sparse.coo_array:
    size = plant.space.dimension
    if not plant.is_open:
        return sparse.coo_array((size**2, size**2))
    unit = sparse.eye_array(size)
    whole = sum(sparse.kron(jump, jump.conj(), format="csr") for jump in plant.jumps)
    whole = sparse.csr_array(whole - sparse.kron(plant.decay, unit) - sparse.kron(unit, plant.decay.T))
    real = sparse.coo_array(whole.real + whole.imag[:, np.arange(size**2).reshape(size, size).T.ravel()])
    real.eliminate_zeros()
    return real


class Generator:
    def __init__(self, plant: Plant) -> None:
        size, drift = plant.space.dimension, plant.drift
        self.size = size**2 if plant.is_mixed else 2 * size
        controls = _parts(plant.controls)
        drifts = _parts(
            np.concatenate([drift.constant[None], drift.operators, 1j * drift.operators])
        )  # any coefficient
        self._sources = np.flatnonzero(controls.any(axis=0) | drifts.any(axis=0))
        rows, columns, signs, sources = map(
            np.concatenate, zip(*_coherent(self._sources, size, plant.is_mixed), strict=True)
        )
        loss = _dissipator(plant)
        flat = np.concatenate([rows * self.size + columns, loss.row.astype(np.int64) * self.size + loss.col])
        used, places = np.unique(flat, return_inverse=True)
        self._spread = sparse.csr_array(
            (signs, (places[: len(rows)], sources)), shape=(len(used), len(self._sources)), dtype=float
        )
        self._loss = np.bincount(places[len(rows) :], loss.data, len(used))
        entries = sparse.coo_array(self._spread @ sparse.csr_array(controls[:, self._sources].T))
        indices = (
            np.searchsorted(used, self.size * np.arange(self.size + 1)),
            used % self.size,
            entries.col,
            entries.row,
        )
        self.pattern = Pattern(*(each.astype(np.int64) for each in indices), entries.data)  # type: ignore[call-arg]

    def drifts(self, hamiltonians: np.ndarray) -> np.ndarray:
        """(pieces, places): the matrix with no input, under each of the Hamiltonians (pieces, D, D)."""
        return np.ascontiguousarray((self._spread @ _parts(hamiltonians)[:, self._sources].T).T + self._loss)

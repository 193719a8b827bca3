"""Records whose arrays all have the loops on their first axis, and random draws that follow a loop wherever it goes."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self
from zlib import crc32

import numpy as np
from scipy.special import ndtri

from qfd_qiskit.controllers.base import hashed


@dataclass
class Rows:
    """``record[rows]`` takes some loops' part of every field, and ``record[rows] = other`` puts it back."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{name: value[rows] for name, value in vars(self).items()})

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name, value in vars(self).items():
            value[rows] = getattr(other, name)

    def arrays(self, prefix: str) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for name, value in vars(self).items():
            found |= value.arrays(f"{prefix}.{name}") if isinstance(value, Rows) else {f"{prefix}.{name}": value}
        return found


@dataclass(frozen=True)
class Draws:
    """One step's random numbers. They depend on a loop's key, the step and their purpose, and on nothing else."""

    keys: np.ndarray
    step: int

    def __getitem__(self, rows: Any) -> "Draws":
        return Draws(self.keys[rows], self.step)

    def uniform(self, purpose: str, *shape: int) -> np.ndarray:
        """(loops, *shape) from (0, 1)."""
        keys = self.keys ^ np.uint64(crc32(purpose.encode()) << 32)
        draws = (hashed(keys, self.step, int(np.prod(shape))).T + 1) / 2
        return draws.clip(1e-12).reshape(len(keys), *shape)

    def normal(self, purpose: str, *shape: int) -> np.ndarray:
        return ndtri(self.uniform(purpose, *shape))


def transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """The diagonals, as a view that can be written."""
    return np.einsum("...ii->...i", matrices)


def shares(scores: np.ndarray) -> np.ndarray:
    """Probabilities along the last axis, from their logarithms up to a constant."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)

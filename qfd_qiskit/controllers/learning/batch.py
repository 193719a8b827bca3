"""Records, random numbers and linear algebra for a batch of independent loops, which are the first axis."""

from dataclasses import dataclass, replace
from typing import Any, Self
from zlib import crc32

import numpy as np
from scipy.special import ndtri

from qfd_qiskit.controllers.base import hash_uniform


@dataclass
class Batch:
    """A record of arrays and of other such records.

    ``record[rows]`` selects those loops in every field, and ``record[rows] = other`` writes them back.
    """

    def __len__(self) -> int:
        first_field = next(iter(vars(self).values()))
        return len(first_field)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{name: value[rows] for name, value in vars(self).items()})

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name, value in vars(self).items():
            value[rows] = vars(other)[name]

    def copy(self) -> Self:
        return self[np.arange(len(self))]

    def where(self, condition: np.ndarray, other: Self) -> Self:
        """This record for the loops that meet the condition (B,), and the other one for the rest."""
        result = self.copy()
        result[~condition] = other[~condition]
        return result

    def joined(self, *others: Self) -> Self:
        """This record of arrays followed by the others, along the second axis."""
        records = [vars(record) for record in (self, *others)]
        columns = {name: np.concatenate([record[name] for record in records], axis=1) for name in vars(self)}
        return replace(self, **columns)

    def arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Every array, by its dotted path."""
        found: dict[str, np.ndarray] = {}
        for name, value in vars(self).items():
            path = f"{prefix}.{name}"
            if isinstance(value, Batch):
                found |= value.arrays(path)
            else:
                found[path] = value
        return found


@dataclass(frozen=True)
class RandomStreams:
    """One step's random numbers. They depend only on a loop's key, the step and their purpose."""

    keys: np.ndarray
    step: int

    def __getitem__(self, rows: Any) -> "RandomStreams":
        return RandomStreams(self.keys[rows], self.step)

    def uniform(self, purpose: str, *shape: int) -> np.ndarray:
        """(B, *shape) from (0, 1)."""
        keys = self.keys ^ np.uint64(crc32(purpose.encode()) << 32)
        draws = (hash_uniform(keys, self.step, int(np.prod(shape))).T + 1) / 2
        return draws.clip(1e-12).reshape(len(keys), *shape)

    def normal(self, purpose: str, *shape: int) -> np.ndarray:
        """(B, *shape) from the standard normal distribution."""
        return ndtri(self.uniform(purpose, *shape))


def transpose(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """The diagonals, as a writable view."""
    return np.einsum("...ii->...i", matrices)


def propagated_variance(jacobian: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """diag(J Σ Jᵀ): the variance of each linear function (..., R, K) of parameters with the covariance (..., K, K)."""
    return np.asarray(((jacobian @ covariance) * jacobian).sum(axis=-1))

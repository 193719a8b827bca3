"""Sequences of holds with different lengths, which laws request and backends apply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Sequences:
    """P sequences of holds for each of B loops, padded to a common length N.

    ``sequences[b]`` lists the sequences of loop b, each with the shape (length, m), and ``len(sequences)`` is B.

    Attributes:
        inputs: (B, P, N, m) control inputs. Holds beyond a sequence's length are ignored.
        lengths: (B, P) number of holds in each sequence.

    Examples:
        >>> import numpy as np
        >>> import qfd_qiskit as qfd
        >>> sequences = qfd.Sequences(inputs=np.zeros((1, 2, 5, 3)), lengths=np.array([[5, 2]]))
        >>> [holds.shape for holds in sequences[0]]
        [(5, 3), (2, 3)]
    """

    inputs: np.ndarray
    lengths: np.ndarray

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, loop: int) -> list[np.ndarray]:
        return [inputs[:length] for inputs, length in zip(self.inputs[loop], self.lengths[loop], strict=True)]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of ``inputs``, (B, P, N, m)."""
        return self.inputs.shape

    def after(self, first: np.ndarray) -> Sequences:
        """Insert a full-length sequence as the first of each loop.

        Args:
            first: (B, N, m) inputs of the sequence to insert.

        Returns:
            1 + P sequences for each loop.
        """
        lengths = np.concatenate([np.full((len(first), 1), first.shape[1]), self.lengths], axis=1)
        return Sequences(np.concatenate([first[:, None], self.inputs], axis=1), lengths)

"""Sequences of holds of differing lengths, as laws ask for them and backends play them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Sequences:
    """P sequences of holds for each of B loops. ``sequences[b]`` lists loop b's, each of the shape (length, m)."""

    inputs: np.ndarray  # (B, P, N, m); holds past a sequence's length are not played
    lengths: np.ndarray  # (B, P)

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, loop: int) -> list[np.ndarray]:
        return [inputs[:length] for inputs, length in zip(self.inputs[loop], self.lengths[loop], strict=True)]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inputs.shape

    def after(self, first: np.ndarray) -> Sequences:
        """These sequences with a whole one (B, N, m) put before them."""
        lengths = np.concatenate([np.full((len(first), 1), first.shape[1]), self.lengths], axis=1)
        return Sequences(np.concatenate([first[:, None], self.inputs], axis=1), lengths)

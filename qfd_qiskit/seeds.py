"""Every random stream, derived from one master seed."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What a stream is for. Stored runs depend on these numbers."""

    SHOTS = 0
    BOUNDED_ERROR = 1
    CONTROLLER = 2
    WALK = 3
    DETUNING = 4
    READOUT = 5
    FLAGS = 14


@dataclass(frozen=True)
class Seeds:
    """The streams of one batch.

    The batch is made of blocks of ``block_size`` rows, each with streams of its own, so a row's draws do not
    depend on which other blocks run beside it. A run is one block whose rows are its lanes.
    """

    master: int
    block_size: int = 1
    blocks: tuple[int, ...] = (0,)

    @property
    def rows(self) -> int:
        return self.block_size * len(self.blocks)

    def _sequence(self, stream: Stream, block: int, step: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.master, spawn_key=(int(stream), block, step))

    def generators(self, stream: Stream, step: int) -> Iterator[tuple[slice, np.random.Generator]]:
        """Each block's rows with its generator for one job."""
        for index, block in enumerate(self.blocks):
            rows = slice(index * self.block_size, (index + 1) * self.block_size)
            yield rows, np.random.default_rng(self._sequence(stream, block, step))

    def integer(self, stream: Stream, step: int, index: int = 0) -> int:
        """A 62-bit seed for a simulator that runs one block; ``index`` tells apart several in one job."""
        words = self._sequence(stream, self.blocks[0], step).generate_state(index + 1, np.uint64)
        return int(words[index]) >> 2

    def row_keys(self) -> np.ndarray:
        """One 64-bit key a row, from which a controller derives its own random choices."""
        sequences = (self._sequence(Stream.CONTROLLER, block, 0) for block in self.blocks)
        return np.concatenate([each.generate_state(self.block_size, np.uint64) for each in sequences])

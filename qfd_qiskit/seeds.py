"""All random streams, derived from one master seed."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The purpose of a random stream. Stored runs depend on these numbers."""

    SHOTS = 0
    BOUNDED_ERROR = 1
    CONTROLLER = 2
    WALK = 3
    DETUNING = 4
    READOUT = 5
    SETTINGS = 6
    FURTHER_SHOTS = 7
    SAMPLED_JOBS = 11
    FLAGS = 14
    RANDOM_TERMS = 20
    TRAJECTORIES = 21
    RANDOM_BITS = 22


@dataclass(frozen=True)
class Seeds:
    """The random streams of one batch of loops.

    A batch consists of blocks of rows, with one row per loop. Each block has its own streams, so a row's draws do not
    depend on which other blocks are in the batch. A run is one block whose rows are its lanes.

    Attributes:
        master: The master seed, ``loop.seed``.
        block_size: Rows per block.
        blocks: The indices of the blocks in this batch.

    Examples:
        >>> from qfd_qiskit.backend import Seeds
        >>> Seeds(master=1, block_size=4, blocks=(0, 1)).rows
        8
    """

    master: int
    block_size: int = 1
    blocks: tuple[int, ...] = (0,)

    @property
    def rows(self) -> int:
        """The number of rows in the batch, B."""
        return self.block_size * len(self.blocks)

    def _seed_sequence(self, stream: Stream, block: int, step: int) -> np.random.SeedSequence:
        key = step % 2**32  # a run's tuning is step −1
        return np.random.SeedSequence(self.master, spawn_key=(int(stream), block, key))

    def generators(self, stream: Stream, step: int) -> Iterator[tuple[slice, np.random.Generator]]:
        """Create the random generators for one job.

        Args:
            stream: The purpose of the draws.
            step: The step number.

        Yields:
            Each block's rows in the batch, and its generator.
        """
        for index, block in enumerate(self.blocks):
            rows = slice(index * self.block_size, (index + 1) * self.block_size)
            yield rows, np.random.default_rng(self._seed_sequence(stream, block, step))

    def integer(self, stream: Stream, step: int, index: int = 0) -> int:
        """Derive an integer seed for a simulator that runs one block.

        Args:
            stream: The purpose of the draws.
            step: The step number.
            index: Distinguishes several seeds within one job.

        Returns:
            A 62-bit seed.
        """
        words = self._seed_sequence(stream, self.blocks[0], step).generate_state(index + 1, np.uint64)
        return int(words[index]) >> 2

    def row_keys(self) -> np.ndarray:
        """Derive the keys from which a controller makes its own random choices.

        Returns:
            (B,) 64-bit keys, one per row.
        """
        sequences = (self._seed_sequence(Stream.CONTROLLER, block, 0) for block in self.blocks)
        return np.concatenate([sequence.generate_state(self.block_size, np.uint64) for sequence in sequences])

"""One lane's part of a job, as compiled blocks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qfd_backends.device.billing.size import Resources
from qfd_backends.device.compilation.isa import Block, LaneCompiler
from qfd_backends.device.compilation.routing.router import Position

NO_VALUES = np.zeros((1, 0))


def _repeats(blocks: list[Block]) -> Resources:
    every = sum(block.resources.operations for block in blocks)
    distinct = sum(block.resources.operations for block in set(blocks))
    return Resources(repeats=every - distinct)


class Tail(NamedTuple):
    """Holds that follow the history. With parameters, it stands for as many tails as it has rows of values."""

    blocks: list[Block]
    position: Position  # at their end
    values: np.ndarray = NO_VALUES


class Ending(NamedTuple):
    """The blocks of one circuit after any shared ones, and where its qubits are measured."""

    blocks: list[Block]
    measured: list[int]  # for each classical bit, an index within the lane
    position: Position
    values: np.ndarray = NO_VALUES


@dataclass(frozen=True)
class Schedule:
    """One lane's part of a job: the shared prefix followed by each suffix, and then the readout calibrations."""

    qubits: list[int]  # physical
    isa: LaneCompiler
    prefix: list[Block]  # the preparation and the history
    first_tail: Tail  # of the circuit without a probe
    suffixes: list[Ending]  # for each circuit, its tail and its basis change
    calibrations: list[Ending]

    @property
    def first_sequence(self) -> list[Block]:
        """The blocks of the circuit without a probe, up to its basis change."""
        return [*self.prefix, *self.first_tail.blocks]

    @property
    def endings(self) -> list[Ending]:
        return self.suffixes + self.calibrations

    def resources(self) -> list[Resources]:
        """The resources of each circuit, including its measurement. Each row of values counts as a circuit."""
        readout = self.isa.readout(self.suffixes[0].measured)
        prefix = Resources.total([readout, *(block.resources for block in self.prefix)])
        circuits = [(prefix, suffix) for suffix in self.suffixes]
        circuits += [(readout, calibration) for calibration in self.calibrations]
        rows = []
        for shared, ending in circuits:
            total = Resources.total([shared, *(block.resources for block in ending.blocks), _repeats(ending.blocks)])
            rows += total.by_row(ending.values)
        return rows

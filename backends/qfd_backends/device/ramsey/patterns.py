"""Which qubits and couplers are probed in the same circuit. No probed qubit has a probed neighbour."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import rustworkx

from qfd_qiskit.circuits.colouring import colour_classes, graph_of, neighbours_of
from qfd_qiskit.circuits.compensation.model import Coupler
from qfd_qiskit.notes import PatternsNote


@dataclass(frozen=True)
class Patterns:
    qubits: list[int]  # lane by lane
    colours: list[list[int]]  # the qubits of each Ramsey circuit
    couplers: list[list[int]]  # for each, the probed qubit and then the spectator that is flipped
    groups: list[list[int]]  # the couplers of each echo circuit, by their index

    def to_note(self) -> PatternsNote:
        return PatternsNote(qubits=self.qubits, colours=self.colours, couplers=self.couplers, groups=self.groups)


def _probing_order(qubits: list[int], couplers: list[Coupler], t2: Callable[[int], float]) -> dict[int, int]:
    """A rank for each qubit. A coupler is probed from its qubit of lower rank.

    A qubit measures one coupler per circuit, so the colour with the fewest neighbours goes first: on a heavy-hex chip,
    two circuits then reach every coupler. Between equal colours, the one with the longer T2 goes first.
    """
    neighbours = neighbours_of(qubits, couplers)

    def cost(colour: list[int]) -> tuple[int, float]:
        most_neighbours = max(len(neighbours[qubit]) for qubit in colour)
        return most_neighbours, float(np.mean([1 / t2(qubit) for qubit in colour]))

    ranks: dict[int, int] = {}
    for component in rustworkx.connected_components(graph_of(qubits, couplers)):
        members = {qubits[at] for at in component}
        classes = colour_classes(sorted(members), [pair for pair in couplers if pair[0] in members])
        for rank, colour in enumerate(sorted(classes, key=cost)):
            ranks |= dict.fromkeys(colour, rank)
    return ranks


def choose_patterns(qubits: list[int], couplers: list[Coupler], t2: Callable[[int], float]) -> Patterns:
    """The patterns for these qubits, and for those of the chip's couplers that join two of them."""
    couplers = [pair for pair in couplers if set(qubits).issuperset(pair)]
    neighbours = neighbours_of(qubits, couplers)
    rank = _probing_order(qubits, couplers, t2)
    directed = [sorted(pair, key=rank.__getitem__) for pair in couplers]

    def disturbs(first: list[int], second: list[int]) -> bool:
        """Whether measuring the first coupler drives the second's probed qubit, or one of its other neighbours."""
        must_rest = {second[0], *neighbours[second[0]]}
        return first[0] in must_rest or first[1] in must_rest - {second[1]}

    conflicts = [
        (a, b)
        for (a, first), (b, second) in combinations(enumerate(directed), 2)
        if disturbs(first, second) or disturbs(second, first)
    ]
    groups = colour_classes(list(range(len(directed))), conflicts) if directed else []
    return Patterns(qubits, colour_classes(qubits, couplers), directed, groups)

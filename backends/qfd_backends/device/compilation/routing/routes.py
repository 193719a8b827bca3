"""The sites of a lane, and a route: the swaps that serve one layer of commuting two-qubit gates."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
import rustworkx

from qfd_qiskit.circuits.colouring import graph_of

Pair = tuple[int, int]  # the lower index first
Arrangement = tuple[int, ...]  # the site of each qubit

SWAP_COST = 3  # CZ gates
MERGED_SWAP_COST = 1  # a ZZ rotation takes two CZ gates, and three together with a swap of its qubits


def ordered(first: int, second: int) -> Pair:
    return (first, second) if first < second else (second, first)


@dataclass(frozen=True)
class Sites:
    """A connected coupling graph."""

    size: int
    couplers: tuple[Pair, ...]

    @classmethod
    def of(cls, qubits: list[int], neighbours: dict[int, dict[int, float | None]]) -> "Sites":
        """The couplers among these physical qubits, which are numbered in the order given."""
        site = {qubit: index for index, qubit in enumerate(qubits)}
        couplers = {ordered(site[a], site[b]) for a in qubits for b in neighbours[a] if b in site}
        return cls(len(qubits), tuple(sorted(couplers)))

    @cached_property
    def graph(self) -> rustworkx.PyGraph:
        return graph_of(list(range(self.size)), list(self.couplers))

    @cached_property
    def distances(self) -> np.ndarray:
        return np.asarray(rustworkx.distance_matrix(self.graph), dtype=np.float32)

    def couples(self, pairs: Iterable[Pair], arrangement: Arrangement) -> bool:
        """Whether every pair of qubits is on a coupler."""
        return all(self.graph.has_edge(arrangement[a], arrangement[b]) for a, b in pairs)

    def depth_first(self) -> list[int]:
        """The sites from one end, so that those of a chain are in order."""
        first = min(range(self.size), key=self.graph.degree)
        return [first, *(site for _, site in rustworkx.dfs_edges(self.graph, first))]

    def swaps_between(self, start: Arrangement, end: Arrangement) -> list[Pair]:
        swaps = rustworkx.graph_token_swapper(self.graph, dict(zip(start, end, strict=True)), seed=0)
        return [ordered(*swap) for swap in swaps]


class Move(NamedTuple):
    """On one coupler: the gate of a pair of qubits, a swap, or both."""

    sites: Pair
    pair: Pair | None
    swaps: bool


def in_parallel_order(moves: list[Move]) -> list[Move]:
    """Commuting gates, sorted into few sets of disjoint ones."""
    graph = graph_of(sorted({site for move in moves for site in move.sites}), [move.sites for move in moves])
    if rustworkx.is_bipartite(graph):
        colours = rustworkx.graph_bipartite_edge_color(graph)
    else:
        colours = rustworkx.graph_misra_gries_edge_color(graph)
    return [moves[index] for index in sorted(colours, key=lambda index: (colours[index], index))]


@dataclass(frozen=True)
class Route:
    pairs: frozenset[Pair]
    start: Arrangement
    end: Arrangement
    moves: tuple[Move, ...]

    @classmethod
    def along(cls, sites: Sites, pairs: frozenset[Pair], start: Arrangement, swaps: Iterable[Pair]) -> "Route":
        """Follow the swaps until every pair has met. A gate goes with a swap of its own qubits, if there is one."""
        qubit_at = list(np.argsort(start).tolist())
        first_meetings: list[list[Move]] = []
        swap_moves: list[Move] = []
        unmet = set(pairs)
        unmerged = set(pairs)
        remaining_swaps = iter(swaps)
        while True:
            coupled = {ordered(qubit_at[a], qubit_at[b]): (a, b) for a, b in sites.couplers}
            first_meetings.append([Move(coupler, pair, False) for pair, coupler in coupled.items() if pair in unmet])
            unmet.difference_update(coupled)
            if not unmet:
                break
            a, b = next(remaining_swaps)
            pair = ordered(qubit_at[a], qubit_at[b])
            swap_moves.append(Move((a, b), pair if pair in unmerged else None, True))
            unmerged.discard(pair)
            displaced = qubit_at[a]
            qubit_at[a] = qubit_at[b]
            qubit_at[b] = displaced
        moves: list[Move] = []
        for index, meetings in enumerate(first_meetings):
            moves += in_parallel_order([move for move in meetings if move.pair in unmerged])
            moves += swap_moves[index : index + 1]
        return cls(pairs, start, tuple(np.argsort(qubit_at).tolist()), tuple(moves))

    @property
    def cost(self) -> int:
        """The CZ gates that the swaps add."""
        return sum(MERGED_SWAP_COST if move.pair else SWAP_COST for move in self.moves if move.swaps)

    def mirrored(self) -> "Route":
        """The same layer backwards, which returns to the first arrangement."""
        return Route(self.pairs, self.end, self.start, self.moves[::-1])


def line_strategy(sites: Sites) -> Iterator[Pair] | None:
    """Swaps on the even and the odd links of a chain in turn, by which all pairs meet. None if it is no chain."""
    chain = sites.depth_first()
    links = [ordered(*chain[index : index + 2]) for index in range(sites.size - 1)]
    if not set(links) <= set(sites.couplers):
        return None
    return (link for layer in count(1) for link in links[layer % 2 :: 2])

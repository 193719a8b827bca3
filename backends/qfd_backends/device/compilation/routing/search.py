"""A beam search for the cheapest swaps of a layer of commuting gates.

Qiskit's SABRE keeps the gates in their given order, and counts every swap alike. Here a gate may run whenever its
qubits meet, and a swap costs one CZ instead of three if it can be merged with the gate of the same two qubits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qfd_backends.device.compilation.routing.routes import (
    MERGED_SWAP_COST,
    SWAP_COST,
    Arrangement,
    Pair,
    Route,
    Sites,
    line_strategy,
)

_WORK = 24_000  # the beam's width times the square of the number of sites
_WIDTHS = (3, 400)
_PATIENCE = 4  # swaps without a new meeting, after which only those that bring the nearest pair closer are allowed
LOOKAHEAD = 4  # layers that are planned together
_CZ_PER_LINK = 2.0  # the estimated cost of bringing a pair one link closer
_DISTANCE_POWER = 0.75  # below 1, so that near pairs come first, since the later swaps move the far ones anyway


@dataclass(frozen=True)
class _Beam:
    """Partial routes with the same number of swaps. All arrays have one entry per route on their first axis."""

    origins: np.ndarray  # the index of its initial arrangement
    swaps: np.ndarray  # (routes, swaps) indices of couplers
    costs: np.ndarray
    qubit_at: np.ndarray  # (routes, sites)
    unmet: np.ndarray  # (routes, sites, sites) the pairs that have not been on a coupler yet
    unmerged: np.ndarray  # (routes, sites, sites) the pairs whose gate has not been merged with a swap
    waited: np.ndarray  # swaps since the latest meeting

    def __getitem__(self, rows: np.ndarray) -> "_Beam":
        return _Beam(**{name: array[rows] for name, array in vars(self).items()})


class _Search:
    def __init__(self, sites: Sites, pairs: frozenset[Pair]) -> None:
        self.sites = sites
        self.width = int(np.clip(_WORK // sites.size**2, *_WIDTHS))
        self.first, self.second = np.array(sites.couplers).T
        self.gates = np.zeros((sites.size, sites.size), dtype=bool)
        for a, b in pairs:
            self.gates[a, b] = True
            self.gates[b, a] = True
        self.is_distant = sites.distances > 1
        self.estimates = _CZ_PER_LINK * (sites.distances - 1).clip(0) ** _DISTANCE_POWER

    def _initial_beam(self, starts: Sequence[Arrangement]) -> _Beam:
        qubit_at = np.argsort(starts, axis=1)
        gates = self.gates[qubit_at[:, :, None], qubit_at[:, None, :]]
        zeros = np.zeros(len(starts), dtype=int)
        swaps = np.zeros((len(starts), 0), dtype=int)
        return _Beam(np.arange(len(starts)), swaps, zeros, qubit_at, gates & self.is_distant, gates, zeros)

    def _approaches_nearest_pair(self, unmet: np.ndarray) -> np.ndarray:
        """(couplers,) which swaps do that. Allowing only those makes sure that the search ends."""
        distances = self.sites.distances
        nearest = unmet & (distances == distances[unmet].min())
        change = distances[self.second] - distances[self.first]
        approaches = (nearest[self.first] & (change < 0)) | (nearest[self.second] & (change > 0))
        return np.asarray(approaches.any(axis=1))

    def _scores(self, beam: _Beam, swap_costs: np.ndarray) -> np.ndarray:
        """(routes, couplers) the cost so far plus an estimate of the rest, after each possible swap."""
        unmet = beam.unmet.astype(np.float32)
        remaining = (unmet * self.estimates).sum(axis=(1, 2)) / 2
        moved = unmet[:, self.first] - unmet[:, self.second]
        change = np.einsum("rcs,cs->rc", moved, self.estimates[self.second] - self.estimates[self.first])
        scores = ((beam.costs + remaining)[:, None] + swap_costs + change).round(3)  # alike on every processor
        for row in np.flatnonzero(beam.waited >= _PATIENCE):
            scores[row, ~self._approaches_nearest_pair(beam.unmet[row])] = np.inf
        return np.asarray(scores)

    def _extended(self, beam: _Beam, ceiling: float) -> _Beam:
        """The most promising distinct routes with one more swap, whose cost is at most the ceiling."""
        swap_costs = np.where(beam.unmerged[:, self.first, self.second], MERGED_SWAP_COST, SWAP_COST)
        costs = beam.costs[:, None] + swap_costs
        scores = np.where(costs <= ceiling, self._scores(beam, swap_costs), np.inf).ravel()
        best = np.argsort(scores, kind="stable")[: 3 * self.width]
        parents, couplers = np.divmod(best[np.isfinite(scores[best])], len(self.first))
        rows = np.arange(len(parents))
        first = self.first[couplers]
        second = self.second[couplers]
        child = beam[parents]
        child.unmerged[rows, first, second] = False
        child.unmerged[rows, second, first] = False
        by_column = [child.unmet.swapaxes(1, 2), child.unmerged.swapaxes(1, 2)]
        for array in (child.qubit_at, child.unmet, child.unmerged, *by_column):
            displaced = array[rows, first]
            array[rows, first] = array[rows, second]
            array[rows, second] = displaced
        has_met = child.unmet[:, self.first, self.second].any(axis=1)
        child = _Beam(
            origins=child.origins,
            swaps=np.column_stack([child.swaps, couplers]),
            costs=costs[parents, couplers],
            qubit_at=child.qubit_at,
            unmet=child.unmet & self.is_distant,
            unmerged=child.unmerged,
            waited=np.where(has_met, 0, child.waited + 1),
        )
        distinct: dict[bytes, int] = {}
        for row in rows.tolist():
            distinct.setdefault(child.qubit_at[row].tobytes() + child.unmet[row].tobytes(), row)
        return child[np.array(list(distinct.values())[: self.width], dtype=int)]

    def cheapest(self, starts: Sequence[Arrangement]) -> dict[Arrangement, tuple[Arrangement, list[Pair]]]:
        """The initial arrangement and the swaps of each route of the lowest cost found, by its final arrangement."""
        beam = self._initial_beam(starts)
        lowest = np.inf
        found: dict[Arrangement, tuple[Arrangement, list[Pair]]] = {}
        while len(beam.costs):
            is_finished = ~beam.unmet.any(axis=(1, 2))
            for row in np.flatnonzero(is_finished):
                if beam.costs[row] < lowest:
                    lowest = beam.costs[row]
                    found = {}
                if beam.costs[row] == lowest:
                    swaps = [self.sites.couplers[index] for index in beam.swaps[row]]
                    end = tuple(np.argsort(beam.qubit_at[row]).tolist())
                    found.setdefault(end, (starts[beam.origins[row]], swaps))
            beam = self._extended(beam[np.flatnonzero(~is_finished)], lowest)
        return found


def successive_routes(sites: Sites, pairs: frozenset[Pair], starts: Sequence[Arrangement], layers: int) -> list[Route]:
    """Routes for so many layers, from one of the arrangements. Among equally cheap ones, the next layer decides."""
    search = _Search(sites, pairs)
    stages = []
    for _ in range(layers):
        stages.append(search.cheapest(starts))
        starts = list(stages[-1])
    routes = []
    arrangement = starts[0]
    for stage in reversed(stages):
        arrangement, swaps = stage[arrangement]
        routes.append(Route.along(sites, pairs, arrangement, swaps))
    routes.reverse()
    if swaps_on_line := line_strategy(sites):
        on_line = Route.along(sites, pairs, routes[0].start, swaps_on_line)
        if on_line.cost <= min(route.cost for route in routes):  # it is also the shallowest
            return [on_line]
    return routes


@lru_cache(maxsize=256)
def planned_routes(sites: Sites, pairs: frozenset[Pair], start: Arrangement) -> tuple[Route, ...]:
    """Routes for the next layers, each at most as costly as the one before. The last alternates with its mirror image.

    A given layout may suit the gates poorly, and the first layers then also move the qubits to a better one.
    """
    routes = successive_routes(sites, pairs, [start], LOOKAHEAD)
    kept = routes[:1]
    for route in routes[1:]:
        if route.cost > kept[-1].cost:
            break
        kept.append(route)
    first_of_cheapest = next(index for index, route in enumerate(kept) if route.cost == kept[-1].cost)
    return tuple(kept[: first_of_cheapest + 1])

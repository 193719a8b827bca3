"""Choosing and ordering a lane's qubits so that its two-qubit gates need the fewest swaps."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from scipy.optimize import quadratic_assignment

from qfd_backends.device import calibration
from qfd_backends.device.calibration import Couplings
from qfd_backends.device.compilation.routing.routes import Arrangement, Pair, Sites
from qfd_backends.device.compilation.routing.search import LOOKAHEAD, planned_routes, successive_routes
from qfd_backends.device.placement import layout
from qfd_backends.device.stored_target import StoredDevice
from qfd_qiskit import limits
from qfd_qiskit.circuits.colouring import graph_of
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.user.embedding import find_embedding
from qfd_qiskit.circuits.user.named_states import named_circuit
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment

_LONGEST_CHAIN = 0.85  # of a device's qubits. A heavy-hexagonal lattice has no longer one, and the search is slow
_RANDOM_STARTS = 400
_ASSIGNMENTS = 4
_PASSES = 3  # layers that are routed in turn, each starting where the previous one has ended
_COMPARED_QUBITS = 100  # over all the shapes that are compared
_COMPACTNESS = (0.0, 0.1, 1e3)  # the cost of a unit of mean distance to the other qubits, in units of a qubit's cost


def _interaction_graph(size: int, pairs: frozenset[Pair]) -> rustworkx.PyGraph:
    return graph_of(list(range(size)), sorted(pairs))


def _starts(sites: Sites, pairs: frozenset[Pair]) -> list[Arrangement]:
    """Arrangements to begin with: both graphs in depth-first order, some with short distances, and random ones."""
    interactions = _interaction_graph(sites.size, pairs)
    order: list[int] = []
    for first in sorted(range(sites.size), key=interactions.degree):
        if first not in order:
            order += [first, *(qubit for _, qubit in rustworkx.dfs_edges(interactions, first))]
    starts = [np.array(sites.depth_first())[np.argsort(order)]]
    starts.append(np.arange(sites.size))  # the pairs may be the device's own couplers
    random = np.random.default_rng(0)
    adjacency = rustworkx.adjacency_matrix(interactions)
    options = {"P0": "randomized", "rng": random}
    starts += [quadratic_assignment(adjacency, sites.distances, options=options).col_ind for _ in range(_ASSIGNMENTS)]
    starts += [random.permutation(sites.size) for _ in range(_RANDOM_STARTS * 64 // max(sites.size, 8) ** 2)]
    return list(dict.fromkeys(tuple(start.tolist()) for start in starts))


@lru_cache(maxsize=256)
def _best_arrangement(sites: Sites, pairs: frozenset[Pair]) -> tuple[int, Arrangement]:
    """The lowest cost of a layer that was found, and the arrangement from which it starts."""
    routes = successive_routes(sites, pairs, _starts(sites, pairs), _PASSES)
    return min((route.cost, route.start) for route in routes)


def _arranged(group: list[int], graph: Couplings, pairs: frozenset[Pair]) -> tuple[int, list[int]]:
    """The CZ gates that swaps add to a layer on these qubits, and the order of the qubits that achieves it."""
    group = sorted(group)
    cost, arrangement = _best_arrangement(Sites.of(group, graph), pairs)
    return cost, [group[site] for site in arrangement]


class _Regions:
    """The connected sets of a device's qubits, with the errors that they add to a circuit."""

    def __init__(self, graph: Couplings, costs: layout.Costs) -> None:
        self.graph = graph
        self.costs = costs
        self.qubits = list(graph)
        self.device = Sites.of(self.qubits, graph)

    def cost(self, group: list[int]) -> float:
        members = set(group)
        errors = [error for a in group for b, error in self.graph[a].items() if a < b and b in members]
        return sum(self.costs.qubits[qubit] for qubit in group) + sum(map(self.costs.of_coupler, errors))

    def _grown(self, first: int, size: int, compactness: float) -> list[int] | None:
        """Connected qubits, each added for its low cost and for being near the others."""
        index = {qubit: site for site, qubit in enumerate(self.qubits)}
        unit = float(np.median(list(self.costs.qubits.values()))) or 1.0
        group = [first]
        summed_distances = np.zeros(len(index))
        frontier: dict[int, float] = {}
        while len(group) < size:
            summed_distances += self.device.distances[index[group[-1]]]
            for qubit in self.graph[group[-1]].keys() - set(group):
                cost = self.costs.qubits[qubit] + self.costs.of_coupler(self.graph[group[-1]][qubit])
                frontier[qubit] = min(cost, frontier.get(qubit, cost))
            if not frontier:
                return None
            penalties = compactness * unit * summed_distances / len(group)
            _, nearest = min((cost + penalties[index[qubit]], qubit) for qubit, cost in frontier.items())
            group.append(nearest)
            del frontier[nearest]
        return group

    def shapes(self, size: int) -> Iterator[list[int]]:
        """The best-calibrated region found of each shape, from the most compact shape on."""
        best: dict[tuple[float, ...], tuple[float, list[int]]] = {}
        for first in self.qubits[:: 1 + size // 12]:
            for compactness in _COMPACTNESS:
                if group := self._grown(first, size, compactness):
                    sums = Sites.of(group, self.graph).distances.sum(axis=0)
                    shape = (sums.sum(), *sorted(sums))
                    candidate = self.cost(group), group
                    best[shape] = min(candidate, best.get(shape, candidate))
        return (best[shape][1] for shape in sorted(best))


def _embedding(target: Target, graph: Couplings, width: int, pairs: frozenset[Pair]) -> list[int] | None:
    """Connected, well-calibrated qubits on which every pair has a working coupler, if any are found."""
    circuit = QuantumCircuit(width, width)
    for pair in sorted(pairs):
        circuit.cz(*pair)
    circuit.measure(circuit.qubits, circuit.clbits)
    try:
        group = find_embedding(circuit, StoredDevice("", target), seed=0)
    except InputError:
        return None
    works = not layout.find_fault(target, group) and all(group[b] in graph[group[a]] for a, b in pairs)
    return group if works else None


def _best_chain(target: Target, width: int) -> list[list[int]]:
    """The best chain of so many qubits, as a list that is empty if there is none."""
    try:
        return [named_circuit("cluster", width, target, {}, None)[1]]
    except InputError:
        return []


def _is_chain(width: int, pairs: frozenset[Pair]) -> bool:
    """Whether the pairs are links of a single chain, with gaps or without."""
    interactions = _interaction_graph(width, pairs)
    return max(map(interactions.degree, range(width))) <= 2 and not rustworkx.cycle_basis(interactions)


def _best_region(target: Target, experiment: Experiment, width: int, pairs: frozenset[Pair]) -> list[int]:
    """The qubits of a single lane, in order: those with the fewest gates for swaps, and then with the lowest errors."""
    graph = calibration.couplings(target, list(range(target.num_qubits)))
    is_chain = _is_chain(width, pairs)
    embedding = None if is_chain else _embedding(target, graph, width, pairs)
    if embedding:
        return embedding
    candidates = _best_chain(target, width) if width <= _LONGEST_CHAIN * len(graph) else []
    regions = _Regions(graph, layout.Costs.of(target, experiment, graph))
    if not (is_chain and candidates):
        candidates += islice(regions.shapes(width), max(1, _COMPARED_QUBITS // width))
    if not candidates:
        raise layout.no_room_error(graph, target.num_qubits, 1, 0, width)
    options = [_arranged(group, graph, pairs) for group in candidates]
    return min(options, key=lambda option: (option[0], regions.cost(option[1])))[1]


def routed_layout(target: Target, experiment: Experiment, width: int, pairs: frozenset[Pair]) -> layout.Layout:
    """The layout for lanes whose gates join these pairs. The best-calibrated one is kept if it needs no swaps."""
    if width > limits.CLOSED_QUBITS and couplers_of(target):
        return [_best_region(target, experiment, width, pairs)]
    groups = layout.best_layout(target, experiment, width) if width <= limits.CLOSED_QUBITS else [list(range(width))]
    graph = calibration.couplings(target, list(chain(*groups)))
    if all(group[b] in graph[group[a]] for group in groups for a, b in pairs):
        return groups
    if len(groups) == 1:
        return [_best_region(target, experiment, width, pairs)]
    return [_arranged(group, graph, pairs)[1] for group in groups]


def _planned_cost(group: list[int], graph: Couplings, pairs: frozenset[Pair]) -> int:
    """The CZ gates that swaps add to the first layers."""
    costs = [route.cost for route in planned_routes(Sites.of(group, graph), pairs, tuple(range(len(group))))]
    return sum(costs) + costs[-1] * (LOOKAHEAD - len(costs))


def with_shortcuts(target: Target, group: list[int], pairs: frozenset[Pair]) -> list[int]:
    """A given layout, followed by the other qubits on the shortest paths between its pairs if those save gates."""
    graph = calibration.couplings(target, list(range(target.num_qubits or 0)))
    if not couplers_of(target) or all(group[b] in graph[group[a]] for a, b in pairs):
        return group
    qubits = list(graph)
    device = Sites.of(qubits, graph).graph
    on_paths = set()
    for a, b in pairs:
        first = qubits.index(group[a])
        last = qubits.index(group[b])
        on_paths |= {qubits[site] for site in rustworkx.dijkstra_shortest_paths(device, first, last)[last]}
    extended = group + sorted(on_paths - set(group))
    return min(group, extended, key=lambda option: _planned_cost(option, graph, pairs))

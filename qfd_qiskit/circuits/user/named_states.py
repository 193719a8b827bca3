"""The built-in circuits: a cluster chain and a GHZ state, on the best qubits that a device's calibration offers."""

import math
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_qiskit.circuits.targets import couplers_of, instruction_error, stated_times
from qfd_qiskit.errors import InputError

_LAYER_SECONDS = 1.5e-7  # about one two-qubit gate with its pulses
_READOUT_WEIGHT = 0.5  # readout error is mitigated, so it costs variance and not fidelity
_BEAM = 1500  # partial chains that the search keeps
_GHZ_SELECTIVITY = (2.0, 4.0, 10.0, math.inf)  # times the median cost, above which a qubit is left out


@dataclass(frozen=True)
class _Costs:
    """The approximate infidelity that each working qubit and coupler adds."""

    qubits: dict[int, float]
    idle: dict[int, float]  # per layer of two-qubit gates
    couplers: dict[int, dict[int, float]]


class _Chain(NamedTuple):
    score: float  # the cost, with the penalty for stranded qubits
    cost: float
    visited: int  # the qubits, as bits
    path: tuple[int, ...]


class _Tree(NamedTuple):
    depth: int
    cost: float
    edges: list[tuple[int, int]]  # from parent to child, in order of time


def _costs(target: Target, zz: dict[tuple[int, int], float], width: int, allowed: list[int] | None) -> _Costs:
    def works(name: str, qubits: tuple[int, ...]) -> bool:
        return target.instruction_supported(name, qubits) and (instruction_error(target, name, qubits) or 0) < 0.5

    qubits = {}
    idle = {}
    candidates = range(target.num_qubits or width) if allowed is None else allowed
    for qubit in candidates:
        if works("measure", (qubit,)) and works("sx", (qubit,)):
            readout, pulse = (instruction_error(target, name, (qubit,)) or 0.0 for name in ("measure", "sx"))
            idle[qubit] = _LAYER_SECONDS / stated_times(target, qubit)[1] / 2
            qubits[qubit] = _READOUT_WEIGHT * readout + 3 * pulse + 2 * idle[qubit]
    couplers: dict[int, dict[int, float]] = {qubit: {} for qubit in qubits}
    for a, b in couplers_of(target) or [(qubit, qubit + 1) for qubit in qubits]:
        gates = [(name, pair) for name in ("cz", "ecr", "cx") for pair in ((a, b), (b, a)) if works(name, pair)]
        if gates and a in qubits and b in qubits:
            crosstalk = (2 * math.pi * zz.get((a, b), 0.0) * 4 * _LAYER_SECONDS / 4) ** 2
            error = min(instruction_error(target, *gate) or 0.0 for gate in gates)
            couplers[a][b] = couplers[b][a] = 1.25 * error + crosstalk
    return _Costs(qubits, idle, couplers)


def _reachable(start: int, visited: int, costs: _Costs, enough: int) -> bool:
    pending = [start]
    count = 0
    while pending and count < enough:
        for neighbour in costs.couplers[pending.pop()]:
            if not visited >> neighbour & 1:
                visited |= 1 << neighbour
                count += 1
                pending.append(neighbour)
    return count >= enough


def _free_neighbours(qubit: int, visited: int, costs: _Costs) -> list[int]:
    return [neighbour for neighbour in costs.couplers[qubit] if not visited >> neighbour & 1]


def _best_chain(costs: _Costs, length: int, crowding: float) -> list[int] | None:
    """A beam search for the cheapest path. ``crowding`` is a cost for each free qubit that a step leaves beside it."""
    beam = [_Chain(cost, cost, 1 << qubit, (qubit,)) for qubit, cost in costs.qubits.items()]
    for size in range(2, length + 1):
        grown: dict[tuple[int, int], _Chain] = {}  # by the visited qubits and the last one
        for score, cost, visited, path in beam:
            free = _free_neighbours(path[-1], visited, costs)
            for qubit in free:
                added = costs.qubits[qubit] + costs.couplers[path[-1]][qubit]
                stranded = [
                    other for other in free if other != qubit and len(_free_neighbours(other, visited, costs)) < 2
                ]
                penalty = crowding * len(stranded)
                chain = _Chain(score + added + penalty, cost + added, visited | 1 << qubit, (*path, qubit))
                key = chain.visited, qubit
                grown[key] = min(chain, grown.get(key, chain))
        viable = (
            chain
            for chain in sorted(grown.values())
            if size % 4 or _reachable(chain.path[-1], chain.visited, costs, length - size)
        )
        beam = list(islice(viable, _BEAM))
    return list(min(beam, key=lambda chain: chain.cost).path) if beam else None


def _cluster(costs: _Costs, size: int, chain: list[int] | None) -> tuple[QuantumCircuit, list[int]] | None:
    for crowding in (0.0, 0.003, 0.03):  # a long chain must leave few qubits stranded
        chain = chain or _best_chain(costs, size, crowding)
    if not chain:
        return None
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    for first in (*range(0, size - 1, 2), *range(1, size - 1, 2)):
        circuit.cz(first, first + 1)
    return circuit, chain


def _broadcast(costs: _Costs, root: int, size: int, limit: float) -> _Tree | None:
    """Grow a tree, in which each member entangles one more neighbour in each layer."""

    def price(parent: int, child: int) -> float:
        return costs.qubits[child] + costs.couplers[parent][child]

    def free(parent: int) -> list[int]:
        return [child for child in costs.couplers[parent] if child not in members and price(parent, child) <= limit]

    members = {root: None}
    edges = list[tuple[int, int]]()
    depth = 0
    total = costs.qubits[root]
    while len(members) < size:
        offers = [(parent, child) for parent in members for child in free(parent)]
        if not offers:
            return None
        last = len({parent for parent, _ in offers}) >= size - len(members)
        offers.sort(key=lambda edge: (0 if last else -len(free(edge[1])), price(*edge)))
        busy = set[int]()
        depth += 1
        total += sum(costs.idle[member] for member in members)
        for parent, child in offers:
            if len(members) < size and parent not in busy and child not in members:
                busy.add(parent)
                members[child] = None
                total += price(parent, child)
                edges.append((parent, child))
    return _Tree(depth, total, edges)


def _ghz(costs: _Costs, size: int) -> tuple[QuantumCircuit, list[int]] | None:
    """The shallowest tree among those whose cost is near the least, as a layer more must not buy a poor qubit."""
    prices = [costs.qubits[child] + cost for children in costs.couplers.values() for child, cost in children.items()]
    median = float(np.median(prices or [0.0]))
    limits = [factor * median if factor < math.inf else factor for factor in _GHZ_SELECTIVITY]
    grown = (_broadcast(costs, root, size, limit) for limit in limits for root in costs.qubits)
    trees = [tree for tree in grown if tree]
    if not trees:
        return None
    cheapest = min(tree.cost for tree in trees)
    edges = min(tree for tree in trees if tree.cost <= 1.2 * cheapest).edges
    layout = [edges[0][0], *(child for _, child in edges)]
    circuit = QuantumCircuit(size)
    circuit.h(0)
    for parent, child in edges:
        circuit.cx(layout.index(parent), layout.index(child))
    return circuit, layout


def named_circuit(
    name: str, size: int, target: Target, zz: dict[tuple[int, int], float], layout: list[int] | None
) -> tuple[QuantumCircuit, list[int]]:
    """A circuit and its physical qubits. A ``layout`` is the chain of a cluster state, or the qubits of a GHZ state."""
    costs = _costs(target, zz, size, layout)
    found = None
    if size <= len(costs.qubits):
        found = _cluster(costs, size, layout) if name == "cluster" else _ghz(costs, size)
    if found is None:
        shape = "chain" if name == "cluster" else "connected group"
        among = "layout" if layout else "device"
        raise InputError(
            f"no {shape} of {size} working qubits was found among the {among}'s {len(costs.qubits)}; ask for fewer"
        )
    return found

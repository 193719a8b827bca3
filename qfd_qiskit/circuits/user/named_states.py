"""The built-in circuits: a cluster chain and a GHZ state, on the best qubits that a device's calibration offers."""

import math
from dataclasses import dataclass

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


def _costs(target: Target, zz: dict[tuple[int, int], float], width: int, allowed: list[int] | None) -> _Costs:
    def works(name: str, qubits: tuple[int, ...]) -> bool:
        return target.instruction_supported(name, qubits) and (instruction_error(target, name, qubits) or 0) < 0.5

    qubits = {}
    idle = {}
    for qubit in range(target.num_qubits or width) if allowed is None else allowed:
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
                visited = visited | 1 << neighbour
                count = count + 1
                pending.append(neighbour)
    return count >= enough


def _best_chain(costs: _Costs, length: int, crowding: float) -> list[int] | None:
    """A beam search for the cheapest path. ``crowding`` is a cost for each free qubit that a step leaves beside it."""
    beam: list[tuple[float, float, int, tuple[int, ...]]]  # the score, the cost, the visited qubits as bits, the path
    beam = [(cost, cost, 1 << qubit, (qubit,)) for qubit, cost in costs.qubits.items()]
    for size in range(2, length + 1):
        grown: dict[tuple[int, int], tuple[float, float, int, tuple[int, ...]]] = {}
        for score, cost, visited, path in beam:
            free = [each for each in costs.couplers[path[-1]] if not visited >> each & 1]
            for qubit in free:
                added = costs.qubits[qubit] + costs.couplers[path[-1]][qubit]
                stranded = sum(
                    sum(not visited >> far & 1 for far in costs.couplers[each]) < 2 for each in free if each != qubit
                )
                entry = score + added + crowding * stranded, cost + added, visited | 1 << qubit, (*path, qubit)
                grown[entry[2], qubit] = min(entry, grown.get((entry[2], qubit), entry))
        viable = (
            each
            for each in sorted(grown.values())
            if size % 4 or _reachable(each[3][-1], each[2], costs, length - size)
        )
        beam = [each for each, _ in zip(viable, range(_BEAM), strict=False)]
    return list(min(beam, key=lambda each: each[1])[3]) if beam else None


def _cluster(costs: _Costs, size: int, chain: list[int] | None) -> tuple[QuantumCircuit, list[int]] | None:
    for crowding in () if chain else (0.0, 0.003, 0.03):  # a long chain must leave few qubits stranded
        if chain := _best_chain(costs, size, crowding):
            break
    if not chain:
        return None
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    for first in (*range(0, size - 1, 2), *range(1, size - 1, 2)):
        circuit.cz(first, first + 1)
    return circuit, chain


def _broadcast(costs: _Costs, root: int, size: int, limit: float) -> tuple[int, float, list[tuple[int, int]]] | None:
    """Grow a tree, in which each member entangles one more neighbour in each layer. Returns depth, cost and edges."""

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
        depth = depth + 1
        total = total + sum(map(costs.idle.__getitem__, members))
        for parent, child in offers:
            if len(members) < size and parent not in busy and child not in members:
                busy.add(parent)
                members[child] = None
                total = total + price(parent, child)
                edges.append((parent, child))
    return depth, total, edges


def _ghz(costs: _Costs, size: int) -> tuple[QuantumCircuit, list[int]] | None:
    """The shallowest tree among those whose cost is near the least, as a layer more must not buy a poor qubit."""
    prices = [costs.qubits[child] + cost for each in costs.couplers.values() for child, cost in each.items()]
    limits = [
        factor * float(np.median(prices or [0.0])) if factor < math.inf else factor for factor in _GHZ_SELECTIVITY
    ]
    trees = [tree for limit in limits for root in costs.qubits if (tree := _broadcast(costs, root, size, limit))]
    if not trees:
        return None
    cheapest = min(cost for _, cost, _ in trees)
    edges = min(tree for tree in trees if tree[1] <= 1.2 * cheapest)[2]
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

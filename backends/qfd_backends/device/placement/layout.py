"""Choosing the physical qubits of each lane."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import NamedTuple

import rustworkx
from qiskit.transpiler import Target

from qfd_backends.device import calibration
from qfd_backends.device.calibration import Couplings
from qfd_backends.device.compilation.correction import order_with_ancillas_at_ends
from qfd_qiskit.circuits.targets import coherence_time
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment

Layout = list[list[int]]  # each lane's physical qubits

_MISSING_DATA_PENALTY = 1e6  # penalty for a missing property; larger than any measured error
_CROSSTALK_PENALTY = 0.02  # penalty for being adjacent to another lane
_CALIBRATION_CROSSTALK_PENALTY = 1e3  # the same in a calibration, which a neighbouring lane would distort
_BRANCH_PENALTY = 1.0  # penalty for a branch in a lane, as it then needs swaps between consecutive qubits
_GATE_SECONDS = 1e-7  # the approximate duration of a hold's gates
_MOST_HOLDS = 20  # the longest history for which qubits are compared


def _qubit_cost(target: Target, qubit: int, holds: int, hold_seconds: float) -> float:
    """The approximate error that a qubit adds to a circuit with the given number of holds."""
    readout = calibration.instruction_error(target, "measure", (qubit,)) or 0
    gate = calibration.instruction_error(target, calibration.pulse_gate(target), (qubit,)) or 0
    decay = (hold_seconds + _GATE_SECONDS) / coherence_time(target, qubit) / 2
    missing = len(calibration.missing_properties(target, qubit))
    return readout + holds * (2 * gate + decay) + _MISSING_DATA_PENALTY * missing


class Costs(NamedTuple):
    """The approximate errors that qubits and couplers add to a run's circuits."""

    qubits: dict[int, float]
    holds: int

    @classmethod
    def of(cls, target: Target, experiment: Experiment, graph: Couplings) -> "Costs":
        device = experiment.settings.device
        holds = experiment.horizon or min(experiment.loop.steps // 2 + 1, _MOST_HOLDS)
        if device.history == "fused":
            holds = 1
        return cls({qubit: _qubit_cost(target, qubit, holds, device.hold_seconds or 0) for qubit in graph}, holds)

    def of_coupler(self, error: float | None) -> float:
        return _MISSING_DATA_PENALTY if error is None else 3 * self.holds * error


def _connected_order(qubits: list[int], graph: Couplings) -> list[int]:
    """The group's reachable qubits in depth-first order from one end, so that a chain stays in order."""
    pending = [min(qubits, key=lambda qubit: (len(set(graph[qubit]) & set(qubits)), qubit))]
    order = []
    while pending:
        qubit = pending.pop()
        if qubit not in order:
            order.append(qubit)
            pending += sorted(set(graph[qubit]) & set(qubits), reverse=True)
    return order


def find_fault(target: Target, group: list[int]) -> str | None:
    """The reason why a lane cannot run on these qubits, or None if it can."""
    graph = calibration.couplings(target, group)
    if faulty := [qubit for qubit in group if qubit not in graph]:
        return f"qubit {faulty[0]} is not operational"
    reached = _connected_order(group, graph)
    if disconnected := [qubit for qubit in group if qubit not in reached]:
        return f"no working coupler joins qubits {sorted(reached)} to {disconnected}"
    return None


def validate_layout(target: Target, qubits: list[int], lanes: int, width: int) -> Layout:
    """Validate the user's list of qubits, and split it into lanes."""
    size = target.num_qubits or max([lanes * width, *(qubit + 1 for qubit in qubits)])
    if len(qubits) != lanes * width or len(set(qubits)) != len(qubits) or max(qubits) >= size:
        raise InputError(
            f"device.layout needs {lanes * width} different qubits from 0 to {size - 1} "
            f"({width} for each lane), got {qubits}"
        )
    groups = [qubits[start : start + width] for start in range(0, len(qubits), width)]
    for group in groups:
        if cause := find_fault(target, group):
            raise InputError(f"device.layout must give a lane working qubits joined by working gates, but {cause}")
    return groups


def no_room_error(graph: Couplings, size: int, lanes: int, found: int, width: int) -> InputError:
    """The error that explains why too few groups of qubits were found."""
    working = f"the device has {size}"
    if len(graph) < size:
        working += f", of which {len(graph)} are operational"
    if found:
        wanted = f"{lanes * width} qubits"
        advice = "use fewer lanes"
        if width > 1:
            wanted += f" in connected groups of {width}"
            advice += " or set device.layout"
        return InputError(f"loop.lanes = {lanes} needs {wanted}; {working}, and room was found for {found}; {advice}")
    if len(graph) < width:
        cause = working
    elif not any(graph.values()):
        cause = "the device has no working coupler: its calibration lists no two-qubit gate that works"
    else:
        cause = "the device's working couplers do not join that many"
    needs = f"{width} connected qubits" if width > 1 else "a qubit"
    return InputError(f"a lane needs {needs}, and {cause}; choose another device")


def _greedy_groups(
    target: Target,
    experiment: Experiment,
    width: int,
    graph: Couplings,
    kept: Sequence[list[int]] = (),
    crosstalk: float = _CROSSTALK_PENALTY,
) -> Iterator[list[int]]:
    """Yield the ``kept`` groups, and then disjoint connected groups, each grown greedily at the lowest cost."""
    all_costs = Costs.of(target, experiment, graph)
    costs = dict(all_costs.qubits)

    def additions(group: list[int]) -> Iterator[tuple[float, int]]:
        """Each free neighbour of the group, after the cost of adding it."""
        for member in group:
            is_inner = len(set(graph[member]) & set(group)) > 1
            for neighbour, error in graph[member].items():
                if neighbour not in costs or neighbour in group:
                    continue
                cost = costs[neighbour] + all_costs.of_coupler(error)
                if is_inner:
                    cost += _BRANCH_PENALTY
                yield cost, neighbour

    def grow_group(first: int) -> tuple[float, list[int]]:
        group = [first]
        total = costs[first]
        while len(group) < width:
            candidates = list(additions(group))
            if not candidates:
                return math.inf, group
            cost, qubit = min(candidates)
            group.append(qubit)
            total += cost
        return total, group

    for lane in count():
        if lane < len(kept):
            group = kept[lane]
            yield group
        else:
            total, group = min(map(grow_group, costs), default=(math.inf, []))
            if total == math.inf:
                return
            yield order_with_ancillas_at_ends(_connected_order(group, graph), experiment)
        for qubit in group:
            del costs[qubit]
        for neighbour in {b for a in group for b in graph[a]} & set(costs):
            costs[neighbour] += crosstalk


def best_layout(target: Target, experiment: Experiment, width: int, kept: Sequence[list[int]] = ()) -> Layout:
    """Connected groups of the best-calibrated qubits, not adjacent if there is room. ``kept`` groups come first."""
    lanes = experiment.loop.lanes
    size = target.num_qubits or lanes * width  # a simulator may have no size
    graph = calibration.couplings(target, list(range(size)))
    crosstalk = _CALIBRATION_CROSSTALK_PENALTY if experiment.calibrates else _CROSSTALK_PENALTY
    groups = list(islice(_greedy_groups(target, experiment, width, graph, kept, crosstalk), lanes))
    if len(groups) == lanes:
        return groups
    if target.num_qubits and not kept:
        packed = pack_lanes(target, experiment, width)
        if len(packed) >= lanes:
            return packed[:lanes]
    raise no_room_error(graph, size, lanes, len(groups), width)


def pack_lanes(target: Target, experiment: Experiment, width: int) -> Layout:
    """As many lanes as fit: every working qubit, a maximum matching for pairs, or a greedy packing otherwise."""
    if not target.num_qubits:
        raise InputError('loop.lanes = "all" needs a device with a number of qubits; give a number of lanes')
    graph = calibration.couplings(target, list(range(target.num_qubits)))
    if width > 2:
        return list(_greedy_groups(target, experiment, width, graph, crosstalk=0.0))
    if width == 1:
        return [[qubit] for qubit in graph]
    pairs = rustworkx.PyGraph()
    pairs.add_nodes_from(range(target.num_qubits))
    pairs.add_edges_from([(a, b, error) for a, neighbours in graph.items() for b, error in neighbours.items() if a < b])
    matched = rustworkx.max_weight_matching(pairs, True, lambda error: round(1e6 * (1 - (error or 0))))
    return sorted(map(sorted, matched))


def missing_calibrations(target: Target, groups: Layout) -> list[str]:
    """The properties that the calibration lacks for these lanes, although it has them elsewhere on the device."""
    graph = calibration.couplings(target, list(range(target.num_qubits or 0)))
    missing = {qubit: calibration.missing_properties(target, qubit) for qubit in graph}
    everywhere = set.intersection(*map(set, missing.values())) if missing else set()
    found = [
        f"{name} of qubit {qubit}"
        for group in groups
        for qubit in group
        for name in missing.get(qubit, [])
        if name not in everywhere
    ]
    if any(error is not None for neighbours in graph.values() for error in neighbours.values()):
        pairs = ((a, b) for group in groups for a in group for b in group if a < b and b in graph.get(a, {}))
        found += [f"error of the coupler {a}-{b}" for a, b in pairs if graph[a][b] is None]
    return found

"""Which physical qubits each lane gets."""

from itertools import combinations

from qiskit.transpiler import Target

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment

Couplings = dict[int, dict[int, float]]  # for each qubit, the error of the best gate to each neighbour


def couplings(target: Target) -> Couplings:
    """The working two-qubit gates. Calibration marks a broken one with an error of 1."""
    size = target.num_qubits
    found: Couplings = {qubit: {} for qubit in range(size)}
    for name in target.operation_names:
        if target.operation_from_name(name).num_qubits != 2:
            continue
        for qubits, properties in target[name].items():
            error = getattr(properties, "error", None) or 0.0
            for a, b in [qubits] if qubits else combinations(range(size), 2):
                if error < 1:
                    found[a][b] = found[b][a] = min(error, found[a].get(b, 1))
    return found


def coherence_time(target: Target, qubit: int) -> float:
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(properties, name, None) or float("inf") for name in ("t1", "t2"))
    return min(t2, 2 * t1)


def _qubit_cost(target: Target, qubit: int, holds: int, hold_seconds: float) -> float:
    """Roughly the error that a qubit adds to a circuit of the given number of holds."""

    def error(name: str) -> float:
        return getattr(target[name].get((qubit,)), "error", None) or 0.0 if name in target else 0.0

    return error("measure") + holds * (2 * error("sx") + (hold_seconds + 1e-7) / coherence_time(target, qubit) / 2)


def connected_order(qubits: list[int], graph: Couplings) -> list[int]:
    """The qubits that can be reached within the group, depth first from an end, so that a chain stays in order."""
    pending, order = [min(qubits, key=lambda qubit: (len(set(graph[qubit]) & set(qubits)), qubit))], []
    while pending:
        if (qubit := pending.pop()) not in order:
            order.append(qubit)
            pending += sorted(set(graph[qubit]) & set(qubits), reverse=True)
    return order


def _given(target: Target, qubits: list[int], lanes: int, width: int, graph: Couplings) -> list[list[int]]:
    if len(qubits) != lanes * width or len(set(qubits)) != len(qubits) or max(qubits) >= target.num_qubits:
        raise InputError(
            f"device.layout needs {lanes * width} different qubits from 0 to {target.num_qubits - 1} "
            f"({width} for each lane), got {qubits}"
        )
    groups = [qubits[start : start + width] for start in range(0, len(qubits), width)]
    for group in groups:
        if len(connected_order(group, graph)) < width:
            raise InputError(f"device.layout must give a lane qubits joined by working gates, got {group}")
    return groups


def choose(target: Target, experiment: Experiment, width: int) -> list[list[int]]:
    """The user's layout, or else connected groups of the best calibrated qubits, kept apart where there is room."""
    device, lanes, graph = experiment.settings.device, experiment.loop.lanes, couplings(target)
    if device.layout is not None:
        return _given(target, device.layout, lanes, width, graph)
    holds = 1 if device.history == "fused" else min(experiment.loop.steps // 2 + 1, 20)
    costs = {qubit: _qubit_cost(target, qubit, holds, device.hold_seconds or 0) for qubit in graph}

    def grown(seed: int) -> tuple[float, list[int]]:
        group, total = [seed], costs[seed]
        while len(group) < width:
            steps = [
                (costs[b] + 3 * holds * e, b)
                for a in group
                for b, e in graph[a].items()
                if b in costs and b not in group
            ]
            if not steps:
                return float("inf"), group
            cost, qubit = min(steps)
            group, total = [*group, qubit], total + cost
        return total, group

    groups: list[list[int]] = []
    for _ in range(lanes):
        total, group = min(map(grown, costs), default=(float("inf"), []))
        if total == float("inf"):
            raise InputError(
                f"loop.lanes = {lanes} needs {lanes} groups of {width} connected qubits, and only {len(groups)} "
                f"were found among the device's {target.num_qubits}; use fewer lanes or set device.layout"
            )
        groups.append(connected_order(group, graph))
        for qubit in group:
            del costs[qubit]
        for neighbour in {b for a in group for b in graph[a]} & set(costs):
            costs[neighbour] += 0.02  # against crosstalk
    return groups

"""Which physical qubits each lane gets."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice

import rustworkx
from qiskit.transpiler import Target

from qfd_backends.device import calibration
from qfd_backends.device.calibration import Couplings
from qfd_backends.device.compilation.correction import with_flags_at_both_ends
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment

Layout = list[list[int]]  # each lane's physical qubits

_UNKNOWN = 1e6  # the cost of a missing figure: above any measured one, and alike everywhere on a device with none
_CROSSTALK = 0.02  # the cost of lying next to another lane
_APART = 1e3  # that cost in a calibration, which a neighbour falsifies: above any measured one, below a missing figure
_FORK = 1.0  # the cost of a lane that is no chain, on which neighbours by number need swaps
_GATE_SECONDS = 1e-7  # about what a hold's gates take


def _qubit_cost(target: Target, qubit: int, holds: int, hold_seconds: float) -> float:
    """Roughly the error that a qubit adds to a circuit of the given number of holds."""
    read, gate = (calibration.error_of(target, name, (qubit,)) or 0 for name in ("measure", calibration.pulse(target)))
    decay = (hold_seconds + _GATE_SECONDS) / calibration.coherence_time(target, qubit) / 2
    return read + holds * (2 * gate + decay) + _UNKNOWN * len(calibration.missing_figures(target, qubit))


def _connected_order(qubits: list[int], graph: Couplings) -> list[int]:
    """The qubits that can be reached within the group, depth first from an end, so that a chain stays in order."""
    pending, order = [min(qubits, key=lambda qubit: (len(set(graph[qubit]) & set(qubits)), qubit))], []
    while pending:
        if (qubit := pending.pop()) not in order:
            order.append(qubit)
            pending += sorted(set(graph[qubit]) & set(qubits), reverse=True)
    return order


def fault(target: Target, group: list[int]) -> str | None:
    """Why a lane cannot run on these qubits, if it cannot."""
    graph = calibration.couplings(target, group)
    if dead := [qubit for qubit in group if qubit not in graph]:
        return f"qubit {dead[0]} is not operational"
    reached = _connected_order(group, graph)
    if apart := [qubit for qubit in group if qubit not in reached]:
        return f"no working coupler joins qubits {sorted(reached)} to {apart}"
    return None


def given(target: Target, qubits: list[int], lanes: int, width: int) -> Layout:
    """The user's layout, checked."""
    size = target.num_qubits or max([lanes * width, *(qubit + 1 for qubit in qubits)])
    if len(qubits) != lanes * width or len(set(qubits)) != len(qubits) or max(qubits) >= size:
        raise InputError(
            f"device.layout needs {lanes * width} different qubits from 0 to {size - 1} "
            f"({width} for each lane), got {qubits}"
        )
    groups = [qubits[start : start + width] for start in range(0, len(qubits), width)]
    for group in groups:
        if cause := fault(target, group):
            raise InputError(f"device.layout must give a lane working qubits joined by working gates, but {cause}")
    return groups


def _shortage(graph: Couplings, size: int, lanes: int, found: int, width: int) -> InputError:
    """Why no more groups were found."""
    working = f"the device has {size}" + f", of which {len(graph)} are operational" * (len(graph) < size)
    if found:
        return InputError(
            f"loop.lanes = {lanes} needs {lanes * width} qubits{f' in connected groups of {width}' * (width > 1)}; "
            f"{working}, and room was found for {found}; use fewer lanes{' or set device.layout' * (width > 1)}"
        )
    if len(graph) < width:
        cause = working
    elif not any(graph.values()):
        cause = "the device has no working coupler: its calibration lists no two-qubit gate that works"
    else:
        cause = "the device's working couplers do not join that many"
    needs = f"{width} connected qubits" if width > 1 else "a qubit"
    return InputError(f"a lane needs {needs}, and {cause}; choose another device")


def _best_first(
    target: Target,
    experiment: Experiment,
    width: int,
    graph: Couplings,
    kept: Sequence[list[int]] = (),
    crosstalk: float = _CROSSTALK,
) -> Iterator[list[int]]:
    device = experiment.settings.device
    holds = 1 if device.history == "fused" else experiment.horizon or min(experiment.loop.steps // 2 + 1, 20)
    costs = {qubit: _qubit_cost(target, qubit, holds, device.hold_seconds or 0) for qubit in graph}

    def grown(seed: int) -> tuple[float, list[int]]:
        group, total = [seed], costs[seed]
        while len(group) < width:
            inner = {a for a in group if len(set(graph[a]) & set(group)) > 1}
            steps = [
                (costs[b] + (_UNKNOWN if error is None else 3 * holds * error) + _FORK * (a in inner), b)
                for a in group
                for b, error in graph[a].items()
                if b in costs and b not in group
            ]
            if not steps:
                return math.inf, group
            cost, qubit = min(steps)
            group, total = [*group, qubit], total + cost
        return total, group

    for lane in count():
        total, group = (0.0, kept[lane]) if lane < len(kept) else min(map(grown, costs), default=(math.inf, []))
        if total == math.inf:
            return
        yield group if lane < len(kept) else with_flags_at_both_ends(_connected_order(group, graph), experiment)
        for qubit in group:
            del costs[qubit]
        for neighbour in {b for a in group for b in graph[a]} & set(costs):
            costs[neighbour] += crosstalk


def best(target: Target, experiment: Experiment, width: int, kept: Sequence[list[int]] = ()) -> Layout:
    """Connected groups of the best calibrated qubits, kept apart where there is room. The ``kept`` come first."""
    lanes = experiment.loop.lanes
    size = target.num_qubits or lanes * width  # a simulator may have no size
    graph = calibration.couplings(target, list(range(size)))
    crosstalk = _APART if experiment.calibrates else _CROSSTALK
    if len(groups := list(islice(_best_first(target, experiment, width, graph, kept, crosstalk), lanes))) == lanes:
        return groups
    if target.num_qubits and not kept and len(packed := fullest(target, experiment, width)) >= lanes:
        return packed[:lanes]
    raise _shortage(graph, size, lanes, len(groups), width)


def fullest(target: Target, experiment: Experiment, width: int) -> Layout:
    """Every working qubit, the most pairs that there are, or larger groups until no more are found."""
    if not target.num_qubits:
        raise InputError('loop.lanes = "all" needs a device with a number of qubits; give a number of lanes')
    graph = calibration.couplings(target, list(range(target.num_qubits)))
    if width > 2:
        return list(_best_first(target, experiment, width, graph, crosstalk=0.0))
    if width == 1:
        return [[qubit] for qubit in graph]
    pairs = rustworkx.PyGraph()
    pairs.add_nodes_from(range(target.num_qubits))
    pairs.add_edges_from([(a, b, error) for a, near in graph.items() for b, error in near.items() if a < b])
    matched = rustworkx.max_weight_matching(pairs, True, lambda error: round(1e6 * (1 - (error or 0))))
    return sorted(map(sorted, matched))


def gaps(target: Target, groups: Layout) -> list[str]:
    """The figures that the calibration lacks for these lanes, though it has them elsewhere on the device."""
    graph = calibration.couplings(target, list(range(target.num_qubits or 0)))
    missing = {qubit: calibration.missing_figures(target, qubit) for qubit in graph}
    everywhere = set.intersection(*map(set, missing.values())) if missing else set()
    found = [
        f"{name} of qubit {qubit}"
        for group in groups
        for qubit in group
        for name in missing.get(qubit, [])
        if name not in everywhere
    ]
    if any(error is not None for near in graph.values() for error in near.values()):
        pairs = ((a, b) for group in groups for a in group for b in group if a < b and b in graph.get(a, {}))
        found += [f"error of the coupler {a}-{b}" for a, b in pairs if graph[a][b] is None]
    return found

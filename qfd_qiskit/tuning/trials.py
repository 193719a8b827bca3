"""The trials: circuits that amplify each phase, on all qubits at once, and leave the chip in a product state.

The qubits are coloured so that no two neighbours share a colour. A trial puts one colour on the equator, and each other
qubit (a spectator) in |0⟩ or |1⟩. It then waits, repeats one layer of two-qubit gates, or repeats a pulse. It
rotates back after a probe phase p. A probed qubit that has gathered the phase φ reads 1 at the rate
V(p) = (1 − C·cos(φ + p))/2.

A few trials are tests. The fit leaves them out, so that they show what the model does not explain.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import rustworkx

from qfd_qiskit.circuits.colouring import colour_classes, graph_of, neighbours_of
from qfd_qiskit.circuits.compensation.model import Coupler
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations
from qfd_qiskit.errors import InputError
from qfd_qiskit.tuning.proxies import measured_angle

PROBES = np.array([0, 0.5, 1, -0.5]) * np.pi
# Each length is about six times the one before, whose result tells how many whole turns it makes. The longest delay is
# well short of the time at which a charge-parity splitting of a few kilohertz inverts the fringe.
_DELAYS = (0.8e-6, 5e-6, 30e-6)
_COARSE_DELAY = 0.12e-6  # with all spectators in |0⟩, so that a detuning of megahertz is not mistaken for a small one
_GATE_REPEATS = (5, 32)
_PULSE_REPEATS = {"sx": (12, 72), "x": (6, 36), "rx": (12, 72)}  # whole turns
_PULSE_PAIRS = (8, 48)  # even, so that their half turns about Z cancel
_TEST_CYCLES = 24
_EXCHANGE_REPEATS = 32  # a multiple of 4, for pairs of gates between pairs of echoes
_MAX_EXCHANGE_TESTS = 4
_DISTINCT_ANGLES = 0.1  # radians between the extreme rzz angles of a coupler, above which both are measured
FEWEST_SHOTS = 48  # with fewer, a short trial cannot tell how many turns a long one makes
_USUAL_SHOTS = 80
_TRIAL_SHOTS = 26_500  # in one job

# The variants of a pulse's or a gate's trial.
PULSE_PHASE = "pulse phase"
PHASE_TEST = "phase test"
EXCHANGE_TEST = "exchange test"

Gate = tuple[int, int, float]  # the qubits in the circuit's order, and the angle of an rzz


@dataclass(frozen=True)
class Trial:
    kind: str  # "idle", "sx", "x", "rx", "cz" or "rzz"
    level: int  # 0 for the shortest of its kind, and −1 for the coarse idle trial
    repeats: int  # of the pulse or the layer
    delay: float  # seconds
    seconds: float  # for which the detuning acts: from the middle of one pulse to that of the next
    probed: list[int]
    excited: list[int] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)
    variant: str = ""

    @property
    def is_test(self) -> bool:
        return self.variant in (PHASE_TEST, EXCHANGE_TEST)

    @property
    def rotates_about_x(self) -> bool:
        """Whether it amplifies a rotation of |0⟩ about X, and only then turns that into a phase."""
        return self.variant == EXCHANGE_TEST or (self.kind in _PULSE_REPEATS and not self.variant)


def _layers(gates: list[Gate]) -> list[list[Gate]]:
    """Sets of disjoint gates. The circuit's own layers are kept, unless that takes more of them."""
    own: list[list[Gate]] = []
    for gate in gates:
        for layer in own:
            if all(set(gate[:2]).isdisjoint(other[:2]) for other in layer):
                layer.append(gate)
                break
        else:
            own.append([gate])
    graph = graph_of(sorted({qubit for gate in gates for qubit in gate[:2]}), [gate[:2] for gate in gates])
    if rustworkx.is_bipartite(graph):
        colours = rustworkx.graph_bipartite_edge_color(graph)
    else:
        colours = rustworkx.graph_misra_gries_edge_color(graph)
    used = sorted(set(colours.values()))
    fewest = [[gate for at, gate in enumerate(gates) if colours[at] == colour] for colour in used]
    return min(own, fewest, key=len)


def _gates_to_measure(operations: list[Operation], name: str) -> Iterator[list[Gate]]:
    """Each coupler's gate in order of first use. An rzz is taken at its smallest angle, and then at its largest."""
    order = dict[frozenset[int], tuple[int, ...]]()
    angles = defaultdict[frozenset[int], list[float]](list)
    gates = (operation for operation in all_operations(operations) if operation.name == name)
    for gate in sorted(gates, key=lambda gate: gate.start):
        order.setdefault(frozenset(gate.qubits), gate.qubits)
        angles[frozenset(gate.qubits)].append(measured_angle(gate))
    wide = {pair for pair, used in angles.items() if max(used) - min(used) > _DISTINCT_ANGLES}
    first = {pair: min(used) if pair in wide else float(np.median(used)) for pair, used in angles.items()}
    second = {pair: max(angles[pair]) for pair in order if pair in wide}
    for chosen in (first, second):
        if chosen:
            yield [(order[pair][0], order[pair][1], angle) for pair, angle in chosen.items()]


def _excitations(probed: list[int], neighbours: dict[int, list[int]]) -> list[list[int]]:
    """Patterns of spectators in |1⟩: none, and then sets that give each probed qubit at most one such neighbour."""
    spectators = sorted({neighbour for qubit in probed for neighbour in neighbours[qubit]})
    conflicts = [pair for qubit in probed for pair in combinations(neighbours[qubit], 2)]
    return [[], *(colour_classes(spectators, conflicts) if spectators else [])]


def measured_couplers(operations: list[Operation], qubits: list[int], couplers: list[Coupler]) -> list[Coupler]:
    """The couplers between the circuit's qubits. Static ZZ acts on them whether or not the circuit has gates there."""
    gates = (operation for operation in all_operations(operations) if operation.name in TWO_QUBIT_GATES)
    used = {(min(gate.qubits), max(gate.qubits)) for gate in gates}
    return sorted(used | {pair for pair in couplers if set(qubits).issuperset(pair)})


def _pulse_seconds(qubits: list[int], timing: Timing, name: str = "sx") -> float:
    return max(timing.durations.get((name, (qubit,)), 0.0) for qubit in qubits)


def _idle_trials(colour: list[int], neighbours: dict[int, list[int]], timing: Timing) -> Iterator[Trial]:
    pulse = _pulse_seconds(colour, timing)
    coarse_length = timing.longest_delay_within(_COARSE_DELAY) or (0, "s")
    coarse = timing.seconds(*coarse_length) or 0.0
    yield Trial("idle", -1, 0, coarse, coarse + pulse, colour)
    for level, seconds in enumerate(_DELAYS):
        length = timing.longest_delay_within(seconds)
        if length is None:
            raise InputError(f"the device's shortest delay is longer than the {seconds * 1e6:g} µs of a trial")
        delay = timing.seconds(*length) or 0.0
        for excited in _excitations(colour, neighbours):
            yield Trial("idle", level, 0, delay, delay + pulse, colour, excited)


def _pulse_trials(name: str, colour: list[int], timing: Timing) -> Iterator[Trial]:
    pulse = _pulse_seconds(colour, timing)
    for level, repeats in enumerate(_PULSE_REPEATS[name]):
        yield Trial(name, level, repeats, 0.0, pulse, colour)
    if name == "x":  # equal phases before and after it cancel
        return
    for level, repeats in enumerate(_PULSE_PAIRS):
        seconds = repeats * _pulse_seconds(colour, timing, name) + pulse
        yield Trial(name, level, repeats, 0.0, seconds, colour, variant=PULSE_PHASE)


def gates_near(gates: list[Gate], neighbours: dict[int, list[int]]) -> dict[int, list[Gate]]:
    """For each qubit, the gates that can give it a phase: those on it, and those on one of its neighbours."""
    near = defaultdict[int, list[Gate]](list)
    for gate in gates:
        for qubit in {*gate[:2], *neighbours[gate[0]], *neighbours[gate[1]]}:
            near[qubit].append(gate)
    return near


def _sparse_parts(layer: list[Gate], colour: list[int], neighbours: dict[int, list[int]]) -> list[list[Gate]]:
    """The layer split into parts, each of which has at most one gate on or beside any qubit of this colour."""
    near = gates_near(layer, neighbours)
    index = {gate: at for at, gate in enumerate(layer)}
    groups = [[index[gate] for gate in near[qubit]] for qubit in colour]
    members = sorted({at for group in groups for at in group})
    conflicts = [pair for group in groups for pair in combinations(group, 2)]
    return [[layer[at] for at in part] for part in colour_classes(members, conflicts)]


def _gate_seconds(name: str, gates: list[Gate], timing: Timing) -> float:
    """The duration of these gates, if each starts as soon as its qubits are free."""
    clocks = defaultdict[int, float](float)
    for a, b, _ in gates:
        clocks[a] = clocks[b] = max(clocks[a], clocks[b]) + timing.durations.get((name, (a, b)), 0.0)
    return max(clocks.values())


def _gate_trials(
    name: str, layer: list[Gate], colour: list[int], neighbours: dict[int, list[int]], timing: Timing
) -> Iterator[Trial]:
    """The whole layer gives the sum of a qubit's phases. All but one of its parts then tell the gates apart."""
    probed = sorted(set(colour) & set(gates_near(layer, neighbours)))
    if not probed:
        return
    touched = {qubit for gate in layer if gate[0] in colour or gate[1] in colour for qubit in gate[:2]}
    partners = sorted(touched - set(colour))
    settings: list[tuple[list[Gate], list[int]]] = [(layer, [])]
    if partners:
        settings.append((layer, partners))
    settings += [(part, []) for part in _sparse_parts(layer, probed, neighbours)[1:]]
    for level, repeats in enumerate(_GATE_REPEATS):
        for gates, excited in settings:
            seconds = repeats * _gate_seconds(name, gates, timing) + _pulse_seconds(probed, timing)
            yield Trial(name, level, repeats, 0.0, seconds, probed, excited, gates)


def _phase_tests(
    name: str, gates: list[Gate], colour: list[int], neighbours: dict[int, list[int]], timing: Timing
) -> Iterator[Trial]:
    """All the layers in turn, which no fitted trial has, beside two opposite random patterns of spectators."""
    probed = sorted(set(colour) & {qubit for gate in gates for qubit in gate[:2]})
    if not probed:
        return
    spectators = sorted(set(neighbours) - set(colour))
    pattern = np.random.default_rng(0).permutation(spectators).tolist()
    half = len(pattern) // 2
    pulse = _pulse_seconds(probed, timing)
    seconds = _TEST_CYCLES * _gate_seconds(name, gates, timing) + pulse
    for excited in (pattern[:half], pattern[half:]):
        yield Trial(name, 1, _TEST_CYCLES, 0.0, seconds, probed, sorted(excited), gates, PHASE_TEST)


def _exchange_tests(gates: list[Gate], neighbours: dict[int, list[int]], timing: Timing) -> Iterator[Trial]:
    """CZ gates with the partner on the equator, in sets of pairs that no coupler joins. Most gates are in one."""
    near = gates_near(gates, neighbours)
    index = {gate: at for at, gate in enumerate(gates)}
    conflicts = {(index[gate], index[other]) for gate in gates for other in near[gate[0]] + near[gate[1]]}
    parts = colour_classes(list(index.values()), sorted((a, b) for a, b in conflicts if a < b))
    for part in sorted(parts, key=len, reverse=True)[:_MAX_EXCHANGE_TESTS]:
        pairs = [gates[at] for at in part]
        probed = sorted(gate[0] for gate in pairs)
        yield Trial("cz", 1, _EXCHANGE_REPEATS, 0.0, _pulse_seconds(probed, timing), probed, [], pairs, EXCHANGE_TEST)


def design_trials(
    operations: list[Operation], qubits: list[int], couplers: list[Coupler], timing: Timing, idle_only: bool
) -> list[Trial]:
    """The trials for a circuit. Their number depends on the degree of the coupling graph, and not on its size."""
    neighbours = neighbours_of(qubits, couplers)
    pulses = list[str]()
    layers = list[tuple[str, list[Gate]]]()
    cycles = dict[str, list[Gate]]()
    if not idle_only:
        pulses = ["sx", *sorted({"x", "rx"} & {operation.name for operation in operations})]
        for name in ("cz", "rzz"):
            for gates in _gates_to_measure(operations, name):
                own_layers = _layers(gates)
                layers += [(name, layer) for layer in own_layers]
                cycles.setdefault(name, [gate for layer in own_layers for gate in layer])
    trials = list[Trial]()
    for colour in colour_classes(qubits, couplers):
        trials += _idle_trials(colour, neighbours, timing)
        for name in pulses:
            trials += _pulse_trials(name, colour, timing)
        for name, layer in layers:
            trials += _gate_trials(name, layer, colour, neighbours, timing)
        for name, cycle in cycles.items():
            trials += _phase_tests(name, cycle, colour, neighbours, timing)
    if "cz" in cycles:
        trials += _exchange_tests(cycles["cz"], neighbours, timing)
    return trials


def default_shots(trials: list[Trial]) -> int:
    """The shots per circuit. Many trials get fewer, so that two jobs still take under 20 QPU seconds."""
    affordable = _TRIAL_SHOTS // (len(PROBES) * len(trials))
    return min(max(affordable, FEWEST_SHOTS), _USUAL_SHOTS)

"""The trials: circuits that amplify each phase, on all qubits at once, and leave the chip in a product state.

The qubits are coloured so that no two neighbours share a colour. A trial puts one colour on the equator, and each other
qubit (a spectator) in |0⟩ or |1⟩. It then waits, repeats one layer of two-qubit gates, or repeats a pulse. It
rotates back after a probe phase p. A probed qubit that has gathered the phase φ reads 1 at the rate
V(p) = (1 − C·cos(φ + p))/2.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import rustworkx
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import RXGate, SXGate, XGate

from qfd_qiskit.circuits.colouring import colour_classes, graph_of, neighbours_of
from qfd_qiskit.circuits.compensation.model import Coupler
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations
from qfd_qiskit.errors import InputError
from qfd_qiskit.execution import Pub
from qfd_qiskit.tuning.proxies import measured_angle

PROBES = np.array([0, 0.5, 1, -0.5]) * np.pi
# Each length is about six times the one before, whose result tells how many whole turns it makes. The longest delay is
# well short of the time at which a charge-parity splitting of a few kilohertz inverts the fringe.
_DELAYS = (0.8e-6, 5e-6, 30e-6)
_COARSE_DELAY = 0.12e-6  # with all spectators in |0⟩, so that a detuning of megahertz is not mistaken for a small one
_GATE_REPEATS = (5, 32)
_PULSE_REPEATS = {"sx": (12, 72), "x": (6, 36), "rx": (12, 72)}  # whole turns
_PULSES = {"sx": SXGate(), "x": XGate(), "rx": RXGate(math.pi / 2)}
_DISTINCT_ANGLES = 0.1  # radians between the extreme rzz angles of a coupler, above which both are measured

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


def _pulse_seconds(qubits: list[int], timing: Timing) -> float:
    return max(timing.durations.get(("sx", (qubit,)), 0.0) for qubit in qubits)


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


def _gate_trials(name: str, layer: list[Gate], colour: list[int], timing: Timing) -> Iterator[Trial]:
    touched = {qubit for gate in layer if gate[0] in colour or gate[1] in colour for qubit in gate[:2]}
    if not touched:
        return
    probed = sorted(touched & set(colour))
    partners = sorted(touched - set(colour))
    duration = max(timing.durations.get((name, gate[:2]), 0.0) for gate in layer)
    for level, repeats in enumerate(_GATE_REPEATS):
        seconds = repeats * duration + _pulse_seconds(probed, timing)
        for excited in ([], partners):
            yield Trial(name, level, repeats, 0.0, seconds, probed, excited, layer)


def design_trials(
    operations: list[Operation], qubits: list[int], couplers: list[Coupler], timing: Timing, idle_only: bool
) -> list[Trial]:
    """The trials for a circuit. Their number depends on the degree of the coupling graph, and not on its size."""
    neighbours = neighbours_of(qubits, couplers)
    pulses = list[str]()
    layers = list[tuple[str, list[Gate]]]()
    if not idle_only:
        pulses = ["sx", *sorted({"x", "rx"} & {operation.name for operation in operations})]
        for name in ("cz", "rzz"):
            layers += [(name, layer) for gates in _gates_to_measure(operations, name) for layer in _layers(gates)]
    trials = list[Trial]()
    for colour in colour_classes(qubits, couplers):
        trials += _idle_trials(colour, neighbours, timing)
        for name in pulses:
            for level, repeats in enumerate(_PULSE_REPEATS[name]):
                trials.append(Trial(name, level, repeats, 0.0, _pulse_seconds(colour, timing), colour))
        for name, layer in layers:
            trials += _gate_trials(name, layer, colour, timing)
    return trials


def trial_pub(trial: Trial, qubits: list[int], width: int, timing: Timing) -> Pub:
    """One circuit with the probe as its parameter. It measures all the circuit's qubits."""
    circuit = QuantumCircuit(width, len(qubits), name=f"{trial.kind}{trial.level}")
    if trial.excited:
        circuit.x(trial.excited)
        circuit.barrier(qubits)
    if trial.kind in _PULSE_REPEATS:  # the over-rotation about X is turned into a phase
        for _ in range(trial.repeats):
            circuit.append(_PULSES[trial.kind], [trial.probed])
        circuit.rz(math.pi / 2, trial.probed)
    circuit.sx(trial.probed)
    circuit.barrier(qubits)
    length = timing.longest_delay_within(trial.delay)
    if length:
        circuit.delay(length[0], qubits, unit=length[1])
    layer = circuit.copy_empty_like()
    for a, b, angle in trial.gates:
        if trial.kind == "cz":
            layer.cz(a, b)
        else:
            layer.rzz(angle, a, b)
    for _ in range(trial.repeats):
        circuit.compose(layer, inplace=True)
    circuit.barrier(qubits)
    circuit.rz(Parameter("probe"), trial.probed)
    circuit.sx(trial.probed)
    circuit.barrier(qubits)
    circuit.measure(qubits, circuit.clbits)
    return Pub(circuit, math.pi + PROBES[:, None])


def inverted_qubits(trials: list[Trial], samples: list[np.ndarray], qubits: list[int]) -> list[int]:
    """The qubits that, as spectators in the short trials, mostly read 1 for |0⟩ and 0 for |1⟩."""
    excess = np.zeros((2, len(qubits)))  # of wrong over right readings, for each prepared state
    for trial, bits in zip(trials, samples, strict=False):
        if trial.level <= 0:
            prepared = np.isin(qubits, trial.excited)
            spectator = ~np.isin(qubits, trial.probed)
            wrong = (bits ^ prepared).mean(axis=(0, 1))
            excess[prepared.astype(int), range(len(qubits))] += np.where(spectator, 2 * wrong - 1, 0.0)
    return [qubit for qubit, by_state in zip(qubits, excess.T, strict=True) if by_state.min() > 0]


def count_trial(trial: Trial, bits: np.ndarray, qubits: list[int], neighbours: dict[int, list[int]]) -> np.ndarray:
    """(probed, probes, 2): the shots that are kept for each probed qubit, and how many of them read 1.

    A shot is kept if the qubit's neighbours are read as they were prepared. A spectator that decays part of the way
    would otherwise make ZZ look smaller than it is.
    """
    column = {qubit: at for at, qubit in enumerate(qubits)}
    changed = bits ^ np.isin(qubits, trial.excited)
    nearby = [[column[neighbour] for neighbour in neighbours[qubit]] for qubit in trial.probed]
    kept = np.stack([~changed[..., columns].any(axis=-1) for columns in nearby])
    ones = np.moveaxis(bits[..., [column[qubit] for qubit in trial.probed]], -1, 0)
    return np.stack([kept.sum(axis=-1), (kept & ones).sum(axis=-1)], axis=-1)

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

from qfd_qiskit.circuits.colouring import colour_classes, graph_of, neighbours_of
from qfd_qiskit.circuits.compensation.accumulation import number
from qfd_qiskit.circuits.compensation.model import Coupler
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations
from qfd_qiskit.errors import InputError
from qfd_qiskit.execution import Pub
from qfd_qiskit.tuning.proxies import TYPICAL_RZZ

PROBES = np.array([0, 0.5, 1, -0.5]) * np.pi
# Each length is about six times the one before, whose result tells how many whole turns it makes. The longest delay is
# well short of the time at which a charge-parity splitting of a few kilohertz inverts the fringe.
_DELAYS = (0.8e-6, 5e-6, 30e-6)
_COARSE_DELAY = 0.12e-6  # with all spectators in |0⟩, so that a detuning of megahertz is not mistaken for a small one
_GATE_REPEATS = (5, 32)
_PULSE_REPEATS = {"sx": (12, 72), "x": (6, 36), "rx": (12, 72)}  # whole turns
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
        if (layer := next((each for each in own if all({*gate[:2]}.isdisjoint(g[:2]) for g in each)), None)) is None:
            own.append(layer := [])
        layer.append(gate)
    graph = graph_of(sorted({qubit for gate in gates for qubit in gate[:2]}), [gate[:2] for gate in gates])
    colour = (
        rustworkx.graph_bipartite_edge_color
        if rustworkx.is_bipartite(graph)
        else rustworkx.graph_misra_gries_edge_color
    )
    colours = colour(graph)
    fewest = [[gate for at, gate in enumerate(gates) if colours[at] == each] for each in sorted(set(colours.values()))]
    return min(own, fewest, key=len)


def _gates_to_measure(operations: list[Operation], name: str) -> Iterator[list[Gate]]:
    """Each coupler's gate in order of first use. An rzz is taken at its smallest angle, and then at its largest."""
    order = dict[frozenset[int], tuple[int, ...]]()
    angles = defaultdict[frozenset[int], list[float]](list)
    for each in sorted((each for each in all_operations(operations) if each.name == name), key=lambda each: each.start):
        order.setdefault(frozenset(each.qubits), each.qubits)
        angle = number(each.params[0]) if each.params else 0.0
        angles[frozenset(each.qubits)].append(TYPICAL_RZZ if angle is None else angle)
    wide = {pair for pair, used in angles.items() if max(used) - min(used) > _DISTINCT_ANGLES}
    first = {pair: min(used) if pair in wide else float(np.median(used)) for pair, used in angles.items()}
    for chosen in (first, {pair: max(angles[pair]) for pair in order if pair in wide}):
        if chosen:
            yield [(order[pair][0], order[pair][1], angle) for pair, angle in chosen.items()]


def _excitations(probed: list[int], neighbours: dict[int, list[int]]) -> list[list[int]]:
    """Patterns of spectators in |1⟩: none, and then sets that give each probed qubit at most one such neighbour."""
    spectators = sorted({each for qubit in probed for each in neighbours[qubit]})
    conflicts = [pair for qubit in probed for pair in combinations(neighbours[qubit], 2)]
    return [[], *(colour_classes(spectators, conflicts) if spectators else [])]


def measured_couplers(operations: list[Operation], qubits: list[int], couplers: list[Coupler]) -> list[Coupler]:
    """The couplers between the circuit's qubits. Static ZZ acts on them whether or not the circuit has gates there."""
    used = {(min(each.qubits), max(each.qubits)) for each in all_operations(operations) if each.name in TWO_QUBIT_GATES}
    return sorted(used | {pair for pair in couplers if set(qubits).issuperset(pair)})


def design_trials(
    operations: list[Operation], qubits: list[int], couplers: list[Coupler], timing: Timing, idle_only: bool
) -> list[Trial]:
    """The trials for a circuit. Their number depends on the degree of the coupling graph, and not on its size."""
    trials = []
    neighbours = neighbours_of(qubits, couplers)
    pulses = [] if idle_only else ["sx", *sorted({"x", "rx"} & {each.name for each in operations})]
    names = () if idle_only else ("cz", "rzz")
    layers = [
        (name, each) for name in names for gates in _gates_to_measure(operations, name) for each in _layers(gates)
    ]
    for colour in colour_classes(qubits, couplers):
        pulse = max(timing.durations.get(("sx", (qubit,)), 0.0) for qubit in colour)
        coarse = timing.seconds(*timing.longest_delay_within(_COARSE_DELAY) or (0, "s")) or 0.0
        trials.append(Trial("idle", -1, 0, coarse, coarse + pulse, colour))
        for level, seconds in enumerate(_DELAYS):
            if (length := timing.longest_delay_within(seconds)) is None:
                raise InputError(f"the device's shortest delay is longer than the {seconds * 1e6:g} µs of a trial")
            delay = timing.seconds(*length) or 0.0
            trials += [
                Trial("idle", level, 0, delay, delay + pulse, colour, each) for each in _excitations(colour, neighbours)
            ]
        for name in pulses:
            trials += [Trial(name, level, each, 0.0, pulse, colour) for level, each in enumerate(_PULSE_REPEATS[name])]
        for name, layer in layers:
            gates = [gate for gate in layer if gate[0] in colour or gate[1] in colour]
            probed = sorted({qubit for gate in gates for qubit in gate[:2]} & set(colour))
            partners = sorted({qubit for gate in gates for qubit in gate[:2]} - set(colour))
            duration = max(timing.durations.get((name, gate[:2]), 0.0) for gate in layer)
            pulse = max((timing.durations.get(("sx", (qubit,)), 0.0) for qubit in probed), default=0.0)
            for level, repeats in enumerate(_GATE_REPEATS if gates else ()):
                seconds = repeats * duration + pulse
                trials += [Trial(name, level, repeats, 0.0, seconds, probed, each, layer) for each in ([], partners)]
    return trials


def trial_pub(trial: Trial, qubits: list[int], width: int, timing: Timing) -> Pub:
    """One circuit with the probe as its parameter. It measures all the circuit's qubits."""
    circuit = QuantumCircuit(width, len(qubits), name=f"{trial.kind}{trial.level}")
    if trial.excited:
        circuit.x(trial.excited)
        circuit.barrier(qubits)
    if trial.kind in _PULSE_REPEATS:  # the over-rotation about X is turned into a phase
        for _ in range(trial.repeats):
            circuit.rx(math.pi / 2, trial.probed) if trial.kind == "rx" else getattr(circuit, trial.kind)(trial.probed)
        circuit.rz(math.pi / 2, trial.probed)
    circuit.sx(trial.probed)
    circuit.barrier(qubits)
    if trial.delay and (length := timing.longest_delay_within(trial.delay)):
        circuit.delay(length[0], qubits, unit=length[1])
    layer = circuit.copy_empty_like()
    for a, b, angle in trial.gates:
        layer.cz(a, b) if trial.kind == "cz" else layer.rzz(angle, a, b)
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
            excess[prepared.astype(int), range(len(qubits))] += spectator * (
                2 * (bits ^ prepared).mean(axis=(0, 1)) - 1
            )
    return [qubit for qubit, each in zip(qubits, excess.T, strict=True) if each.min() > 0]


def count_trial(trial: Trial, bits: np.ndarray, qubits: list[int], neighbours: dict[int, list[int]]) -> np.ndarray:
    """(probed, probes, 2): the shots that are kept for each probed qubit, and how many of them read 1.

    A shot is kept if the qubit's neighbours are read as they were prepared. A spectator that decays part of the way
    would otherwise make ZZ look smaller than it is.
    """
    column = {qubit: at for at, qubit in enumerate(qubits)}
    changed = bits ^ np.isin(qubits, trial.excited)
    kept = np.stack([~changed[..., [column[each] for each in neighbours[q]]].any(axis=-1) for q in trial.probed])
    ones = np.moveaxis(bits[..., [column[qubit] for qubit in trial.probed]], -1, 0)
    return np.stack([kept.sum(axis=-1), (kept & ones).sum(axis=-1)], axis=-1)

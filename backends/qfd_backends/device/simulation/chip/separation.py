"""Separating a wide group's events into a coherent part, which all shots share, and random Pauli errors.

The coherent part is exact. Random errors are replaced by their Pauli twirl, except where a qubit is in a known basis
state or only waits for its measurement.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from qfd_backends.device.simulation.chip.parameters import ChipParameters, Coupler
from qfd_backends.device.simulation.chip.program import CZ, FLIP, MEASURE, PHASE, PULSE, RZZ, SWAP
from qfd_qiskit.circuits.clifford import quarter_turns

# Pauli operators as two bits per qubit: Z in the lower, and X in the upper.
Z = 1
X = 2
Y = 3
ZZ = 5
XX = 10
YY = 15


class Rotation(NamedTuple):
    """exp(−iθP/2) about X or Z on one qubit, or about ZZ on two, with θ = turns·π/2 + rest."""

    axis: str
    qubits: tuple[int, ...]
    turns: int
    rest: float = 0.0
    intended: bool = False  # the rest contains an angle of the circuit's, and not only errors

    @property
    def angle(self) -> float:
        return self.turns * math.pi / 2 + self.rest


class ControlledZ(NamedTuple):
    qubits: tuple[int, int]


class Exchange(NamedTuple):
    """exp(−iθ(XX + YY)/2), with a small θ."""

    qubits: tuple[int, int]
    angle: float


class PauliNoise(NamedTuple):
    qubits: tuple[int, ...]
    probabilities: dict[int, float]  # by Pauli operator


class Readout(NamedTuple):
    qubit: int
    clbit: int
    errors: tuple[float, float]  # P(read 1 | 0) and P(read 0 | 1), including any decay before the measurement


Step = Rotation | ControlledZ | Exchange | PauliNoise


def _rotation(axis: str, qubits: tuple[int, ...], angle: float, error: float, intended: bool) -> Rotation:
    """An angle that is not a Clifford angle is written about the nearest one, after its error has been added."""
    nearest = angle + error if intended else angle
    turns = round(nearest / (math.pi / 2))
    return Rotation(axis, qubits, turns % 4, angle + error - turns * math.pi / 2, intended)


class _Separator:
    """Merges the diagonal terms between a qubit's pulses into one rotation for the qubit and one for each coupler."""

    def __init__(self, qubits: list[int], chip: ChipParameters, twirled: Collection[Coupler]) -> None:
        self.chip = chip
        self.twirled = twirled
        self.steps: list[Step] = []
        self.readouts: list[Readout] = []
        self.known: dict[int, int | None] = dict.fromkeys(qubits, 0)  # the ideal bit, until it is in superposition
        self.angle = dict.fromkeys(qubits, 0.0)
        self.free_time = dict.fromkeys(qubits, 0.0)  # in superposition, counted with the opposite sign before an echo
        self.flushed = dict.fromkeys(qubits, 0.0)
        self.relaxed = dict.fromkeys(qubits, 0.0)
        self.intended: set[int] = set()
        self.zz = {
            pair: rate
            for pair, rate in zip(chip.couplers, chip.zz.tolist(), strict=True)
            if pair[0] in self.known and pair[1] in self.known
        }
        self.pair_angle = dict.fromkeys(self.zz, 0.0)
        self.pair_flushed = dict.fromkeys(self.zz, 0.0)
        self.incident: dict[int, list[Coupler]] = {qubit: [] for qubit in qubits}
        for pair in self.zz:
            for qubit in pair:
                self.incident[qubit].append(pair)

    def _add_noise(self, qubits: tuple[int, ...], probabilities: dict[int, float]) -> None:
        if any(probabilities.values()):
            self.steps.append(PauliNoise(qubits, probabilities))

    def _relax(self, qubit: int, time: float) -> None:
        seconds = time - self.relaxed[qubit]
        self.relaxed[qubit] = time
        decay = -math.expm1(-seconds / self.chip.t1[qubit])
        dephasing = -math.expm1(-seconds / self.chip.t2[qubit])
        if self.known[qubit] is None:
            self._add_noise((qubit,), {X: decay / 4, Y: decay / 4, Z: max(dephasing / 2 - decay / 4, 0.0)})
        elif self.known[qubit] == 1:
            self._add_noise((qubit,), {X: decay})

    def _add_conditional_phase(self, pair: Coupler, angle: float) -> None:
        """A phase on |11⟩ is a rotation about each Z and about ZZ, or about one Z if the other qubit is known."""
        first = self.known[pair[0]]
        second = self.known[pair[1]]
        self.angle[pair[0]] += angle * (0.5 if second is None else second)
        self.angle[pair[1]] += angle * (0.5 if first is None else first)
        if first is None and second is None:
            self.pair_angle[pair] -= angle / 2

    def _take_pair_angle(self, pair: Coupler, time: float) -> float:
        """Bring a coupler's static ZZ up to the time, and remove its rotation about ZZ."""
        seconds = time - self.pair_flushed[pair]
        self._add_conditional_phase(pair, -2 * math.pi * self.zz[pair] * seconds)
        angle = self.pair_angle[pair]
        self.pair_angle[pair] = 0.0
        self.pair_flushed[pair] = time
        return angle

    def _flush_couplers(self, qubit: int, time: float, echo: bool) -> None:
        for pair in self.incident[qubit]:
            angle = self._take_pair_angle(pair, time)
            if pair not in self.twirled:
                if angle:
                    self.steps.append(Rotation("Z", pair, 0, angle))
            elif echo:
                self.pair_angle[pair] = -angle
            else:
                self._add_noise(pair, {ZZ: math.sin(angle / 2) ** 2})

    def _flush_phase(self, qubit: int, time: float) -> None:
        seconds = time - self.flushed[qubit]
        angle = self.angle[qubit] + 2 * math.pi * self.chip.detuning[qubit] * seconds
        if self.known[qubit] is None:
            self.steps.append(_rotation("Z", (qubit,), 0.0, angle, qubit in self.intended))
            self.free_time[qubit] += seconds
        self.flushed[qubit] = time
        self.angle[qubit] = 0.0
        self.intended.discard(qubit)

    def _flush_slow_noise(self, qubit: int, echo: bool) -> None:
        if echo:
            self.free_time[qubit] = -self.free_time[qubit]
            return
        radians_per_hertz = 2 * math.pi * self.free_time[qubit]
        self.free_time[qubit] = 0.0
        coherence = math.exp(-((radians_per_hertz * self.chip.quasi_static[qubit]) ** 2) / 2)
        coherence *= math.cos(radians_per_hertz * self.chip.parity[qubit])
        self._add_noise((qubit,), {Z: (1 - coherence) / 2})

    def flush(self, qubit: int, time: float, echo: bool = False) -> None:
        """Emit what the qubit has gathered. Across an ``echo``, what is to be twirled changes sign and goes on."""
        self._relax(qubit, time)
        self._flush_couplers(qubit, time, echo)
        self._flush_phase(qubit, time)
        self._flush_slow_noise(qubit, echo)

    def _add_phase(self, qubit: int, angle: float, error: float) -> None:
        turns = quarter_turns(angle)
        if turns is None:
            self.angle[qubit] += angle
            self.intended.add(qubit)
        else:
            self.steps.append(Rotation("Z", (qubit,), turns))
        self.angle[qubit] += error

    def _add_pulse(self, qubit: int, time: float, angle: float, error: float) -> None:
        turns = quarter_turns(angle)
        if turns == 0:
            return
        echo = turns == 2
        self.flush(qubit, time, echo)
        self.steps.append(_rotation("X", (qubit,), angle, error, intended=turns is None))
        bit = self.known[qubit]
        if echo and bit is not None:
            self.known[qubit] = 1 - bit
        else:
            self.known[qubit] = None

    def _add_gate(self, kind: int, time: float, pair: Coupler, angle: float, errors: list[float]) -> None:
        for qubit, error in zip(pair, errors, strict=False):
            self._relax(qubit, time)
            self.angle[qubit] += error
        self._add_conditional_phase(pair, errors[2])
        if kind == CZ:
            self.steps.append(ControlledZ(pair))
        else:
            self.steps.append(_rotation("Z", pair, angle, 0.0, intended=quarter_turns(angle) is None))

    def _add_exchange(self, time: float, pair: Coupler, angle: float) -> None:
        """The qubits' own phases, which may be large, come first. Their small ZZ rotations stay pending."""
        for qubit in pair:
            self._flush_phase(qubit, time)
        self.steps.append(Exchange(pair, angle))

    def _add_readout(self, qubit: int, time: float, clbit: int, false_one: float, false_zero: float) -> None:
        decay = -math.expm1(-(time - self.relaxed[qubit]) / self.chip.t1[qubit])
        false_zero = (1 - decay) * false_zero + decay * (1 - false_one)
        self.readouts.append(Readout(qubit, clbit, (false_one, false_zero)))

    def add(self, event: tuple) -> None:
        kind, time, qubit, other, angle, errors, depolarizing = event[:7]
        if kind == PHASE:
            self._add_phase(qubit, angle, errors[0])
        elif kind == PULSE:
            self._add_pulse(qubit, time, angle, errors[0])
            self._add_noise((qubit,), dict.fromkeys(range(1, 4), depolarizing / 4))
        elif kind in (CZ, RZZ):
            self._add_gate(kind, time, (qubit, other), angle, errors)
            self._add_noise((qubit, other), dict.fromkeys(range(1, 16), depolarizing / 16))
        elif kind == SWAP:
            self._add_exchange(time, (qubit, other), errors[0])
        elif kind == FLIP:
            self._add_noise((qubit,), {X: errors[0]})
        elif kind == MEASURE:
            self._add_readout(qubit, time, other, errors[0], errors[1])


def with_random_exchanges(steps: list[Step]) -> list[Step]:
    """The steps with each exchange replaced by its Pauli twirl."""
    return [
        PauliNoise(step.qubits, dict.fromkeys((XX, YY), math.sin(step.angle / 2) ** 2))
        if isinstance(step, Exchange)
        else step
        for step in steps
    ]


def separate(
    events: np.ndarray, qubits: list[int], chip: ChipParameters, twirled: Collection[Coupler], end: float | None
) -> tuple[list[Step], list[Readout]]:
    """The steps of a group without mid-circuit measurement, and its final measurements.

    The ZZ rotation on the ``twirled`` couplers becomes a random error. If ``end`` is a time, the state is carried up
    to it; otherwise the diagonal terms after each qubit's last pulse, which no measurement sees, are left out.
    """
    separator = _Separator(qubits, chip, twirled)
    for event in events.tolist():
        separator.add(event)
    if end is not None:
        for qubit in qubits:
            separator.flush(qubit, end)
    return separator.steps, separator.readouts

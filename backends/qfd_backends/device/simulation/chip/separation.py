"""Separating a wide group's events into a coherent part, which all shots share, and random Pauli errors.

The coherent part is exact. Random errors are replaced by their Pauli twirl, except where a qubit is in a known basis
state or only waits for its measurement.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from qfd_backends.device.simulation.chip.parameters import ChipParameters, Coupler
from qfd_backends.device.simulation.chip.program import CZ, MEASURE, PHASE, PULSE, RZZ
from qfd_qiskit.circuits.clifford import quarter_turns

Z, X, Y, ZZ = 1, 2, 3, 5  # Pauli operators as two bits per qubit: Z in the lower, and X in the upper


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


class PauliNoise(NamedTuple):
    qubits: tuple[int, ...]
    probabilities: dict[int, float]  # by Pauli operator


class Readout(NamedTuple):
    qubit: int
    clbit: int
    errors: tuple[float, float]  # P(read 1 | 0) and P(read 0 | 1), including any decay before the measurement


Step = Rotation | ControlledZ | PauliNoise


def _rotation(axis: str, qubits: tuple[int, ...], angle: float, error: float, intended: bool) -> Rotation:
    """An angle that is not a Clifford angle is written about the nearest one, after its error has been added."""
    turns = round((angle + error) / (math.pi / 2)) if intended else round(angle / (math.pi / 2))
    return Rotation(axis, qubits, turns % 4, angle + error - turns * math.pi / 2, intended)


class _Separator:
    """Merges the diagonal terms between a qubit's pulses into one rotation for the qubit and one for each coupler."""

    def __init__(self, qubits: list[int], chip: ChipParameters, twirled: Collection[Coupler]) -> None:
        self.chip = chip
        self.twirled = twirled
        self.steps: list[Step] = []
        self.readouts: list[Readout] = []
        self.known: dict[int, int | None] = dict.fromkeys(qubits, 0)  # the ideal bit, until it is in superposition
        self.angle, self.free_time, self.flushed, self.relaxed = (dict.fromkeys(qubits, 0.0) for _ in range(4))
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
        decay, dephasing = (-math.expm1(-seconds / each[qubit]) for each in (self.chip.t1, self.chip.t2))
        if (bit := self.known[qubit]) is not None:
            self._add_noise((qubit,), {X: decay * bit})
        else:
            self._add_noise((qubit,), {X: decay / 4, Y: decay / 4, Z: max(dephasing / 2 - decay / 4, 0.0)})

    def _add_conditional_phase(self, pair: Coupler, angle: float) -> None:
        """A phase on |11⟩ is a rotation about each Z and about ZZ, or about one Z if the other qubit is known."""
        first, second = (self.known[qubit] for qubit in pair)
        self.angle[pair[0]] += angle * (0.5 if second is None else second)
        self.angle[pair[1]] += angle * (0.5 if first is None else first)
        if first is None and second is None:
            self.pair_angle[pair] -= angle / 2

    def flush(self, qubit: int, time: float, echo: bool = False) -> None:
        """Emit what the qubit has gathered. Across an ``echo``, what is to be twirled changes sign and goes on."""
        self._relax(qubit, time)
        for pair in self.incident[qubit]:
            self._add_conditional_phase(pair, -2 * math.pi * self.zz[pair] * (time - self.pair_flushed[pair]))
            angle = self.pair_angle[pair]
            self.pair_angle[pair] = 0.0
            self.pair_flushed[pair] = time
            if pair not in self.twirled:
                self.steps += [Rotation("Z", pair, 0, angle)] if angle else []
            elif echo:
                self.pair_angle[pair] = -angle
            else:
                self._add_noise(pair, {ZZ: math.sin(angle / 2) ** 2})
        seconds = time - self.flushed[qubit]
        self.flushed[qubit] = time
        angle = self.angle[qubit] + 2 * math.pi * self.chip.detuning[qubit] * seconds
        self.angle[qubit] = 0.0
        if self.known[qubit] is None:
            self.steps.append(_rotation("Z", (qubit,), 0.0, angle, qubit in self.intended))
            radians_per_hertz = 2 * math.pi * (free_time := self.free_time[qubit] + seconds)
            self.free_time[qubit] = -free_time * echo
            coherence = math.exp(-((radians_per_hertz * self.chip.quasi_static[qubit]) ** 2) / 2)
            coherence *= math.cos(radians_per_hertz * self.chip.parity[qubit])
            self._add_noise((qubit,), {Z: 0.0 if echo else (1 - coherence) / 2})
        self.intended.discard(qubit)

    def _add_pulse(self, qubit: int, time: float, angle: float, error: float) -> None:
        turns = quarter_turns(angle)
        bit = self.known[qubit]
        if turns != 0:
            self.flush(qubit, time, echo=turns == 2)
            self.steps.append(_rotation("X", (qubit,), angle, error, turns is None))
            self.known[qubit] = 1 - bit if turns == 2 and bit is not None else None

    def _add_gate(self, kind: int, time: float, pair: Coupler, angle: float, errors: list[float]) -> None:
        for qubit, error in zip(pair, errors, strict=False):
            self._relax(qubit, time)
            self.angle[qubit] += error
        self._add_conditional_phase(pair, errors[2])
        intended = quarter_turns(angle) is None
        self.steps.append(ControlledZ(pair) if kind == CZ else _rotation("Z", pair, angle, 0.0, intended))

    def add(self, event: tuple) -> None:
        kind, time, qubit, other, angle, errors, depolarizing = event[:7]
        if kind == PHASE and (turns := quarter_turns(angle)) is not None:
            self.steps.append(Rotation("Z", (qubit,), turns))
        elif kind == PHASE:
            self.angle[qubit] += angle
            self.intended.add(qubit)
        elif kind == PULSE:
            self._add_pulse(qubit, time, angle, errors[0])
            self._add_noise((qubit,), dict.fromkeys(range(1, 4), depolarizing / 4))
        elif kind in (CZ, RZZ):
            self._add_gate(kind, time, (qubit, other), angle, errors)
            self._add_noise((qubit, other), dict.fromkeys(range(1, 16), depolarizing / 16))
        elif kind == MEASURE:
            decay = -math.expm1(-(time - self.relaxed[qubit]) / self.chip.t1[qubit])
            self.readouts.append(Readout(qubit, other, (errors[0], (1 - decay) * errors[1] + decay * (1 - errors[0]))))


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
    for qubit in qubits if end is not None else []:
        separator.flush(qubit, end or 0.0)
    return separator.steps, separator.readouts

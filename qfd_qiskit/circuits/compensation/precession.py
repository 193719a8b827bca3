"""The diagonal errors that qubits and couplers gather between pulses.

A phase φ on |11⟩ is Z(φ/2) on each qubit and ZZ(−φ/2). While a neighbour is in a known basis state b, as it is before
its first pulse, it is just Z(b·φ).
"""

import math
from dataclasses import dataclass, field

from qfd_qiskit.circuits.compensation.model import Coupler, ErrorModel


@dataclass(slots=True)
class QubitPhase:
    """What a qubit has gathered since it was last compensated, up to ``time``."""

    index: int
    rate: float  # radians per second
    bit: int | None  # its basis state, if that is known
    links: list["LinkPhase"] = field(default_factory=list)
    is_counting: bool = False  # whether its precession is being added up
    time: float = 0.0
    phase: float = 0.0
    mean_field: float = 0.0
    unknown_field: float = 0.0

    def advance(self, time: float) -> None:
        for link in self.links:
            if time > link.time:
                link.add(link.rate * (time - link.time), link.lower.is_counting, link.upper.is_counting)
                link.time = time
        if self.is_counting:
            self.phase += self.rate * (time - self.time)
        self.time = time

    def add_mean_field(self, angle: float, share: float | None) -> None:
        """Of a phase on |11⟩, half of which is already in ``phase``. Its true share is None if that is unknown."""
        if share is None:
            self.unknown_field += abs(angle) / 2
        else:
            self.mean_field += angle * (share - 0.5)


@dataclass(slots=True)
class LinkPhase:
    """The same for a coupler."""

    pair: Coupler
    lower: QubitPhase
    upper: QubitPhase
    rate: float  # of the phase on |11⟩, in radians per second
    time: float = 0.0
    is_pending: bool = False  # whether it has a ZZ rotation
    angle: float = 0.0  # of that rotation
    # The phase on |11⟩ behind it, as far as each qubit has counted it.
    on_lower: float = 0.0
    on_upper: float = 0.0

    def add(self, phase: float, lower_counts: bool, upper_counts: bool) -> None:
        """Add a phase on |11⟩."""
        lower = self.lower
        upper = self.upper
        on_lower = phase if lower_counts else 0.0
        on_upper = phase if upper_counts else 0.0
        lower.phase += on_lower * (0.5 if upper.bit is None else upper.bit)
        upper.phase += on_upper * (0.5 if lower.bit is None else lower.bit)
        if lower.bit is None and upper.bit is None:
            self.is_pending = True
            self.angle -= phase / 2
            self.on_lower += on_lower
            self.on_upper += on_upper

    def take_angle(self) -> float:
        angle = self.angle
        self.angle = self.on_lower = self.on_upper = 0.0
        return angle


def no_phases(model: ErrorModel, bits: dict[int, int | None]) -> tuple[dict[int, QubitPhase], dict[Coupler, LinkPhase]]:
    """The qubits, in the given basis states, and the model's couplers between them."""
    qubits = {
        index: QubitPhase(index, 2 * math.pi * model.detunings.get(index, 0.0), bit) for index, bit in bits.items()
    }
    links = {}
    for pair in sorted({*model.zz, *(pair for _, pair in model.gate_phases)}):
        if pair[0] in qubits and pair[1] in qubits:
            links[pair] = LinkPhase(pair, qubits[pair[0]], qubits[pair[1]], -2 * math.pi * model.zz.get(pair, 0.0))
            for index in pair:
                qubits[index].links.append(links[pair])
    return qubits, links

"""A scheduled circuit as a list of rotations, each with the error that a model predicts for it.

Detunings, static ZZ and the phases of CZ and rzz are diagonal, so they commute with everything but pulses. Those that a
qubit gathers between two pulses are merged into one Z rotation, which a virtual rz can undo, and one ZZ rotation for
each coupler. A phase φ on |11⟩ is Z(φ/2) on each qubit and ZZ(−φ/2). While a neighbour is in a known basis state b, as
it is before its first pulse, it is just Z(b·φ). Otherwise the ZZ rotation has a mean field on each qubit, which
depends on the ideal state, and which the qubit's correction undoes too.
"""

import math
from typing import Any, NamedTuple

from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.compensation.model import PULSE_ANGLES, Coupler, ErrorModel
from qfd_qiskit.circuits.compensation.padding import has_unknown_time, used_qubits
from qfd_qiskit.circuits.compensation.populations import IdealPopulations
from qfd_qiskit.circuits.timeline import Operation, Timing, final_measurements

Place = tuple[int, ...]  # before which instruction; inside control flow, after its position and the block's number


class Rotation(NamedTuple):
    """exp(−i·(angle + error)·P/2) about the axis "X", "Z" or "ZZ". Any other axis is the name of a perfect gate."""

    axis: str
    qubits: tuple[int, ...]
    angle: Any = 0.0  # the circuit's own, which may be a parameter expression
    error: float = 0.0
    place: Place | None = None  # where the error can be undone: by a new rz, or in the angle of the rzz there
    rate: float = 0.0  # after a delay whose length is a parameter, the further error per second of it
    mean_field: float = 0.0  # the Z rotation that best stands for the qubit's ZZ errors since its last correction
    unknown_field: float = 0.0  # the most that neighbours in an unknown state can add to that


def number(angle: Any) -> float | None:
    try:
        return float(angle)
    except TypeError:
        return None


class _Accumulator:
    def __init__(
        self, model: ErrorModel, timing: Timing, known: dict[int, int | None], ideal: IdealPopulations | None = None
    ) -> None:
        self.model = model
        self.timing = timing
        self.known = known
        self.ideal = ideal
        self.rotations: list[Rotation] = []
        self.incident: dict[int, list[Coupler]] = {qubit: [] for qubit in known}
        for pair in sorted({*model.zz, *(pair for _, pair in model.gate_phases)}):
            for qubit in pair if pair[0] in known and pair[1] in known else ():
                self.incident[qubit].append(pair)
        self.phase = dict.fromkeys(known, 0.0)
        self.time = dict.fromkeys(known, 0.0)
        self.pair_phase = {pair: 0.0 for pairs in self.incident.values() for pair in pairs}
        self.pair_time = dict(self.pair_phase)
        self.mean_field = dict(self.phase)
        self.unknown_field = dict(self.phase)
        # The pairs with a ZZ rotation, and the phase on |11⟩ behind it, as far as each qubit has counted it.
        self.pending: dict[Coupler, list[float]] = {}
        self.counting: set[int] = set()  # the qubits whose detuning is being added up

    def _excitation(self, qubit: int) -> float:
        return 0.5 if (bit := self.known[qubit]) is None else bit

    def _add_conditional_phase(self, pair: Coupler, angle: float, counted: Any) -> None:
        for qubit, other in (pair, pair[::-1]):
            self.phase[qubit] += angle * self._excitation(other) * (qubit in counted)
        if self.known[pair[0]] is None and self.known[pair[1]] is None:
            self.pair_phase[pair] -= angle / 2
            for side, qubit in enumerate(pair):
                self.pending.setdefault(pair, [0.0, 0.0])[side] += angle * (qubit in counted)

    def _add_mean_fields(self, pair: Coupler, angles: list[float]) -> None:
        shares = self.ideal.shares(pair) if self.ideal else (None, None)
        for qubit, angle, share in zip(pair, angles, shares, strict=True):
            if share is None:
                self.unknown_field[qubit] += abs(angle) / 2
            else:
                self.mean_field[qubit] += angle * (share - 0.5)

    def _advance(self, qubit: int, time: float) -> None:
        for pair in self.incident[qubit]:
            if (seconds := time - self.pair_time[pair]) > 0:
                self._add_conditional_phase(pair, -2 * math.pi * self.model.zz.get(pair, 0.0) * seconds, self.counting)
                self.pair_time[pair] = time
        if qubit in self.counting:
            self.phase[qubit] += 2 * math.pi * self.model.detunings.get(qubit, 0.0) * (time - self.time[qubit])
        self.time[qubit] = time

    def _flush(self, qubit: int, time: float, place: Place, rate: float = 0.0) -> None:
        """Emit the errors that a qubit has gathered. A qubit in a basis state is not affected by its own."""
        self._advance(qubit, time)
        for pair in self.incident[qubit]:
            if pair in self.pending:
                self.rotations.append(Rotation("ZZ", pair, 0.0, self.pair_phase[pair]))
                self.pair_phase[pair] = 0.0
                self._add_mean_fields(pair, self.pending.pop(pair))
        if self.known[qubit] is None or self.model.idle_only:
            fields = self.mean_field[qubit], self.unknown_field[qubit]
            self.rotations.append(Rotation("Z", (qubit,), 0.0, self.phase[qubit], place, rate, *fields))
        self.phase[qubit] = self.mean_field[qubit] = self.unknown_field[qubit] = 0.0

    def _add_diagonal_gate(self, operation: Operation, place: Place) -> None:
        pair = (min(operation.qubits), max(operation.qubits))
        angle = operation.params[0] if operation.params else 0.0
        error = 0.0
        if pair in self.pair_phase:
            lower, upper, both = self.model.phases_of(operation.name, pair, number(angle))
            self.phase[pair[0]] += lower
            self.phase[pair[1]] += upper
            self._add_conditional_phase(pair, both, pair)
            if operation.name == "rzz":
                self._advance(pair[0], operation.middle)
                error = self.pair_phase[pair]
                self.pair_phase[pair] = 0.0
                self.pending |= {pair: [0.0, 0.0]} if pair in self.pending else {}
        is_cz = operation.name == "cz"
        self.rotations.append(Rotation("cz", pair) if is_cz else Rotation("ZZ", pair, angle, error, place))

    def _add_delay(self, operation: Operation, place: Place) -> None:
        qubit = operation.qubits[0]
        rate = 0.0
        if unknown := has_unknown_time(operation, self.timing):
            excited = self.ideal.excited if self.ideal else self.known
            others = {pair: excited[sum(pair) - qubit] for pair in self.incident[qubit]}
            shifts = (self.model.zz.get(pair, 0.0) * (0.5 if each is None else each) for pair, each in others.items())
            rate = 2 * math.pi * (self.model.detunings.get(qubit, 0.0) - sum(shifts))
        if unknown or self.model.idle_only:
            self._flush(qubit, operation.end, (*place[:-1], place[-1] + 1), rate)

    def _add_control_flow(self, operation: Operation, place: Place) -> None:
        for qubit in operation.qubits:
            self._flush(qubit, operation.start, place)
            self.known[qubit] = None
        self.rotations.append(Rotation(operation.name, operation.qubits))
        for index, block in enumerate(operation.blocks):
            inner = _Accumulator(self.model, self.timing, dict(self.known))
            self.rotations += inner.run(block, operation.end, (*place, index), always_counting=False)

    def _add(self, operation: Operation, time: float, place: Place) -> None:
        name = operation.name
        qubits = operation.qubits
        if name == "rz":
            self.rotations.append(Rotation("Z", qubits, operation.params[0]))
        elif name in ("cz", "rzz"):
            self._add_diagonal_gate(operation, place)
        elif name == "delay":
            self._add_delay(operation, place)
        elif operation.blocks:
            self._add_control_flow(operation, place)
        else:
            angle = operation.params[0] if name == "rx" else PULSE_ANGLES.get(name)
            for qubit in qubits:
                self._flush(qubit, time, place)
                if name.startswith("reset"):
                    self.known[qubit] = 0
                elif not name.startswith("measure"):
                    bit = self.known[qubit]
                    turns = None if angle is None else quarter_turns(angle)
                    self.known[qubit] = None if bit is None or turns not in (0, 2) else bit ^ (turns == 2)
            error = self.model.overrotations.get((name, qubits[0]), 0.0) * math.remainder(
                number(angle) or 0.0, 2 * math.pi
            )
            self.rotations.append(Rotation(name, qubits) if angle is None else Rotation("X", qubits, angle, error))
        if self.ideal and name != "delay":
            self.ideal.apply(operation)

    def run(self, operations: list[Operation], end: float, prefix: Place, always_counting: bool) -> list[Rotation]:
        """Without ``always_counting``, a qubit gathers its detuning only during instructions of known length."""
        used = used_qubits(operations)
        final = set() if prefix else final_measurements(operations)
        self.counting.update(used if always_counting else ())
        events = []  # the time, the instruction's position, and −1, 0 or 1 for its start, its action or its end
        for position, each in enumerate(operations):
            if each.name == "barrier" or not each.qubits or each.qubits[0] not in self.known:
                continue
            counted = not always_counting and not has_unknown_time(each, self.timing)
            if counted and (each.name == "delay" or not self.model.idle_only):
                events += [(each.start, position, -1), (each.end, position, 1)]
            if each.name == "delay":
                events += [] if always_counting else [(each.end, position, 0)]
            elif each.name != "id":
                events.append((each.start if each.blocks or each.clbits else each.middle, position, 0))
        measured = {operations[position].qubits[0] for position in final}
        for time, position, stage in sorted(events):
            operation = operations[position]
            if stage:
                for qubit in operation.qubits:
                    self._advance(qubit, time)
                    (self.counting.add if stage < 0 else self.counting.discard)(qubit)
            elif position in final:
                self._flush(operation.qubits[0], time, (*prefix, position))
            else:
                self._add(operation, time, (*prefix, position))
        touched = {qubit for each in operations if each.name != "barrier" for qubit in each.qubits}
        for qubit in sorted(touched & set(self.known) - measured):
            self._flush(qubit, end, (*prefix, len(operations)))
        return self.rotations


def accumulate(
    operations: list[Operation], seconds: float, model: ErrorModel, timing: Timing, mean_fields: bool = False
) -> list[Rotation]:
    """The rotations of a circuit that starts in |0…0⟩, in order of time. Final measurements are left out."""
    certain = not model.idle_only and not any(has_unknown_time(each, timing) for each in operations)
    qubits = used_qubits(operations)
    ideal = IdealPopulations(qubits) if mean_fields and (model.zz or model.gate_phases) else None
    accumulator = _Accumulator(model, timing, dict.fromkeys(qubits, 0), ideal)
    return accumulator.run(operations, seconds, (), certain)

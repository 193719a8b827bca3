"""A scheduled circuit as a list of rotations, each with the error that a model predicts for it.

Detunings, static ZZ and the phases of CZ and rzz are diagonal, so they commute with everything but pulses. Those that a
qubit gathers between two pulses are merged into one Z rotation, which a virtual rz can undo, and one ZZ rotation for
each coupler. A phase φ on |11⟩ is Z(φ/2) on each qubit and ZZ(−φ/2). While a neighbour is in a known basis state b, as
it is before its first pulse, it is just Z(b·φ). Otherwise the ZZ rotation has a mean field on each qubit, which
depends on the ideal state, and which the qubit's compensation undoes too.
"""

import math
from collections.abc import Container
from enum import IntEnum
from typing import NamedTuple

from qfd_qiskit.circuits.angles import Angle, number
from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.compensation.model import PULSE_ANGLES, Coupler, ErrorModel
from qfd_qiskit.circuits.compensation.padding import has_unknown_time, used_qubits
from qfd_qiskit.circuits.compensation.populations import IdealPopulations
from qfd_qiskit.circuits.measurements import measures, resets
from qfd_qiskit.circuits.timeline import Operation, Timing, final_measurements

Place = tuple[int, ...]  # before which instruction; inside control flow, after its position and the block's number


class Rotation(NamedTuple):
    """exp(−i·(angle + error)·P/2) about the axis "X", "Z" or "ZZ".

    Any other axis is the name of a gate. The error of a "cz" is its swap angle, and the others have none.
    """

    axis: str
    qubits: tuple[int, ...]
    angle: Angle = 0.0  # the circuit's own, which may be a parameter expression
    error: float = 0.0
    place: Place | None = None  # where the error can be undone: by a new rz, or in the angle of the rzz there
    rate: float = 0.0  # after a delay whose length is a parameter, the further error per second of it
    mean_field: float = 0.0  # the Z rotation that best stands for the qubit's ZZ errors since it was last compensated
    unknown_field: float = 0.0  # the most that neighbours in an unknown state can add to that


class _Stage(IntEnum):
    """What happens to an instruction at one time. Events at the same time are taken in this order."""

    START = -1
    ACTION = 0
    END = 1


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
            if pair[0] in known and pair[1] in known:
                for qubit in pair:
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
        bit = self.known[qubit]
        return 0.5 if bit is None else bit

    def _add_conditional_phase(self, pair: Coupler, angle: float, counted: Container[int]) -> None:
        for qubit, other in (pair, pair[::-1]):
            if qubit in counted:
                self.phase[qubit] += angle * self._excitation(other)
        if self.known[pair[0]] is None and self.known[pair[1]] is None:
            self.pair_phase[pair] -= angle / 2
            counted_angles = self.pending.setdefault(pair, [0.0, 0.0])
            for side, qubit in enumerate(pair):
                if qubit in counted:
                    counted_angles[side] += angle

    def _add_mean_fields(self, pair: Coupler, angles: list[float]) -> None:
        shares = self.ideal.shares(pair) if self.ideal else (None, None)
        for qubit, angle, share in zip(pair, angles, shares, strict=True):
            if share is None:
                self.unknown_field[qubit] += abs(angle) / 2
            else:
                self.mean_field[qubit] += angle * (share - 0.5)

    def _advance(self, qubit: int, time: float) -> None:
        for pair in self.incident[qubit]:
            seconds = time - self.pair_time[pair]
            if seconds > 0:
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
            for qubit, phase in self.model.spectator_phases_of(operation.name, pair, number(angle)).items():
                if qubit in self.phase:
                    self.phase[qubit] += phase
            if operation.name == "rzz":
                self._advance(pair[0], operation.middle)
                error = self.pair_phase[pair]
                self.pair_phase[pair] = 0.0
                if pair in self.pending:
                    self.pending[pair] = [0.0, 0.0]
        if operation.name == "cz":
            self.rotations.append(Rotation("cz", pair, 0.0, self.model.swap_angles.get(pair, 0.0)))
        else:
            self.rotations.append(Rotation("ZZ", pair, angle, error, place))

    def _precession_rate(self, qubit: int) -> float:
        """In radians per second, with the shift by each neighbour's present population."""
        excited = self.ideal.excited if self.ideal else self.known
        shift = 0.0
        for pair in self.incident[qubit]:
            neighbour = pair[0] if pair[1] == qubit else pair[1]
            population = excited[neighbour]
            shift += self.model.zz.get(pair, 0.0) * (0.5 if population is None else population)
        return 2 * math.pi * (self.model.detunings.get(qubit, 0.0) - shift)

    def _add_delay(self, operation: Operation, place: Place) -> None:
        qubit = operation.qubits[0]
        after = (*place[:-1], place[-1] + 1)
        if has_unknown_time(operation, self.timing):
            self._flush(qubit, operation.end, after, self._precession_rate(qubit))
        elif self.model.idle_only:
            self._flush(qubit, operation.end, after)

    def _add_control_flow(self, operation: Operation, place: Place) -> None:
        for qubit in operation.qubits:
            self._flush(qubit, operation.start, place)
            self.known[qubit] = None
        self.rotations.append(Rotation(operation.name, operation.qubits))
        for index, block in enumerate(operation.blocks):
            inner = _Accumulator(self.model, self.timing, dict(self.known))
            self.rotations += inner.run(block, operation.end, (*place, index), always_counting=False)

    def _state_after(self, qubit: int, name: str, angle: Angle | None) -> int | None:
        """The qubit's basis state after a pulse, a measurement or a reset, if it is in a known one."""
        bit = self.known[qubit]
        if resets(name):
            return 0
        if bit is None or measures(name):
            return bit
        turns = None if angle is None else quarter_turns(angle)
        if turns == 0:
            return bit
        return 1 - bit if turns == 2 else None

    def _add_non_diagonal(self, operation: Operation, time: float, place: Place) -> None:
        name = operation.name
        qubits = operation.qubits
        angle = operation.params[0] if name == "rx" else PULSE_ANGLES.get(name)
        played = math.remainder(number(angle) or 0.0, 2 * math.pi)
        half_phase = self.model.pulse_phases.get((name, qubits[0]), 0.0) * abs(played) / math.pi
        for qubit in qubits:
            self.phase[qubit] += half_phase
            self._flush(qubit, time, place)
            self.phase[qubit] += half_phase
            self.known[qubit] = self._state_after(qubit, name, angle)
        if angle is None:
            self.rotations.append(Rotation(name, qubits))
        else:
            error = self.model.overrotations.get((name, qubits[0]), 0.0) * played
            self.rotations.append(Rotation("X", qubits, angle, error))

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
            self._add_non_diagonal(operation, time, place)
        if self.ideal and name != "delay":
            self.ideal.apply(operation)

    def _events(self, operations: list[Operation], always_counting: bool) -> list[tuple[float, int, _Stage]]:
        """The time, the instruction's position and the stage of each event, in order."""
        events = []
        for position, operation in enumerate(operations):
            if operation.name == "barrier" or not operation.qubits or operation.qubits[0] not in self.known:
                continue
            counted = not always_counting and not has_unknown_time(operation, self.timing)
            if counted and (operation.name == "delay" or not self.model.idle_only):
                events += [(operation.start, position, _Stage.START), (operation.end, position, _Stage.END)]
            if operation.name == "delay":
                if not always_counting:
                    events.append((operation.end, position, _Stage.ACTION))
            elif operation.name != "id":
                time = operation.start if operation.blocks or operation.clbits else operation.middle
                events.append((time, position, _Stage.ACTION))
        return sorted(events)

    def run(self, operations: list[Operation], end: float, prefix: Place, always_counting: bool) -> list[Rotation]:
        """Without ``always_counting``, a qubit gathers its detuning only during instructions of known length."""
        final = set() if prefix else final_measurements(operations)
        if always_counting:
            self.counting.update(used_qubits(operations))
        for time, position, stage in self._events(operations, always_counting):
            operation = operations[position]
            if stage != _Stage.ACTION:
                for qubit in operation.qubits:
                    self._advance(qubit, time)
                    if stage == _Stage.START:
                        self.counting.add(qubit)
                    else:
                        self.counting.discard(qubit)
            elif position in final:
                self._flush(operation.qubits[0], time, (*prefix, position))
            else:
                self._add(operation, time, (*prefix, position))
        measured = {operations[position].qubits[0] for position in final}
        touched = {qubit for operation in operations if operation.name != "barrier" for qubit in operation.qubits}
        for qubit in sorted(touched & set(self.known) - measured):
            self._flush(qubit, end, (*prefix, len(operations)))
        return self.rotations


def accumulate(
    operations: list[Operation], seconds: float, model: ErrorModel, timing: Timing, mean_fields: bool = False
) -> list[Rotation]:
    """The rotations of a circuit that starts in |0…0⟩, in order of time. Final measurements are left out."""
    certain = not model.idle_only and not any(has_unknown_time(operation, timing) for operation in operations)
    qubits = used_qubits(operations)
    ideal = IdealPopulations(qubits) if mean_fields and (model.zz or model.gate_phases) else None
    accumulator = _Accumulator(model, timing, dict.fromkeys(qubits, 0), ideal)
    return accumulator.run(operations, seconds, (), certain)

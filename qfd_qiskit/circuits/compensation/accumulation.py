"""A scheduled circuit as a list of rotations, each with the error that a model predicts for it.

Detunings, static ZZ and the phases of CZ and rzz are diagonal, so they commute with everything but pulses. Those that a
qubit gathers between two pulses are merged into one Z rotation, which a virtual rz can undo, and one ZZ rotation for
each coupler. The ZZ rotation has a mean field on each qubit, which depends on the ideal state, and which the qubit's
compensation undoes too. A gate's phases, also those on its spectators, arise at its midpoint.
"""

import math
from typing import NamedTuple

from qfd_qiskit.circuits.angles import Angle, number
from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.compensation.model import PULSE_ANGLES, ErrorModel
from qfd_qiskit.circuits.compensation.padding import any_unknown_time, has_unknown_time
from qfd_qiskit.circuits.compensation.populations import IdealPopulations
from qfd_qiskit.circuits.compensation.precession import QubitPhase, no_phases
from qfd_qiskit.circuits.measurements import measures, resets
from qfd_qiskit.circuits.timeline import Operation, Timing, final_measurements, used_qubits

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


# What happens to an instruction at one time. Events at the same time are taken in this order.
_START = -1
_ACTION = 0
_END = 1


def _bit_after(bit: int | None, name: str, angle: Angle | None) -> int | None:
    """A qubit's basis state after a pulse, a measurement or a reset, if it is in a known one."""
    if resets(name):
        return 0
    if bit is None or measures(name):
        return bit
    turns = None if angle is None else quarter_turns(angle)
    if turns == 0:
        return bit
    return 1 - bit if turns == 2 else None


class _Accumulator:
    def __init__(
        self, model: ErrorModel, timing: Timing, bits: dict[int, int | None], ideal: IdealPopulations | None = None
    ) -> None:
        self.model = model
        self.timing = timing
        self.ideal = ideal
        self.rotations: list[Rotation] = []
        self.qubits, self.links = no_phases(model, bits)

    def _bits(self) -> dict[int, int | None]:
        return {index: qubit.bit for index, qubit in self.qubits.items()}

    def _flush(self, qubit: QubitPhase, time: float, place: Place, rate: float = 0.0) -> None:
        """Emit the errors that a qubit has gathered. A qubit in a basis state is not affected by its own."""
        qubit.advance(time)
        for link in qubit.links:
            if link.is_pending:
                lower_share, upper_share = self.ideal.shares(link.pair) if self.ideal else (None, None)
                link.lower.add_mean_field(link.on_lower, lower_share)
                link.upper.add_mean_field(link.on_upper, upper_share)
                link.is_pending = False
                self.rotations.append(Rotation("ZZ", link.pair, 0.0, link.take_angle()))
        if qubit.bit is None or self.model.idle_only:
            self.rotations.append(
                Rotation("Z", (qubit.index,), 0.0, qubit.phase, place, rate, qubit.mean_field, qubit.unknown_field)
            )
        qubit.phase = qubit.mean_field = qubit.unknown_field = 0.0

    def _add_diagonal_gate(self, operation: Operation, place: Place) -> None:
        name = operation.name
        pair = (min(operation.qubits), max(operation.qubits))
        angle = operation.params[0] if operation.params else 0.0
        link = self.links.get(pair)
        error = 0.0
        if link:
            value = number(angle)
            lower, upper, both = self.model.phases_of(name, pair, value)
            link.lower.phase += lower
            link.upper.phase += upper
            link.add(both, lower_counts=True, upper_counts=True)
            for index, phase in self.model.spectator_phases_of(name, pair, value).items():
                if index in self.qubits:
                    self.qubits[index].phase += phase
            if name == "rzz":
                link.lower.advance(operation.middle)
                error = link.take_angle()
        if name == "cz":
            self.rotations.append(Rotation("cz", pair, 0.0, self.model.swap_angles.get(pair, 0.0)))
        else:
            self.rotations.append(Rotation("ZZ", pair, angle, error, place))

    def _precession_rate(self, qubit: QubitPhase) -> float:
        """In radians per second, with the shift by each neighbour's present population."""
        excited = self.ideal.excited if self.ideal else self._bits()
        rate = qubit.rate
        for link in qubit.links:
            neighbour = link.lower if link.upper is qubit else link.upper
            population = excited[neighbour.index]
            rate += link.rate * (0.5 if population is None else population)
        return rate

    def _add_delay(self, operation: Operation, place: Place) -> None:
        qubit = self.qubits[operation.qubits[0]]
        after = (*place[:-1], place[-1] + 1)
        if has_unknown_time(operation, self.timing):
            self._flush(qubit, operation.end, after, self._precession_rate(qubit))
        elif self.model.idle_only:
            self._flush(qubit, operation.end, after)

    def _add_control_flow(self, operation: Operation, place: Place) -> None:
        for index in operation.qubits:
            self._flush(self.qubits[index], operation.start, place)
            self.qubits[index].bit = None
        self.rotations.append(Rotation(operation.name, operation.qubits))
        for index, block in enumerate(operation.blocks):
            inner = _Accumulator(self.model, self.timing, self._bits())
            self.rotations += inner.run(block, operation.end, (*place, index), always_counting=False)

    def _add_pulse(self, operation: Operation, time: float, place: Place) -> None:
        name = operation.name
        qubit = self.qubits[operation.qubits[0]]
        angle = operation.params[0] if name == "rx" else PULSE_ANGLES[name]
        played = math.remainder(number(angle) or 0.0, 2 * math.pi)
        half_phase = self.model.pulse_phases.get((name, qubit.index), 0.0) * abs(played) / math.pi
        qubit.phase += half_phase
        self._flush(qubit, time, place)
        qubit.phase += half_phase
        if qubit.bit is not None:
            qubit.bit = _bit_after(qubit.bit, name, angle)
        error = self.model.overrotations.get((name, qubit.index), 0.0) * played
        self.rotations.append(Rotation("X", operation.qubits, angle, error))

    def _add_other(self, operation: Operation, time: float, place: Place) -> None:
        for index in operation.qubits:
            qubit = self.qubits[index]
            self._flush(qubit, time, place)
            qubit.bit = _bit_after(qubit.bit, operation.name, None)
        self.rotations.append(Rotation(operation.name, operation.qubits))

    def _add(self, operation: Operation, time: float, place: Place) -> None:
        name = operation.name
        if name == "rz":
            self.rotations.append(Rotation("Z", operation.qubits, operation.params[0]))
        elif name in PULSE_ANGLES:
            self._add_pulse(operation, time, place)
        elif name in ("cz", "rzz"):
            self._add_diagonal_gate(operation, place)
        elif name == "delay":
            self._add_delay(operation, place)
        elif operation.blocks:
            self._add_control_flow(operation, place)
        else:
            self._add_other(operation, time, place)
        if self.ideal and name != "delay":
            self.ideal.apply(operation)

    def _events(self, operations: list[Operation], always_counting: bool) -> list[tuple[float, int, int]]:
        """The time, the instruction's position and the stage of each event, in order."""
        events = []
        for position, operation in enumerate(operations):
            name = operation.name
            if name == "barrier" or not operation.qubits or operation.qubits[0] not in self.qubits:
                continue
            counted = not always_counting and not has_unknown_time(operation, self.timing)
            if counted and (name == "delay" or not self.model.idle_only):
                events += [(operation.start, position, _START), (operation.end, position, _END)]
            if name == "delay":
                if not always_counting:
                    events.append((operation.end, position, _ACTION))
            elif name != "id":
                time = operation.start if operation.blocks or operation.clbits else operation.middle
                events.append((time, position, _ACTION))
        return sorted(events)

    def run(self, operations: list[Operation], end: float, prefix: Place, always_counting: bool) -> list[Rotation]:
        """Without ``always_counting``, a qubit gathers its detuning only during instructions of known length."""
        final = set() if prefix else final_measurements(operations)
        for qubit in self.qubits.values():
            qubit.is_counting = always_counting
        for time, position, stage in self._events(operations, always_counting):
            operation = operations[position]
            if stage != _ACTION:
                for index in operation.qubits:
                    self.qubits[index].advance(time)
                    self.qubits[index].is_counting = stage == _START
            elif position in final:
                self._flush(self.qubits[operation.qubits[0]], time, (*prefix, position))
            else:
                self._add(operation, time, (*prefix, position))
        measured = {operations[position].qubits[0] for position in final}
        touched = {qubit for operation in operations if operation.name != "barrier" for qubit in operation.qubits}
        for index in sorted(touched & set(self.qubits) - measured):
            self._flush(self.qubits[index], end, (*prefix, len(operations)))
        return self.rotations


def accumulate(
    operations: list[Operation], seconds: float, model: ErrorModel, timing: Timing, mean_fields: bool = False
) -> list[Rotation]:
    """The rotations of a circuit that starts in |0…0⟩, in order of time. Final measurements are left out."""
    certain = not model.idle_only and not any_unknown_time(operations, timing)
    qubits = used_qubits(operations)
    ideal = IdealPopulations(qubits) if mean_fields and (model.zz or model.gate_phases) else None
    accumulator = _Accumulator(model, timing, dict.fromkeys(qubits, 0), ideal)
    return accumulator.run(operations, seconds, (), certain)

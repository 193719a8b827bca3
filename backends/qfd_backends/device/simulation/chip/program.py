"""A circuit as a list of instantaneous events on the chip's clock, with the chip's gate errors filled in.

A gate acts in the middle of its duration, and a measurement at its start. Every engine reads this one form.
An event's ``angle`` is what the circuit asks for, and its ``errors`` are what the chip adds.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.transpiler import Target

from qfd_backends.device.simulation.chip.conditions import accepted_values
from qfd_backends.device.simulation.chip.parameters import PULSES_WITH_PHASE, ChipParameters, Coupler
from qfd_qiskit.circuits.measurements import measures, resets
from qfd_qiskit.circuits.timeline import Operation, Timing, final_measurements, schedule
from qfd_qiskit.errors import InputError

# The kinds of event, and the meaning of their other fields.
PHASE = 0  # rz(angle + errors[0])
PULSE = 1  # rx(angle + errors[0])
CZ = 2  # with the extra phases ``errors`` on |1⟩ of qubit, on |1⟩ of other, and on |11⟩
RZZ = 3  # rzz(angle), with the same extra phases
MEASURE = 4  # into the classical bit ``other``, with the readout errors errors[0] and errors[1]
RESET = 5
TEST = 6  # evaluates the condition whose number is ``other``
SWAP = 7  # exp(−iθ(XX + YY)/2) on qubit and other, with θ = errors[0]; it is an error of the CZ before it
FLIP = 8  # X with the probability errors[0]: a wrong preparation, at time 0 or directly after a reset

EVENT = np.dtype(
    [
        ("kind", np.int64),
        ("time", np.float64),
        ("qubit", np.int64),
        ("other", np.int64),
        ("angle", np.float64),
        ("errors", np.float64, 3),
        ("depolarizing", np.float64),
        ("coupler", np.int64),
        ("guard", np.int64),  # −1, or 2·condition + the outcome of it that this event needs
    ]
)
# These add events where they are not 0.
OPTIONAL_ERRORS = ("spectator_phases", "pulse_phase", "measurement_phases", "swap_angle", "preparation_error")

_UNGUARDED = -1
_PULSE_ANGLES = {"sx": math.pi / 2, "x": math.pi, "id": 0.0}


def _flattened(lists: Sequence[Sequence[int] | np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The entries of all lists in one array, and the boundaries between the lists, from 0."""
    entries = np.concatenate([np.zeros(0), *lists]).astype(np.int64)
    boundaries = np.cumsum([0, *map(len, lists)])
    return entries, boundaries


@dataclass(frozen=True)
class Program:
    """A circuit's events in order of time."""

    events: np.ndarray
    clbits: int
    seconds: float
    conditions: list[tuple[tuple[int, ...], np.ndarray]]  # the classical bits of each, and the values that pass
    dynamic: frozenset[int]  # the qubits that are measured before the end, reset, or acted on in a branch
    free_events: np.ndarray  # the rz events whose angle is a parameter
    free_columns: np.ndarray  # the position of that parameter in the circuit's, which its expressions follow

    def bind(self, values: np.ndarray) -> "Program":
        events = self.events.copy()
        events["angle"][self.free_events] = values[self.free_columns]
        return replace(self, events=events)

    def packed_conditions(self) -> tuple[np.ndarray, ...]:
        """For a kernel: the tested bits with their boundaries, and the passing values with theirs."""
        tested = _flattened([clbits for clbits, _ in self.conditions])
        accepted = _flattened([values for _, values in self.conditions])
        return (*tested, *accepted)


def _require_supported(operation: Operation, target: Target, nested: bool) -> None:
    name = operation.name
    qubits = operation.qubits
    if name == "if_else" and name in target:
        if nested:
            raise InputError("the device runs no if_test inside another")
    elif name not in target or operation.blocks:
        raise InputError(f"the device has no instruction {name}; transpile the circuit for it first")
    elif qubits not in target[name] and None not in target[name]:
        raise InputError(f"the device has no {name} on qubits {list(qubits)}; transpile the circuit for it first")
    elif nested and name.startswith(("measure", "reset")):
        raise InputError(f"the device runs no {name} inside an if_test")


class Source(NamedTuple):
    """Where the chip has the errors of an event."""

    name: str  # an attribute of the chip, or a measurement whose readout errors are meant
    position: tuple[int, ...]
    scale: float = 1.0


class _Event(NamedTuple):
    """One entry of an array of ``EVENT``, with the origin of its errors in place of their values."""

    kind: int
    time: float
    qubit: int
    other: int = -1
    angle: float = 0.0
    coupler: int = -1
    guard: int = _UNGUARDED
    errors: Source | None = None
    gate: tuple[str, tuple[int, ...]] | None = None  # the key of its depolarizing error


@dataclass(frozen=True)
class Template:
    """A program without the values of its errors. It serves any chip on which the same ``OPTIONAL_ERRORS`` are 0."""

    program: Program
    errors: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]  # by a source's name: events, positions and scales
    gates: dict[tuple[str, tuple[int, ...]], list[int]]  # the events of each
    expressions: list[ParameterExpression]  # the angles that are functions of the parameters

    def on(self, chip: ChipParameters) -> Program:
        events = self.program.events.copy()
        for name, (rows, positions, scales) in self.errors.items():
            table = chip.readout[name] if name in chip.readout else getattr(chip, name)
            values = table[tuple(positions.T)].reshape(len(rows), -1)
            events["errors"][rows, : values.shape[1]] = values * scales[:, None]
        depolarizing = events["depolarizing"]
        for gate, members in self.gates.items():
            depolarizing[members] = chip.depolarizing[gate]
        return replace(self.program, events=events)


class FreeAngleError(InputError):
    """A free parameter elsewhere than in an rz. The circuit must be compiled again for each value."""


def _is_free(angle: object) -> bool:
    return isinstance(angle, ParameterExpression) and bool(angle.parameters)


def _spectator_phases(chip: ChipParameters) -> dict[Coupler, list[tuple[int, int]]]:
    """For each coupler, the other qubits to which its gates give a phase, with the position of that phase."""
    found = defaultdict(list)
    for at in np.flatnonzero(chip.spectator_phases).tolist():
        pair, qubit = chip.spectators[at]
        found[pair].append((qubit, at))
    return found


def _measurement_phases(chip: ChipParameters) -> dict[int, list[tuple[int, tuple[int, int]]]]:
    """For each qubit, the neighbours to which its measurement gives a phase, with the position of that phase."""
    found = defaultdict(list)
    for coupler, side in np.argwhere(chip.measurement_phases).tolist():
        pair = chip.couplers[coupler]
        found[pair[1 - side]].append((pair[side], (coupler, side)))
    return found


class _Builder:
    """Collects the events of a circuit's operations. Those at the same time happen in the order of ``events``."""

    def __init__(self, circuit: QuantumCircuit, target: Target, timing: Timing, chip: ChipParameters) -> None:
        self.target = target
        self.timing = timing
        self.chip = chip
        self.columns: dict[ParameterExpression, int] = {name: at for at, name in enumerate(circuit.parameters)}
        self.couplers = {pair: at for at, pair in enumerate(chip.couplers)}
        self.spectator_phases = _spectator_phases(chip)
        self.supported = set[tuple[str, tuple[int, ...], bool]]()
        self.events: list[_Event] = []
        self.free: dict[int, int] = {}  # the column of a parameter, by the position of its event
        self.conditions: list[tuple[tuple[int, ...], np.ndarray]] = []

    def _add_phase_error(self, time: float, qubit: int, phase: Source, guard: int = _UNGUARDED) -> None:
        self.events.append(_Event(PHASE, time, qubit, errors=phase, guard=guard))

    def add_preparation(self, time: float, qubit: int) -> None:
        if self.chip.preparation_error[qubit]:
            self.events.append(_Event(FLIP, time, qubit, errors=Source("preparation_error", (qubit,))))

    def _add_perfect(self, kind: int, time: float, qubit: int, angle: float, guard: int) -> None:
        self.events.append(_Event(kind, time, qubit, angle=angle, guard=guard))

    def _add_hadamard(self, time: float, qubit: int, guard: int) -> None:
        for kind in (PHASE, PULSE, PHASE):
            self._add_perfect(kind, time, qubit, math.pi / 2, guard)

    def _add_rz(self, operation: Operation, guard: int) -> None:
        angle = operation.params[0]
        if _is_free(angle):
            self.free[len(self.events)] = self.columns.setdefault(angle, len(self.columns))
            angle = 0.0
        self._add_perfect(PHASE, operation.start, operation.qubits[0], float(angle), guard)

    def _add_pulse(self, operation: Operation, guard: int) -> None:
        name = operation.name
        time = operation.middle
        qubit = operation.qubits[0]
        angle = float(operation.params[0]) if name == "rx" else _PULSE_ANGLES[name]
        angle = math.remainder(angle, 2 * math.pi)
        errors = Source("overrotation", (qubit,), angle)
        pulse = _Event(PULSE, time, qubit, angle=angle, guard=guard, errors=errors, gate=(name, operation.qubits))
        if name in PULSES_WITH_PHASE and self.chip.pulse_phase[qubit]:
            half_of_phase = Source("pulse_phase", (qubit,), abs(angle) / math.pi)
            self._add_phase_error(time, qubit, half_of_phase, guard)
            self.events.append(pulse)
            self._add_phase_error(time, qubit, half_of_phase, guard)
        else:
            self.events.append(pulse)

    def _add_diagonal_gate(self, operation: Operation, guard: int) -> None:
        """An rzz, or else a CZ."""
        time = operation.middle
        lower, upper = sorted(operation.qubits)
        coupler = self.couplers[lower, upper]
        if operation.name == "rzz":
            kind = RZZ
            angle = float(operation.params[0])
            if not 0 <= angle <= math.pi / 2 + 1e-12:
                raise InputError(
                    f"rzz needs an angle from 0 to π/2, got {angle:.6g} on qubits {list(operation.qubits)}"
                )
            strength = 0.5 + angle / math.pi
            phases = Source("rzz_phases", (coupler,), strength)
        else:
            kind = CZ
            angle = 0.0
            strength = 1.0
            phases = Source("cz_phases", (coupler,))
        gate = (operation.name, operation.qubits)
        self.events.append(_Event(kind, time, lower, upper, angle, coupler, guard, phases, gate))
        if kind == CZ and self.chip.swap_angle[coupler]:
            errors = Source("swap_angle", (coupler,))
            self.events.append(_Event(SWAP, time, lower, upper, errors=errors, coupler=coupler, guard=guard))
        for qubit, position in self.spectator_phases[lower, upper]:
            self._add_phase_error(time, qubit, Source("spectator_phases", (position,), strength), guard)

    def _add_measurement_or_reset(self, operation: Operation) -> None:
        name = operation.name
        qubit = operation.qubits[0]
        if measures(name):
            errors = Source(name, (qubit,))
            self.events.append(_Event(MEASURE, operation.start, qubit, operation.clbits[0], errors=errors))
        if resets(name):
            self.events.append(_Event(RESET, operation.middle, qubit))
            self.add_preparation(operation.middle, qubit)

    def _add_cx_or_ecr(self, operation: Operation, guard: int) -> None:
        """These gates, which only fake devices have, are written as a CZ between perfect one-qubit gates."""
        time = operation.middle
        control, target = operation.qubits
        if operation.name == "ecr":
            self._add_perfect(PHASE, time, control, math.pi / 2, guard)
            self._add_perfect(PULSE, time, target, math.pi / 2, guard)
        self._add_hadamard(time, target, guard)
        self._add_diagonal_gate(operation, guard)
        self._add_hadamard(time, target, guard)
        if operation.name == "ecr":
            self._add_perfect(PULSE, time, control, math.pi, guard)

    def _check_delay(self, operation: Operation) -> None:
        length = operation.params[0]
        unit = operation.instruction.operation.unit
        if self.timing.seconds(length, unit) is None:
            raise InputError(f"a delay's length must be a number, got {length}")
        if unit == "dt" and length % self.timing.grid[0]:
            raise InputError(f"a delay must be a multiple of {self.timing.grid[0]} dt, got {length}")

    def _add_branches(self, operation: Operation) -> None:
        number = len(self.conditions)
        count, values = accepted_values(operation.instruction.operation)
        self.conditions.append((operation.clbits[:count], values))
        self.events.append(_Event(TEST, operation.start, -1, number))
        for block, outcome in zip(operation.blocks, (1, 0), strict=False):
            for inner in block:
                self.add(inner, 2 * number + outcome)

    def add(self, operation: Operation, guard: int = _UNGUARDED) -> None:
        name = operation.name
        if name == "barrier":
            return
        nested = guard != _UNGUARDED
        if (name, operation.qubits, nested) not in self.supported:
            _require_supported(operation, self.target, nested)
            self.supported.add((name, operation.qubits, nested))
        if name != "rz" and operation.params and _is_free(operation.params[0]):
            raise FreeAngleError(f"only an rz may have a free parameter, got {name}({operation.params[0]})")
        if name == "rz":
            self._add_rz(operation, guard)
        elif name == "delay":
            self._check_delay(operation)
        elif name in _PULSE_ANGLES or name == "rx":
            self._add_pulse(operation, guard)
        elif measures(name) or resets(name):
            self._add_measurement_or_reset(operation)
        elif name == "if_else":
            self._add_branches(operation)
        elif name in ("cz", "rzz"):
            self._add_diagonal_gate(operation, guard)
        elif name in ("cx", "ecr"):
            self._add_cx_or_ecr(operation, guard)
        else:
            raise InputError(f"the instruction {name} cannot be simulated on a whole chip")

    def _event_times(self) -> dict[int, list[float]]:
        """For each qubit, the sorted times of its events with which a phase does not commute."""
        times = defaultdict(set)
        for event in self.events:
            if event.kind not in (PHASE, TEST):
                times[event.qubit].add(event.time)
            if event.coupler >= 0:
                times[event.other].add(event.time)
        return {qubit: sorted(found) for qubit, found in times.items()}

    def add_measurement_phases(self, operations: list[Operation]) -> None:
        """Add these last, as the neighbour's own events cut each into pieces. An echo then cancels it."""
        phases = _measurement_phases(self.chip)
        if not phases:
            return
        event_times = self._event_times()
        for operation in operations:
            if not operation.name.startswith(("measure", "reset")):
                continue
            start = operation.start
            end = operation.end
            for neighbour, position in phases[operation.qubits[0]]:
                if neighbour not in event_times:  # it stays in |0⟩
                    continue
                times = event_times[neighbour]
                cuts = times[bisect_right(times, start) : bisect_left(times, end)]
                for first, last in pairwise([start, *cuts, end]):
                    share = (last - first) / (end - start) if cuts else 1.0
                    phase = Source("measurement_phases", position, share)
                    self._add_phase_error((first + last) / 2, neighbour, phase)


def _event_array(events: list[_Event]) -> np.ndarray:
    """The events without their errors."""
    array = np.zeros(len(events), dtype=EVENT)
    for name, column in zip(_Event._fields, zip(*events, strict=True), strict=False):
        if name not in ("errors", "gate"):
            array[name] = column
    if not np.isfinite(array["angle"]).all():
        raise InputError("the circuit has a gate whose angle is not a finite number")
    return array


def _with_sources(program: Program, events: list[_Event], expressions: list[ParameterExpression]) -> Template:
    sources = defaultdict(list)
    gates = defaultdict(list)
    for row, event in enumerate(events):
        if event.errors is not None:
            sources[event.errors.name].append((row, event.errors.position, event.errors.scale))
        if event.gate is not None:
            gates[event.gate].append(row)
    errors = {}
    for name, entries in sources.items():
        rows, positions, scales = zip(*entries, strict=True)
        errors[name] = np.array(rows), np.array(positions), np.array(scales)
    return Template(program, errors, dict(gates), expressions)


def compile_template(circuit: QuantumCircuit, target: Target, timing: Timing, chip: ChipParameters) -> Template:
    """Check that the device can run a circuit, and schedule it. Only the angle of an rz may be a free parameter."""
    if circuit.num_qubits > target.num_qubits:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits, and the device has {target.num_qubits}")
    operations, seconds = schedule(circuit, timing)
    builder = _Builder(circuit, target, timing, chip)
    final = final_measurements(operations)
    started = set[int]()
    dynamic = set[int]()
    for position, operation in enumerate(operations):
        if operation.name.startswith("reset") and operation.qubits[0] not in started:  # it is prepared already
            _require_supported(operation, target, nested=False)
            continue
        if operation.name not in ("barrier", "delay", "rz"):
            for qubit in operation.qubits:
                if qubit not in started:
                    started.add(qubit)
                    builder.add_preparation(0.0, qubit)
            collapses = operation.name.startswith(("measure", "reset"))
            if operation.blocks or (collapses and position not in final):
                dynamic.update(operation.qubits)
        builder.add(operation)
    builder.add_measurement_phases(operations)
    events = _event_array(builder.events)
    order = np.argsort(events["time"], kind="stable")
    free_events = np.argsort(order)[list(builder.free)]
    free_columns = np.array(list(builder.free.values()), dtype=int)
    program = Program(
        events[order], circuit.num_clbits, seconds, builder.conditions, frozenset(dynamic), free_events, free_columns
    )
    in_order = [builder.events[position] for position in order.tolist()]
    return _with_sources(program, in_order, expressions=list(builder.columns)[circuit.num_parameters :])


def compile_program(circuit: QuantumCircuit, target: Target, timing: Timing, chip: ChipParameters) -> Program:
    return compile_template(circuit, target, timing, chip).on(chip)

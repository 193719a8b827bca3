"""A circuit as a list of instantaneous events on the chip's clock, with the chip's gate errors filled in.

A gate acts in the middle of its duration, and a measurement at its start. Every engine reads this one form.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.transpiler import Target

from qfd_backends.device.simulation.chip.conditions import accepted_values
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_qiskit.circuits.timeline import Operation, Timing, final_measurements, schedule
from qfd_qiskit.errors import InputError

# The kinds of event, and the meaning of their other fields.
PHASE = 0  # rz(angle)
PULSE = 1  # rx(angle + errors[0])
CZ = 2  # with the extra phases ``errors`` on |1⟩ of qubit, on |1⟩ of other, and on |11⟩
RZZ = 3  # rzz(angle), with the same extra phases
MEASURE = 4  # into the classical bit ``other``, with the readout errors errors[0] and errors[1]
RESET = 5
TEST = 6  # evaluates the condition whose number is ``other``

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
_NO_ERRORS = (0.0, 0.0, 0.0)
_PULSE_ANGLES = {"sx": math.pi / 2, "x": math.pi, "id": 0.0}


@dataclass(frozen=True)
class Program:
    """A circuit's events in order of time."""

    events: np.ndarray
    clbits: int
    seconds: float
    conditions: list[tuple[tuple[int, ...], np.ndarray]]  # the classical bits of each, and the values that pass
    dynamic: frozenset[int]  # the qubits that are measured before the end, reset, or acted on in a branch
    free_events: np.ndarray  # the rz events whose angle is a parameter
    free_columns: np.ndarray  # the position of that parameter in the circuit's

    def bind(self, values: np.ndarray) -> "Program":
        events = self.events.copy()
        events["angle"][self.free_events] = values[self.free_columns]
        return replace(self, events=events)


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


class _Builder:
    def __init__(self, circuit: QuantumCircuit, target: Target, timing: Timing, chip: ChipParameters) -> None:
        self.target = target
        self.timing = timing
        self.chip = chip
        self.columns = {parameter: column for column, parameter in enumerate(circuit.parameters)}
        self.couplers = {pair: at for at, pair in enumerate(chip.couplers)}
        self.rows: list[tuple[Any, ...]] = []
        self.free: dict[int, int] = {}
        self.conditions: list[tuple[tuple[int, ...], np.ndarray]] = []

    def _add(
        self,
        kind: int,
        time: float,
        qubit: int,
        guard: int,
        angle: float = 0.0,
        other: int = -1,
        errors: Any = _NO_ERRORS,
        depolarizing: float = 0.0,
        coupler: int = -1,
    ) -> None:
        self.rows.append((kind, time, qubit, other, angle, errors, depolarizing, coupler, guard))

    def _add_hadamard(self, time: float, qubit: int, guard: int) -> None:
        for kind in (PHASE, PULSE, PHASE):
            self._add(kind, time, qubit, guard, math.pi / 2)

    def _add_two_qubit_gate(self, operation: Operation, guard: int) -> None:
        """CX and ECR, which only fake devices have, are written as a CZ between perfect one-qubit gates."""
        name = operation.name
        time = operation.middle
        (first, second) = operation.qubits
        at = self.couplers[pair := (min(first, second), max(first, second))]
        kind = CZ
        angle = 0.0
        errors = self.chip.cz_phases[at]
        if name == "rzz":
            if not 0 <= (angle := float(operation.params[0])) <= math.pi / 2 + 1e-12:
                raise InputError(f"rzz needs an angle from 0 to π/2, got {angle:.6g} on qubits {[first, second]}")
            kind = RZZ
            errors = self.chip.rzz_phases[at] * (0.5 + angle / math.pi)
        if name == "ecr":
            self._add(PHASE, time, first, guard, math.pi / 2)
            self._add(PULSE, time, second, guard, math.pi / 2)
        if name in ("cx", "ecr"):
            self._add_hadamard(time, second, guard)
        self._add(kind, time, pair[0], guard, angle, pair[1], errors, self.chip.depolarizing[name, (first, second)], at)
        if name in ("cx", "ecr"):
            self._add_hadamard(time, second, guard)
        if name == "ecr":
            self._add(PULSE, time, first, guard, math.pi)

    def add(self, operation: Operation, guard: int = -1) -> None:
        name = operation.name
        qubits = operation.qubits
        params = operation.params
        if name == "barrier":
            return
        _require_supported(operation, self.target, guard >= 0)
        if name == "rz":
            if free := isinstance(params[0], Parameter):
                self.free[len(self.rows)] = self.columns[params[0]]
            self._add(PHASE, operation.start, qubits[0], guard, 0.0 if free else float(params[0]))
        elif name == "delay":
            if self.timing.seconds(params[0], unit := operation.instruction.operation.unit) is None:
                raise InputError(f"a delay's length must be a number, got {params[0]}")
            if unit == "dt" and params[0] % self.timing.grid[0]:
                raise InputError(f"a delay must be a multiple of {self.timing.grid[0]} dt, got {params[0]}")
        elif name in _PULSE_ANGLES or name == "rx":
            angle = float(params[0]) if params else _PULSE_ANGLES[name]
            angle = math.remainder(angle, 2 * math.pi)
            errors = (angle * self.chip.overrotation[qubits[0]], 0.0, 0.0)
            noise = self.chip.depolarizing[name, qubits]
            self._add(PULSE, operation.middle, qubits[0], guard, angle, -1, errors, noise)
        elif name.startswith("measure"):
            errors = (*self.chip.readout[name][qubits[0]], 0.0)
            self._add(MEASURE, operation.start, qubits[0], guard, 0.0, operation.clbits[0], errors)
        elif name.startswith("reset"):
            self._add(RESET, operation.middle, qubits[0], guard)
        elif name == "if_else":
            count, values = accepted_values(operation.instruction.operation)
            self._add(TEST, operation.start, -1, guard, 0.0, number := len(self.conditions))
            self.conditions.append((operation.clbits[:count], values))
            for block, outcome in zip(operation.blocks, (1, 0), strict=False):
                for each in block:
                    self.add(each, 2 * number + outcome)
        elif name in ("cz", "rzz", "cx", "ecr"):
            self._add_two_qubit_gate(operation, guard)
        else:
            raise InputError(f"the instruction {name} cannot be simulated on a whole chip")


def compile_program(circuit: QuantumCircuit, target: Target, timing: Timing, chip: ChipParameters) -> Program:
    """Check that the device can run a circuit, and schedule it. Only the angle of an rz may be a free parameter."""
    if circuit.num_qubits > target.num_qubits:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits, and the device has {target.num_qubits}")
    operations, seconds = schedule(circuit, timing)
    builder = _Builder(circuit, target, timing, chip)
    final = final_measurements(operations)
    started = set[int]()
    dynamic = list[int]()
    for position, each in enumerate(operations):
        if each.name.startswith("reset") and each.qubits[0] not in started:  # the qubit is in |0⟩ already
            _require_supported(each, target, nested=False)
            continue
        builder.add(each)
        if each.name not in ("barrier", "delay", "rz"):
            started.update(each.qubits)
            if each.blocks or (each.name.startswith(("measure", "reset")) and position not in final):
                dynamic += each.qubits
    events = np.array(builder.rows, dtype=EVENT)
    if not np.isfinite(events["angle"]).all():
        raise InputError("the circuit has a gate whose angle is not a finite number")
    order = np.argsort(events["time"], kind="stable")
    free_events = np.argsort(order)[list(builder.free)]
    free_columns = np.array(list(builder.free.values()), dtype=int)
    return Program(
        events[order], circuit.num_clbits, seconds, builder.conditions, frozenset(dynamic), free_events, free_columns
    )

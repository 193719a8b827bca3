"""When each instruction of a circuit on physical qubits runs, if idle time is placed as late as possible (ALAP)."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

from qiskit.circuit import CircuitInstruction, Clbit, ControlFlowOp, IfElseOp, QuantumCircuit, SwitchCaseOp, WhileLoopOp
from qiskit.circuit.classical import expr
from qiskit.transpiler import Target

from qfd_qiskit.circuits.measurements import only_measures
from qfd_qiskit.experiment.units import SECONDS

FEEDFORWARD_SECONDS = 60e-9  # from measurement to branch, in IBM's published schedule of one qubit; no target has it
_TICK = 1e-15  # times are added as whole multiples of this, so that equal times compare equal


class Operation(NamedTuple):
    """An instruction with its physical qubits, and its start and end in seconds."""

    name: str
    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    params: Sequence[Any]
    start: float
    end: float
    instruction: CircuitInstruction
    blocks: tuple[list["Operation"], ...] = ()  # of control flow, on the same clock

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


def delay_grid(target: Target) -> tuple[int, int]:
    """The granularity of delays and the shortest delay, both in units of dt."""
    step = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    return step, math.ceil(target.min_length / step) * step


class StoredTiming(TypedDict):
    durations: list[list[Any]]  # a name, its seconds, and the lists of qubits on which it takes that long
    dt: float | None
    grid: list[int]


@dataclass(frozen=True)
class Timing:
    """A device's instruction durations in seconds, by name and qubits, and the grid of its delays."""

    durations: dict[tuple[str, tuple[int, ...]], float]
    dt: float | None = None
    grid: tuple[int, int] = (1, 1)

    @classmethod
    def from_target(cls, target: Target) -> "Timing":
        durations = {
            (name, qubits): float(entry.duration)
            for name, entries in target.items()
            for qubits, entry in entries.items()
            if qubits is not None and entry is not None and (entry.duration or 0) > 0
        }
        return cls(durations, target.dt, delay_grid(target))

    def to_json(self) -> StoredTiming:
        groups: dict[tuple[str, float], list[list[int]]] = {}
        for (name, qubits), seconds in self.durations.items():
            groups.setdefault((name, seconds), []).append(list(qubits))
        durations = [[name, seconds, members] for (name, seconds), members in groups.items()]
        return {"durations": durations, "dt": self.dt, "grid": list(self.grid)}

    @classmethod
    def from_json(cls, stored: StoredTiming) -> "Timing":
        groups = stored["durations"]
        durations = {(name, tuple(qubits)): seconds for name, seconds, members in groups for qubits in members}
        step, shortest = stored["grid"]
        return cls(durations, stored["dt"], (step, shortest))

    def seconds(self, length: Any, unit: str) -> float | None:
        """A delay's length in seconds, or None if it is not a number or its unit is unknown."""
        size = self.dt if unit == "dt" else SECONDS.get(unit)
        try:
            return None if size is None else float(length) * size
        except TypeError:
            return None

    def longest_delay_within(self, seconds: float) -> tuple[float, str] | None:
        """The length and unit of the longest valid delay that fits in the given time, if any does."""
        if not self.dt:
            return (seconds, "s") if seconds > 1e3 * _TICK else None
        step, shortest = self.grid
        ticks = math.floor(seconds / self.dt / step + 1e-3) * step
        return (ticks, "dt") if ticks >= max(shortest, 1) else None


def condition_bits(operation: ControlFlowOp) -> list[Clbit]:
    """The classical bits that a control-flow operation tests, with a register's lowest bit first."""
    if isinstance(operation, IfElseOp | WhileLoopOp):
        tested = operation.condition
    elif isinstance(operation, SwitchCaseOp):
        tested = operation.target
    else:
        return []
    if isinstance(tested, expr.Expr):
        resources = [variable.var for variable in expr.iter_vars(tested) if not variable.standalone]
    else:
        resources = [tested[0] if isinstance(tested, tuple) else tested]
    bits = []
    for resource in resources:
        bits += [resource] if isinstance(resource, Clbit) else list(resource)
    return list(dict.fromkeys(bits))


def _wires(qubits: tuple[int, ...], clbits: tuple[int, ...]) -> tuple[int, ...]:
    """One number for each qubit and classical bit. Those of classical bits are negative."""
    return (*qubits, *(~bit for bit in clbits)) if clbits else qubits


class _Step(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    ticks: int
    instruction: CircuitInstruction
    blocks: tuple[list["_Step"], ...]


def _starts(steps: list[_Step]) -> tuple[list[int], int]:
    """Each step's earliest start, and the total length."""
    clocks = defaultdict[int, int](int)
    starts = []
    for _, qubits, clbits, ticks, _, _ in steps:
        wires = _wires(qubits, clbits)
        start = 0
        for wire in wires:
            if clocks[wire] > start:
                start = clocks[wire]
        starts.append(start)
        for wire in wires:
            clocks[wire] = start + ticks
    return starts, max(clocks.values(), default=0)


def _steps(
    circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int], timing: Timing, unknown: float
) -> list[_Step]:
    qubit_index = dict(zip(circuit.qubits, qubits, strict=True)).__getitem__
    clbit_index = dict(zip(circuit.clbits, clbits, strict=True)).__getitem__
    steps = []
    for instruction in circuit.data:
        name = instruction.name
        on = tuple(map(qubit_index, instruction.qubits))
        if instruction.is_standard_gate():
            steps.append(_Step(name, on, (), round(timing.durations.get((name, on), 0.0) / _TICK), instruction, ()))
            continue
        bits = tuple(map(clbit_index, instruction.clbits))
        blocks: tuple[list[_Step], ...] = ()
        if name == "delay":
            seconds = timing.seconds(instruction.params[0], instruction.operation.unit)
            ticks = round((unknown if seconds is None else seconds) / _TICK)
        elif instruction.is_control_flow():
            blocks = tuple(_steps(block, on, bits, timing, unknown) for block in instruction.operation.blocks)
            bits = tuple(dict.fromkeys([*map(clbit_index, condition_bits(instruction.operation)), *bits]))
            ticks = round(unknown / _TICK) + max(_starts(block)[1] for block in blocks)
        else:
            ticks = round(timing.durations.get((name, on), 0.0) / _TICK)
        steps.append(_Step(name, on, bits, ticks, instruction, blocks))
    return steps


def _block_operations(block: list[_Step], start: int, latency: int) -> list[Operation]:
    offsets, _ = _starts(block)
    return _operations(block, [start + latency + offset for offset in offsets], latency)


def _operations(steps: list[_Step], starts: list[int], latency: int) -> list[Operation]:
    operations = []
    for (name, qubits, clbits, ticks, instruction, blocks), start in zip(steps, starts, strict=True):
        nested = tuple(_block_operations(block, start, latency) for block in blocks) if blocks else ()
        params = () if blocks else instruction.params
        end = start + ticks
        operations.append(Operation(name, qubits, clbits, params, start * _TICK, end * _TICK, instruction, nested))
    return operations


def earlier_time(time: float, seconds: float) -> float:
    """The difference, rounded as the times of a schedule are."""
    return (round(time / _TICK) - round(seconds / _TICK)) * _TICK


def schedule(
    circuit: QuantumCircuit, timing: Timing, unknown: float = FEEDFORWARD_SECONDS
) -> tuple[list[Operation], float]:
    """Schedule a circuit as late as possible, and return an operation for each instruction and the total duration.

    ``unknown`` stands for each time that the circuit does not determine: the latency before a control-flow block, and a
    delay whose length is a parameter. Control flow lasts as long as its longest block. The classical bits of such an
    operation begin with those of ``condition_bits``.
    """
    steps = _steps(circuit, range(circuit.num_qubits), range(circuit.num_clbits), timing, unknown)
    from_end, length = _starts(steps[::-1])
    starts = [length - after - step.ticks for step, after in zip(steps, reversed(from_end), strict=True)]
    return _operations(steps, starts, round(unknown / _TICK)), length * _TICK


def operations_of(circuit: QuantumCircuit) -> list[Operation]:
    """The operations of ``schedule`` for a caller that needs no times, which is several times quicker."""
    if circuit.has_control_flow_op():
        return schedule(circuit, Timing({}))[0]
    qubit_index = {qubit: index for index, qubit in enumerate(circuit.qubits)}.__getitem__
    clbit_index = {clbit: index for index, clbit in enumerate(circuit.clbits)}.__getitem__
    operations = []
    for instruction in circuit.data:
        qubits = tuple(map(qubit_index, instruction.qubits))
        clbits = tuple(map(clbit_index, instruction.clbits))
        operations.append(Operation(instruction.name, qubits, clbits, instruction.params, 0.0, 0.0, instruction))
    return operations


def all_operations(operations: list[Operation]) -> Iterator[Operation]:
    """The operations, with those inside control flow."""
    for operation in operations:
        yield operation
        for block in operation.blocks:
            yield from all_operations(block)


def used_qubits(operations: list[Operation]) -> list[int]:
    """The qubits that a circuit does more with than wait. Scheduling fills a device's other qubits with delays too."""
    acting = (operation for operation in operations if operation.name not in ("delay", "barrier"))
    return sorted({qubit for operation in acting for qubit in operation.qubits})


def final_measurements(operations: list[Operation]) -> set[int]:
    """The positions of the measurements after which nothing acts on their qubit or uses their classical bit."""
    found = set[int]()
    busy = set[int]()
    for position in reversed(range(len(operations))):
        operation = operations[position]
        if operation.name not in ("barrier", "delay"):
            wires = _wires(operation.qubits, operation.clbits)
            if only_measures(operation.name) and busy.isdisjoint(wires):
                found.add(position)
            busy.update(wires)
    return found


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy that leaves its state unmeasured. Delays that only wait for the measurements are removed with them."""
    operations = operations_of(circuit)
    removed = final_measurements(operations)
    if not removed:
        return circuit.copy()
    measured = {operations[position].qubits[0] for position in removed}
    active = set[int]()
    for position, operation in reversed(list(enumerate(operations))):
        if operation.name == "delay" and operation.qubits[0] not in active:
            removed.add(position)
        elif operation.name != "barrier" or measured & active:
            active.update(operation.qubits)
    result = circuit.copy_empty_like()
    for position, operation in enumerate(operations):
        if position not in removed:
            result._append(operation.instruction)
    return result


def measures_only_some_qubits(circuit: QuantumCircuit) -> bool:
    """Whether it has final measurements, which miss a qubit that has pulses."""
    operations = operations_of(circuit)
    measured = {operations[position].qubits[0] for position in final_measurements(operations)}
    pulsed = used_qubits([operation for operation in operations if operation.name != "rz"])
    return bool(measured) and not measured.issuperset(pulsed)


def has_free_delay(circuit: QuantumCircuit) -> bool:
    """Whether the length of a delay depends on a parameter."""
    for instruction in circuit.data:
        if instruction.name == "delay" and instruction.is_parameterized():
            return True
        if instruction.is_control_flow() and any(map(has_free_delay, instruction.operation.blocks)):
            return True
    return False

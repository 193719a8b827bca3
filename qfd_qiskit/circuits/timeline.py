"""When each instruction of a circuit on physical qubits runs, if idle time is placed as late as possible (ALAP)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.transpiler import Target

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

    def to_json(self) -> dict[str, Any]:
        groups: dict[tuple[str, float], list[list[int]]] = {}
        for (name, qubits), seconds in self.durations.items():
            groups.setdefault((name, seconds), []).append(list(qubits))
        return {"durations": [[*key, each] for key, each in groups.items()], "dt": self.dt, "grid": list(self.grid)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Timing":
        groups = stored["durations"]
        durations = {(name, tuple(qubits)): seconds for name, seconds, members in groups for qubits in members}
        return cls(durations, stored["dt"], tuple(stored["grid"]))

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


def condition_bits(operation: Any) -> list[Clbit]:
    """The classical bits that a control-flow operation tests, with a register's lowest bit first."""
    tested = getattr(operation, "condition", None) or getattr(operation, "target", None)
    if isinstance(tested, expr.Expr):
        resources = [each.var for each in expr.iter_vars(tested) if not each.standalone]
    else:
        resources = [] if tested is None else [tested[0] if isinstance(tested, tuple) else tested]
    return list(dict.fromkeys(bit for each in resources for bit in ([each] if isinstance(each, Clbit) else each)))


class _Step(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    ticks: int
    instruction: CircuitInstruction
    blocks: tuple[list["_Step"], ...]


def _starts(steps: list[_Step]) -> tuple[list[int], int]:
    """Each step's earliest start, and the total length."""
    clocks: dict[int, int] = {}
    starts = []
    for step in steps:
        wires = (*step.qubits, *(~bit for bit in step.clbits)) if step.clbits else step.qubits
        starts.append(start := max([clocks.get(wire, 0) for wire in wires], default=0))
        for wire in wires:
            clocks[wire] = start + step.ticks
    return starts, max(clocks.values(), default=0)


def _steps(
    circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int], timing: Timing, unknown: float
) -> list[_Step]:
    qubit_index = dict(zip(circuit.qubits, qubits, strict=True)).__getitem__
    clbit_index = dict(zip(circuit.clbits, clbits, strict=True)).__getitem__
    steps = []
    for each in circuit.data:
        name = each.name
        on = tuple(map(qubit_index, each.qubits))
        bits = tuple(map(clbit_index, each.clbits))
        blocks: tuple[list[_Step], ...] = ()
        if name == "delay":
            seconds = timing.seconds(each.params[0], each.operation.unit)
            ticks = round((unknown if seconds is None else seconds) / _TICK)
        elif each.is_control_flow():
            blocks = tuple(_steps(block, on, bits, timing, unknown) for block in each.operation.blocks)
            bits = tuple(dict.fromkeys([*map(clbit_index, condition_bits(each.operation)), *bits]))
            ticks = round(unknown / _TICK) + max(_starts(block)[1] for block in blocks)
        else:
            ticks = round(timing.durations.get((name, on), 0.0) / _TICK)
        steps.append(_Step(name, on, bits, ticks, each, blocks))
    return steps


def _operations(steps: list[_Step], starts: list[int], latency: int) -> list[Operation]:
    operations = []
    for (name, qubits, clbits, ticks, instruction, blocks), start in zip(steps, starts, strict=True):
        nested = [
            _operations(block, [start + latency + each for each in _starts(block)[0]], latency) for block in blocks
        ]
        times = start * _TICK, (start + ticks) * _TICK
        operations.append(
            Operation(name, qubits, clbits, () if blocks else instruction.params, *times, instruction, tuple(nested))
        )
    return operations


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


def all_operations(operations: list[Operation]) -> Iterator[Operation]:
    """The operations, with those inside control flow."""
    for each in operations:
        yield each
        for block in each.blocks:
            yield from all_operations(block)


def final_measurements(operations: list[Operation]) -> set[int]:
    """The positions of the measurements after which nothing acts on their qubit or uses their classical bit."""
    found = set[int]()
    busy = set[int]()
    for position, each in reversed(list(enumerate(operations))):
        if each.name not in ("barrier", "delay"):
            wires = {*each.qubits, *(~bit for bit in each.clbits)}
            if each.name.startswith("measure") and not wires & busy:
                found.add(position)
            busy |= wires
    return found


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy that leaves its state unmeasured. Delays that only wait for the measurements are removed with them."""
    operations, _ = schedule(circuit, Timing({}))
    removed = final_measurements(operations)
    measured = {operations[position].qubits[0] for position in removed}
    active = set[int]()
    for position, each in reversed(list(enumerate(operations))) if removed else []:
        if each.name == "delay" and each.qubits[0] not in active:
            removed.add(position)
        elif each.name != "barrier" or measured & active:
            active.update(each.qubits)
    result = circuit.copy_empty_like()
    for position, each in enumerate(operations):
        if position not in removed:
            result._append(each.instruction)
    return result

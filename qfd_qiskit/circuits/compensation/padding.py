"""Writing a circuit's idle time as delays, so that its timing no longer depends on how a device schedules it."""

from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit

from qfd_qiskit.circuits.measurements import only_measures
from qfd_qiskit.circuits.timeline import Operation, Timing, earlier_time, schedule, used_qubits

_OTHER_LATENCY = 37e-6  # an idle time is certain if it is the same with this in place of every unknown time
_RESOLUTION = 1e-12

Schedule = tuple[list[Operation], float]  # with the total duration


def has_unknown_time(operation: Operation, timing: Timing) -> bool:
    """Whether it is control flow, or a delay whose length is not a number."""
    if operation.name == "delay":
        return timing.seconds(operation.params[0], operation.instruction.operation.unit) is None
    return bool(operation.blocks)


def any_unknown_time(operations: list[Operation], timing: Timing) -> bool:
    candidates = (operation for operation in operations if operation.blocks or operation.name == "delay")
    return any(has_unknown_time(operation, timing) for operation in candidates)


def with_instructions(circuit: QuantumCircuit, instructions: list[CircuitInstruction]) -> QuantumCircuit:
    """A copy with other instructions on the same bits. They are not validated."""
    result = circuit.copy_empty_like()
    for instruction in instructions:
        result._append(instruction)
    return result


def _idle_times(operations: list[Operation], seconds: float) -> dict[tuple[int, int], float]:
    """The idle times, by the position of the instruction that ends each and by its qubit, in that order.

    The end of the circuit counts as one more instruction, for the qubits that have not just been measured.
    """
    ends = dict.fromkeys(used_qubits(operations), 0.0)
    latest = dict[int, str]()
    found = {}
    for position, operation in enumerate(operations):
        for qubit in operation.qubits:
            if qubit in ends:
                if operation.start - ends[qubit] > _RESOLUTION:
                    found[position, qubit] = operation.start - ends[qubit]
                ends[qubit] = operation.end
                if operation.name != "barrier":
                    latest[qubit] = operation.name
    for qubit, end in ends.items():
        if seconds - end > _RESOLUTION and not only_measures(latest[qubit]):
            found[len(operations), qubit] = seconds - end
    return found


def _uncertain_qubits(operations: list[Operation], changed: set[tuple[int, int]]) -> list[int]:
    """The qubits of control flow, and those with one of the ``changed`` idle times after their first gate."""
    uncertain = {qubit for operation in operations if operation.blocks for qubit in operation.qubits}
    first_gate = dict[int, int]()
    for position, operation in enumerate(operations):
        if operation.name not in ("delay", "barrier", "rz"):
            for qubit in operation.qubits:
                first_gate.setdefault(qubit, position)
    uncertain.update(qubit for position, qubit in changed if position > first_gate.get(qubit, len(operations)))
    return sorted(uncertain)


def _with_delays(
    circuit: QuantumCircuit, unpadded: Schedule, idle: dict[tuple[int, int], float], timing: Timing
) -> list[Operation]:
    operations, seconds = unpadded
    wires = circuit.qubits
    delays = dict[tuple[float, str], Delay]()  # few lengths are distinct
    padded = []
    copied = 0
    for (position, qubit), gap in idle.items():
        length = timing.longest_delay_within(gap)
        if length is None:
            continue
        if length not in delays:
            delays[length] = Delay(*length)
        instruction = CircuitInstruction(delays[length], (wires[qubit],))
        end = operations[position].start if position < len(operations) else seconds
        start = earlier_time(end, timing.seconds(*length) or 0.0)
        padded += operations[copied:position]
        padded.append(Operation("delay", (qubit,), (), length[:1], start, end, instruction))
        copied = position
    return padded + operations[copied:]


def padded_schedule(circuit: QuantumCircuit, unpadded: Schedule, timing: Timing) -> tuple[Schedule, list[int]]:
    """The same as ``pad`` for a circuit's schedule, without building the padded circuit."""
    operations, seconds = unpadded
    idle = _idle_times(operations, seconds)
    uncertain = []
    if any_unknown_time(operations, timing):
        other = _idle_times(*schedule(circuit, timing, _OTHER_LATENCY))
        changed = {key for key in idle | other if abs(idle.get(key, 0.0) - other.get(key, 0.0)) > _RESOLUTION}
        uncertain = _uncertain_qubits(operations, changed)
        idle = {key: gap for key, gap in idle.items() if key not in changed}
    return (_with_delays(circuit, unpadded, idle, timing), seconds), uncertain


def pad(circuit: QuantumCircuit, timing: Timing) -> tuple[QuantumCircuit, list[int]]:
    """Add a delay for each idle time of the schedule that is as late as possible. This adds no time.

    Also returns the qubits with idle time that cannot be known, and is left as it is.
    """
    (operations, _), uncertain = padded_schedule(circuit, schedule(circuit, timing), timing)
    if len(operations) == len(circuit):
        return circuit, uncertain
    return with_instructions(circuit, [operation.instruction for operation in operations]), uncertain

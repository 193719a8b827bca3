"""Writing a circuit's idle time as delays, so that its timing no longer depends on how a device schedules it."""

from collections.abc import Iterator

from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit

from qfd_qiskit.circuits.measurements import only_measures
from qfd_qiskit.circuits.timeline import Operation, Timing, schedule

_OTHER_LATENCY = 37e-6  # an idle time is certain if it is the same with this in place of every unknown time
_RESOLUTION = 1e-12


def used_qubits(operations: list[Operation]) -> list[int]:
    """The qubits that a circuit does more with than wait. Scheduling fills a device's other qubits with delays too."""
    acting = (operation for operation in operations if operation.name not in ("delay", "barrier"))
    return sorted({qubit for operation in acting for qubit in operation.qubits})


def has_unknown_time(operation: Operation, timing: Timing) -> bool:
    """Whether it is control flow, or a delay whose length is not a number."""
    if operation.name == "delay":
        return timing.seconds(operation.params[0], operation.instruction.operation.unit) is None
    return bool(operation.blocks)


def _idle_times(operations: list[Operation], seconds: float) -> Iterator[tuple[int, int, float]]:
    """For each instruction and each of its qubits: its position, the qubit and the idle time before it.

    The end of the circuit counts as one more instruction, for the qubits that have not just been measured.
    """
    ends = dict.fromkeys(used_qubits(operations), 0.0)
    measured = set[int]()
    for position, operation in enumerate(operations):
        for qubit in operation.qubits:
            if qubit in ends:
                yield position, qubit, operation.start - ends[qubit]
                ends[qubit] = operation.end
        if only_measures(operation.name):
            measured.update(operation.qubits)
        elif operation.name != "barrier":
            measured.difference_update(operation.qubits)
    for qubit in sorted(set(ends) - measured):
        yield len(operations), qubit, seconds - ends[qubit]


def pad(circuit: QuantumCircuit, timing: Timing) -> tuple[QuantumCircuit, list[int]]:
    """Add a delay for each idle time of the schedule that is as late as possible. This adds no time.

    Also returns the qubits with idle time that cannot be known, and is left as it is.
    """
    operations, seconds = schedule(circuit, timing)
    idle = list(_idle_times(operations, seconds))
    other = idle
    if any(has_unknown_time(operation, timing) for operation in operations):
        other = list(_idle_times(*schedule(circuit, timing, _OTHER_LATENCY)))
    uncertain = {qubit for operation in operations if operation.blocks for qubit in operation.qubits}
    delays = dict[int, list[CircuitInstruction]]()
    started = set[int]()
    qubits = circuit.qubits
    for (position, qubit, gap), (_, _, other_gap) in zip(idle, other, strict=True):
        if abs(gap - other_gap) > _RESOLUTION:
            if qubit in started:
                uncertain.add(qubit)
        elif gap > _RESOLUTION:
            delay = timing.longest_delay_within(gap)
            if delay:
                delays.setdefault(position, []).append(CircuitInstruction(Delay(*delay), [qubits[qubit]]))
        if position < len(operations) and operations[position].name not in ("delay", "barrier", "rz"):
            started.add(qubit)
    if not delays:
        return circuit, sorted(uncertain)
    padded = circuit.copy_empty_like()
    for position in range(len(operations) + 1):
        for instruction in delays.get(position, ()):
            padded._append(instruction)
        if position < len(operations):
            padded._append(operations[position].instruction)
    return padded, sorted(uncertain)

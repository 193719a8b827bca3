"""Writing a circuit's idle time as delays, so that its timing no longer depends on how a device schedules it."""

from collections.abc import Iterator

from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit

from qfd_qiskit.circuits.timeline import Operation, Timing, schedule

_OTHER_LATENCY = 37e-6  # an idle time is certain if it is the same with this in place of every unknown time
_RESOLUTION = 1e-12


def used_qubits(operations: list[Operation]) -> list[int]:
    """The qubits that a circuit does more with than wait. Scheduling fills a device's other qubits with delays too."""
    return sorted({qubit for each in operations if each.name not in ("delay", "barrier") for qubit in each.qubits})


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
    for position, each in enumerate(operations):
        for qubit in each.qubits:
            if qubit in ends:
                yield position, qubit, each.start - ends[qubit]
                ends[qubit] = each.end
        if each.name != "barrier":
            (measured.update if each.name.startswith("measure") else measured.difference_update)(each.qubits)
    for qubit in sorted(set(ends) - measured):
        yield len(operations), qubit, seconds - ends[qubit]


def pad(circuit: QuantumCircuit, timing: Timing) -> tuple[QuantumCircuit, list[int]]:
    """Add a delay for each idle time of the schedule that is as late as possible. This adds no time.

    Also returns the qubits with idle time that cannot be known, and is left as it is.
    """
    operations, seconds = schedule(circuit, timing)
    idle = other = list(_idle_times(operations, seconds))
    if any(has_unknown_time(each, timing) for each in operations):
        other = list(_idle_times(*schedule(circuit, timing, _OTHER_LATENCY)))
    uncertain = {qubit for each in operations if each.blocks for qubit in each.qubits}
    delays = dict[int, list[CircuitInstruction]]()
    started = set[int]()
    qubits = circuit.qubits
    for (position, qubit, gap), (_, _, other_gap) in zip(idle, other, strict=True):
        if abs(gap - other_gap) > _RESOLUTION:
            uncertain.update(started & {qubit})
        elif gap > _RESOLUTION and (delay := timing.longest_delay_within(gap)):
            delays.setdefault(position, []).append(CircuitInstruction(Delay(*delay), [qubits[qubit]]))
        if position < len(operations) and operations[position].name not in ("delay", "barrier", "rz"):
            started.add(qubit)
    if not delays:
        return circuit, sorted(uncertain)
    padded = circuit.copy_empty_like()
    for position in range(len(operations) + 1):
        for instruction in [
            *delays.get(position, ()),
            *(each.instruction for each in operations[position : position + 1]),
        ]:
            padded._append(instruction)
    return padded, sorted(uncertain)

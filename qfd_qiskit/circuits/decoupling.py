"""Dynamical decoupling: two X pulses in each long idle time of a scheduled circuit."""

from qiskit import QuantumCircuit

from qfd_qiskit.circuits.colouring import colour_classes
from qfd_qiskit.circuits.measurements import measures_or_resets
from qfd_qiskit.circuits.timeline import Operation, Timing, schedule, used_qubits

_SHORTEST_IDLE = 8  # in pulse durations. In a shorter time, the pulses add more error than they remove
# The share of the idle time before the first pulse. Half of it lies between the two. Neighbours take different
# entries, so that their ZZ coupling is cancelled too.
_STAGGER = (0.25, 0.5)


def _idle_delays(operations: list[Operation]) -> set[int]:
    """The positions of the delays during which a qubit may be in a superposition that is still used."""
    coherent = set[int]()
    pending: dict[int, list[int]] = {}
    found = set[int]()
    for position, operation in enumerate(operations):
        for qubit in operation.qubits:
            if operation.name == "delay" and qubit in coherent:
                pending.setdefault(qubit, []).append(position)
            elif measures_or_resets(operation.name):
                coherent.discard(qubit)
                pending.pop(qubit, None)
            elif operation.name not in ("delay", "barrier", "rz"):
                coherent.add(qubit)
                found.update(pending.pop(qubit, []))
    return found.union(*pending.values())


def _echo(circuit: QuantumCircuit, delay: Operation, timing: Timing, first_share: float) -> bool:
    """Append an echo that lasts as long as the delay, if that is long enough."""
    (qubit,) = delay.qubits
    pulse = timing.durations.get(("x", delay.qubits), 0.0)
    seconds = timing.seconds(delay.params[0], delay.instruction.operation.unit)
    if not (pulse and seconds and seconds >= _SHORTEST_IDLE * pulse):
        return False
    free = seconds - 2 * pulse
    between = timing.longest_delay_within(free / 2)
    before = timing.longest_delay_within(free * first_share)
    if not (before and between):
        return False
    rest = free - sum(timing.seconds(*part) or 0.0 for part in (before, between))
    for length, unit in (before, between):
        circuit.delay(length, qubit, unit)
        circuit.x(qubit)
    if after := timing.longest_delay_within(rest):
        circuit.delay(after[0], qubit, after[1])
    return True


def decoupled(circuit: QuantumCircuit, timing: Timing, couplers: list[tuple[int, int]]) -> QuantumCircuit:
    """The same operation with the same duration. The circuit's idle time must be written as delays."""
    operations, _ = schedule(circuit, timing)
    qubits = used_qubits(operations)
    used = set(qubits)
    classes = colour_classes(qubits, [pair for pair in couplers if used.issuperset(pair)])
    shares = {qubit: _STAGGER[colour % 2] for colour, members in enumerate(classes) for qubit in members}
    idle = _idle_delays(operations)
    result = circuit.copy_empty_like()
    for position, operation in enumerate(operations):
        if not (position in idle and _echo(result, operation, timing, shares[operation.qubits[0]])):
            result._append(operation.instruction)
    return result

"""Starting the measurement's pulses early, so that they meet the state that the circuit has prepared at its end.

A pulse acts in effect at its midpoint. If it starts when the circuit ends, the state precesses and dephases for half a
pulse more. In a GHZ state those phases add over all qubits, and change the fidelity in first order. A qubit that only
waits at the end can start half a pulse earlier, at no cost.

Half a pulse after the end, a GHZ state's true fidelity on sim_boston is lower by 0.005 at 40 qubits and by 0.018 at
100, on average. Qubits that do not wait at the end, which in a cluster state are nearly all, are still measured that
much later.
"""

from qiskit import QuantumCircuit
from qiskit.circuit import Delay

from qfd_qiskit.checks.pauli import HeadStart
from qfd_qiskit.circuits.timeline import Timing

_FEWEST_QUBITS = 17  # with fewer, the shift is well below the standard error, and the circuit is left as it is


def _endings(circuit: QuantumCircuit) -> tuple[dict[int, int], set[int]]:
    """The position of each qubit's last instruction that takes time, and of the barriers that no such one follows."""
    last: dict[int, int] = {}
    barriers = set()
    for position, instruction in reversed(list(enumerate(circuit.data))):
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.name == "barrier" and last.keys().isdisjoint(qubits):
            barriers.add(position)
        elif instruction.name != "rz":
            for qubit in qubits:
                last.setdefault(qubit, position)
    return last, barriers


def choose_head_start(circuit: QuantumCircuit, qubits: list[int], timing: Timing) -> HeadStart | None:
    """For a circuit whose idle times are explicit delays. None if too few of the qubits wait at its end."""
    half_pulse = timing.longest_delay_within(timing.durations.get(("sx", (qubits[0],)), 0.0) / 2)
    if half_pulse is None:
        return None
    length, unit = half_pulse
    shortest = timing.grid[1] if unit == "dt" else 0
    last, _ = _endings(circuit)
    early = []
    for qubit in qubits:
        ending = circuit.data[last[qubit]].operation if qubit in last else None
        if isinstance(ending, Delay) and ending.unit == unit and ending.duration >= length + shortest:
            early.append(qubit)
    if len(early) < _FEWEST_QUBITS:
        return None
    return {"qubits": early, "length": length, "unit": unit}


def shortened(circuit: QuantumCircuit, head_start: HeadStart) -> QuantumCircuit:
    """The circuit with shorter last delays on those qubits, and without the final barriers that would undo this."""
    last, barriers = _endings(circuit)
    delays = {last[qubit] for qubit in head_start["qubits"]}
    result = circuit.copy_empty_like()
    for position, instruction in enumerate(circuit.data):
        if position in delays:
            result.delay(instruction.params[0] - head_start["length"], instruction.qubits, head_start["unit"])
        elif position not in barriers:
            result._append(instruction)
    return result

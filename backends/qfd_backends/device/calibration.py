"""Reading a device's calibration from its target: which qubits and couplers work, and their error rates.

IBM's client removes the instructions of a retired qubit or coupler from the target, and marks a failed calibration with
an error of 1. Any property may be missing, which does not imply that the qubit or coupler is faulty.
"""

from itertools import combinations

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Target

from qfd_qiskit.circuits.targets import instruction_error, listed_times, number_or_none

STANDARD_GATES = get_standard_gate_name_mapping()
_PULSES = ("sx", "u2", "u3", "u", "r", "rx", "ry", "x")  # the first one available represents the one-qubit gates

Couplings = dict[int, dict[int, float | None]]  # for each qubit, the error of the best gate to each neighbour


def instruction_duration(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    properties = target[name].get(qubits)
    if properties is None:
        return 0.0
    return number_or_none(properties.duration) or 0.0


def is_operational(target: Target, name: str, qubits: tuple[int, ...] | None) -> bool:
    """Whether the target lists the instruction on these qubits, with an error below 1."""
    listed = name in target and (qubits in target[name] or None in target[name])
    return listed and (instruction_error(target, name, qubits) or 0) < 1


def pulse_gate(target: Target) -> str:
    """The name of the gate that represents the device's one-qubit pulses, or "" if it has none."""
    return next((name for name in _PULSES if name in target), "")


def entangling_gates(target: Target) -> list[str]:
    """The two-qubit gates to compile to. Fixed gates are preferred, as rzz angles have to be folded into range."""
    names = sorted(
        name for name in target.operation_names if name in STANDARD_GATES and STANDARD_GATES[name].num_qubits == 2
    )
    return [name for name in names if name in ("cz", "ecr", "cx")] or names


def is_qubit_operational(target: Target, qubit: int) -> bool:
    return all(is_operational(target, name, (qubit,)) for name in ("measure", pulse_gate(target)) if name)


def couplings(target: Target, qubits: list[int]) -> Couplings:
    """The coupling graph of the operational qubits among those given, with only the working couplers."""
    graph: Couplings = {qubit: {} for qubit in qubits if is_qubit_operational(target, qubit)}
    for name in entangling_gates(target):
        for pair in target[name]:
            error = instruction_error(target, name, pair)
            pairs = [pair] if pair else combinations(graph, 2)  # None stands for all pairs
            for a, b in pairs:
                if a in graph and b in graph and (error or 0) < 1:
                    known = [value for value in (error, graph[a].get(b)) if value is not None]
                    lowest = min(known, default=None)
                    graph[a][b] = lowest
                    graph[b][a] = lowest
    return graph


def missing_properties(target: Target, qubit: int) -> list[str]:
    """The names of the qubit's properties that the calibration does not give."""
    t1, t2 = listed_times(target, qubit)
    properties = {
        "readout error": instruction_error(target, "measure", (qubit,)),
        "gate error": instruction_error(target, pulse_gate(target), (qubit,)),
        "T1": t1,
        "T2": t2,
    }
    return [name for name, value in properties.items() if value is None]

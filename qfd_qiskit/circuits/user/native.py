"""The instructions that devices run and that can be compensated, and whether a circuit consists of them."""

import math
from collections import Counter
from collections.abc import Container

from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.transpiler import Target

from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.compensation.padding import has_unknown_time
from qfd_qiskit.circuits.measurements import measures_or_resets
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations
from qfd_qiskit.errors import format_value
from qfd_qiskit.experiment.circuit_input.gates import CUSTOM_GATE_SUFFIX

NATIVE = ("rz", "sx", "x", "rx", "id", *TWO_QUBIT_GATES, "delay", "measure", "reset")
CONTROL_FLOW = ("if_else", "while_loop", "for_loop", "switch_case", "box", "break_loop", "continue_loop", "store")
_PAULIS = ("id", "x", "y", "z")  # which decoupling and twirling insert, whatever the device has


def is_known(name: str) -> bool:
    return name in NATIVE or name in CONTROL_FLOW or name == "barrier" or measures_or_resets(name)


def gate_counts(circuit: QuantumCircuit) -> Counter[str]:
    """The gates and delays by name, with those inside control flow."""
    counts = Counter[str]()
    for name, count in circuit.count_ops().items():
        if name not in (*CONTROL_FLOW, "barrier") and not measures_or_resets(name):
            counts[name.removesuffix(CUSTOM_GATE_SUFFIX)] += count
    if circuit.has_control_flow_op():
        for instruction in circuit.data:
            if instruction.is_control_flow():
                for block in instruction.operation.blocks:
                    counts += gate_counts(block)
    return counts


def foreign_gates(circuit: QuantumCircuit, native: Container[str]) -> int:
    """The number of gates that are neither native nor Pauli gates."""
    return sum(count for name, count in gate_counts(circuit).items() if name not in native and name not in _PAULIS)


def looks_transpiled(circuit: QuantumCircuit, native: Container[str] = NATIVE) -> bool:
    """Whether the gates show that a circuit was transpiled, as twirling and a plain pass manager drop its layout.

    It has then pulses or delays as a transpiler writes them, and most of its gates are native.
    """
    counts = gate_counts(circuit)
    has_traces = "sx" in counts or ("rz" in counts and "delay" in counts)
    return has_traces and 2 * foreign_gates(circuit, native) < counts.total()


def has_idle_qubits(circuit: QuantumCircuit) -> bool:
    """Whether some qubits only wait, as those of a device do that a transpiled circuit does not use."""
    acting = (instruction for instruction in circuit.data if instruction.name not in ("delay", "barrier"))
    return len({qubit for instruction in acting for qubit in instruction.qubits}) < int(circuit.num_qubits)


def has_fractional_gates(circuit: QuantumCircuit, placed: bool = False) -> bool:
    """Whether a circuit was transpiled for a device with rx and rzz. ``placed`` says that it is on physical qubits."""
    if not {"rx", "rzz"} & set(circuit.count_ops()):
        return False
    return placed or circuit.layout is not None or (looks_transpiled(circuit) and has_idle_qubits(circuit))


def fault(operations: list[Operation], target: Target, timing: Timing) -> str | None:
    """Why the device cannot run these operations as they are, or they cannot be compensated."""
    for name, qubits in sorted({(operation.name, operation.qubits) for operation in all_operations(operations)}):
        if name != "barrier" and not target.instruction_supported(name, None if name in CONTROL_FLOW else qubits):
            return f"the device has no {name} on qubits {list(qubits)}"
        if not is_known(name):
            return f"its gate {name} is not one of {', '.join(NATIVE)}"
    for operation in all_operations(operations):
        name = operation.name
        angle = number(operation.params[0]) if name in ("rz", "rx", "rzz") else None
        if angle is not None and not math.isfinite(angle):
            return f"its {name} on qubits {list(operation.qubits)} has the angle {angle}"
        if name == "rzz" and angle is not None and not 0 <= angle <= math.pi / 2 + 1e-12:
            return f"rzz needs an angle from 0 to π/2, got {angle:.6g} on qubits {list(operation.qubits)}"
        is_unknown_delay = name == "delay" and has_unknown_time(operation, timing)
        if is_unknown_delay and not isinstance(operation.params[0], ParameterExpression):
            return f"the length of a delay is not known: {format_value(operation.params[0])}"
    return None

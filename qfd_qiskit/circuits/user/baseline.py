"""The baseline: a user's circuit in the device's gates, with its idle time written as delays."""

import math
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford
from qiskit.transpiler import CouplingMap, PassManager, Target
from qiskit.transpiler.passes import UnrollForLoops

from qfd_qiskit import limits
from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.compensation.padding import has_unknown_time, pad, used_qubits
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES, copy_without, couplers_of, instruction_error
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations, schedule
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.circuit_input.gates import CUSTOM_GATE_SUFFIX
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error

_NATIVE = ("rz", "sx", "x", "rx", "id", *TWO_QUBIT_GATES, "delay", "measure", "reset")
_CONTROL_FLOW = ("if_else", "while_loop", "for_loop", "switch_case", "box", "break_loop", "continue_loop", "store")


@dataclass(frozen=True)
class Baseline:
    circuit: QuantumCircuit
    operations: list[Operation]
    qubits: list[int]  # those in use
    uncertain: list[int]  # those whose idle time the circuit does not determine


def _size(circuit: QuantumCircuit) -> int:
    """The number of instructions, with every loop unrolled."""
    nested = [each.operation for each in circuit.data if each.is_control_flow()]
    repeats = [len(each.params[0]) if each.name == "for_loop" else 1 for each in nested]
    return len(circuit) + sum(count * sum(map(_size, each.blocks)) for count, each in zip(repeats, nested, strict=True))


def check_size(circuit: QuantumCircuit) -> None:
    if circuit.num_qubits > limits.CIRCUIT_QUBITS:
        raise InputError(f"the circuit has {circuit.num_qubits:,} qubits, past the limit of {limits.CIRCUIT_QUBITS:,}")
    if (size := _size(circuit)) > limits.CIRCUIT_GATES:
        raise InputError(f"the circuit has {size:,} instructions, past the limit of {limits.CIRCUIT_GATES:,}")


def non_clifford_gate(circuit: QuantumCircuit) -> str | None:
    """Describe the first gate that is not a Clifford gate, if there is one."""
    passed = set[tuple[Any, ...]]()
    for each in circuit.data:
        if each.name in ("barrier", "delay", "measure", "reset") or each.is_control_flow():
            continue
        angles = [f"{angle:.6g}" if isinstance(angle, float) else str(angle)[:20] for angle in each.params]
        if (each.name, *angles) in passed or (
            each.name in ("rz", "rx", "ry", "rzz", "p") and quarter_turns(each.params[0]) is not None
        ):
            continue
        try:
            Clifford(each.operation)
        except (QiskitError, TypeError):
            name = each.name.replace(CUSTOM_GATE_SUFFIX, "") + f"({', '.join(angles)})" * bool(angles)
            on = ", ".join(str(circuit.find_bit(qubit).index) for qubit in each.qubits)
            return f"{name} on qubit{'s' * (len(each.qubits) > 1)} {on}"
        passed.add((each.name, *angles))
    return None


def _is_known(name: str) -> bool:
    return name in _NATIVE or name in _CONTROL_FLOW or name.startswith(("measure_", "reset_"))


def _fault(operations: list[Operation], target: Target, timing: Timing) -> str | None:
    """Why the device cannot run these operations as they are, or they cannot be corrected."""
    for name, qubits in sorted({(each.name, each.qubits) for each in all_operations(operations)}):
        if name != "barrier" and not target.instruction_supported(name, None if name in _CONTROL_FLOW else qubits):
            return f"the device has no {name} on qubits {list(qubits)}"
        if name != "barrier" and not _is_known(name):
            return f"its gate {name} is not one of {', '.join(_NATIVE)}"
    for each in all_operations(operations):
        angle = number(each.params[0]) if each.name in ("rz", "rx", "rzz") else None
        if angle is not None and not math.isfinite(angle):
            return f"its {each.name} on qubits {list(each.qubits)} has the angle {angle}"
        if each.name == "rzz" and angle is not None and not 0 <= angle <= math.pi / 2 + 1e-12:
            return f"rzz needs an angle from 0 to π/2, got {angle:.6g} on qubits {list(each.qubits)}"
        if each.name == "delay" and has_unknown_time(each, timing) and not hasattr(each.params[0], "parameters"):
            return f"the length of a delay is not known: {format_value(each.params[0])}"
    return None


def _transpiled(
    circuit: QuantumCircuit, device: Any, layout: list[int] | None, seed: int, level: int
) -> QuantumCircuit:
    target = device.target
    options = dict[str, Any](optimization_level=level, initial_layout=layout, seed_transpiler=seed % 2**31)
    fixed = next((name for name in TWO_QUBIT_GATES if name in target), None)
    # No pass can keep a free angle within the range of rzz, so such a circuit gets the fixed gate.
    left_out = {name for name in target.operation_names if not _is_known(name)}
    left_out |= {"rzz"} & set(target.operation_names) if circuit.parameters and fixed != "rzz" else set()
    if not (couplers := couplers_of(target)):  # a simulator with every gate on all qubits
        names = [name for name in ("rz", "sx", "x", fixed) if name in target]
        options |= {"basis_gates": names, "coupling_map": layout and CouplingMap.from_full(max(layout) + 1)}
    else:
        options["target"] = copy_without(target, left_out) if left_out else target
    with as_input_error(f"the circuit cannot be transpiled for {device.name}"):
        if "for_loop" in circuit.count_ops():
            circuit = PassManager([UnrollForLoops()]).run(circuit)
        result = transpile(circuit, **options)
        if couplers and "rzz" in result.count_ops():
            from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

            folded = PassManager([FoldRzzAngle()]).run(result)
            folded._layout, result = result.layout, folded
    return result


def _on_virtual_qubits(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
    """A circuit that was typed on OpenQASM's hardware qubits $k, on those alone, and their numbers."""
    used = sorted({circuit.find_bit(qubit).index for each in circuit.data for qubit in each.qubits})
    compact = QuantumCircuit([circuit.qubits[at] for at in used], circuit.clbits, *circuit.cregs)
    for each in circuit.data:
        compact.append(each)
    return compact, used


def check_layout(layout: list[int], width: int, size: int) -> None:
    if len(set(layout)) != len(layout) or len(layout) != width or max(layout, default=0) >= size:
        raise InputError(f"layout needs {width} different qubits from 0 to {size - 1}, got {format_value(layout)}")


def prepare(
    circuit: QuantumCircuit,
    device: Any,
    layout: list[int] | None,
    seed: int,
    placed: bool = False,
) -> Baseline:
    """Transpile a circuit unless it is on physical qubits already, check it against the device, and schedule it.

    A plain pass manager, as used for decoupling, drops the layout. So a circuit that is as wide as the device and in
    its instruction set also counts as being on physical qubits.
    """
    target = device.target
    timing = Timing.from_target(device.target)
    size = target.num_qubits or limits.CIRCUIT_QUBITS
    if missing := [name for name in ("rz", "sx", "x", "delay", "measure") if name not in target]:
        raise InputError(f"{device.name} has no {' or '.join(missing)}, which the measurements need")
    if circuit.num_qubits > size:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits, and {device.name} has {size}")
    if layout is not None and circuit.layout is not None:
        raise InputError("the circuit is on physical qubits already, so it takes no layout")
    if (
        circuit.layout is not None
        and not circuit.qregs
        and not all(map(_is_known, set(circuit.count_ops()) - {"barrier"}))
    ):
        circuit, layout = _on_virtual_qubits(circuit)
    if layout is not None:
        check_layout(layout, circuit.num_qubits, size)
    if (
        not placed
        and circuit.layout is None
        and (layout or circuit.num_qubits != size or _fault(schedule(circuit, timing)[0], target, timing))
    ):
        given = circuit
        circuit = _transpiled(circuit, device, layout, seed, level=2)
        # Two-qubit synthesis may write a Clifford circuit with other angles, which hides its stabilizers.
        if non_clifford_gate(circuit) and not non_clifford_gate(given):
            circuit = _transpiled(given, device, layout, seed, level=1)
        check_size(circuit)
    padded, uncertain = pad(circuit, timing)
    operations = schedule(padded, timing)[0]
    if fault := _fault(operations, target, timing):
        raise InputError(f"the circuit does not fit {device.name}: {fault}; transpile it for this device")
    if not (qubits := used_qubits(operations)):
        raise InputError("the circuit has no gate and no measurement")
    gates = {(each.name, each.qubits) for each in all_operations(operations) if each.name in _NATIVE}
    if failed := sorted({on for name, on in gates if (instruction_error(target, name, on) or 0) >= 1}):
        warn(
            f"the circuit has gates on {', '.join(map(str, map(list, failed[:10])))}, which {device.name} "
            "lists as failed"
        )
    return Baseline(padded.copy() if padded is circuit else padded, operations, qubits, uncertain)

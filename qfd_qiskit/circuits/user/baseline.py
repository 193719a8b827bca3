"""The baseline: a user's circuit in the device's gates, with its idle time written as delays."""

import math
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qfd_qiskit import limits
from qfd_qiskit.circuits.clifford_form import as_clifford
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES, instruction_error
from qfd_qiskit.circuits.timeline import (
    Operation,
    Timing,
    all_operations,
    schedule,
    used_qubits,
    without_final_measurements,
)
from qfd_qiskit.circuits.user import native
from qfd_qiskit.circuits.user.clifford_spelling import has_only_clifford_gates, in_clifford_gates
from qfd_qiskit.circuits.user.durations import with_fixed_durations
from qfd_qiskit.circuits.user.size import check_size
from qfd_qiskit.circuits.user.translation import translated
from qfd_qiskit.circuits.user.transpiling import transpiled
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error


@dataclass(frozen=True)
class Baseline:
    circuit: QuantumCircuit
    operations: list[Operation]
    qubits: list[int]  # those in use
    uncertain: list[int]  # those whose idle time the circuit does not determine


def check_layout(layout: list[int], width: int, size: int) -> None:
    if len(set(layout)) != len(layout) or len(layout) != width or max(layout, default=0) >= size:
        raise InputError(f"layout needs {width} different qubits from 0 to {size - 1}, got {format_value(layout)}")


def _on_virtual_qubits(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
    """A circuit that was typed on OpenQASM's hardware qubits $k, on those alone, and their numbers."""
    used = sorted({circuit.find_bit(qubit).index for instruction in circuit.data for qubit in instruction.qubits})
    qubits = [circuit.qubits[at] for at in used]
    compact = QuantumCircuit(qubits, circuit.clbits, *circuit.cregs, global_phase=circuit.global_phase)
    compact.metadata = circuit.metadata
    for stretch in circuit.iter_declared_stretches():
        compact.add_stretch(stretch)
    for instruction in circuit.data:
        compact.append(instruction)
    return compact, used


def _has_no_device(circuit: QuantumCircuit, size: int) -> bool:
    """Whether its layout may come from optimising without a device, which records the swaps that it has removed."""
    layout = circuit.layout
    if layout is None or not circuit.qregs:
        return False
    is_trivial = layout.initial_index_layout(filter_ancillas=True) == list(range(circuit.num_qubits))
    return is_trivial and (circuit.num_qubits < size or layout.final_layout is not None)


def _shows_stabilizers(circuit: QuantumCircuit) -> bool:
    """Whether the state that native gates prepare can be recognised as a stabilizer state."""
    operations, _ = schedule(without_final_measurements(circuit), Timing({}))
    return isinstance(as_clifford(operations, used_qubits(operations)), list)


def _two_qubit_gates(circuit: QuantumCircuit) -> int:
    counts = native.gate_counts(circuit)
    return sum(counts[name] for name in TWO_QUBIT_GATES)


class _Placer:
    """Puts a circuit in normal form on a device's physical qubits, in its gates."""

    def __init__(self, device: BackendV2, seed: int, for_stabilizers: bool) -> None:
        self._name = device.name
        self._target = device.target
        self._timing = Timing.from_target(device.target)
        self._size = device.target.num_qubits or limits.CIRCUIT_QUBITS
        self._seed = seed
        self._for_stabilizers = for_stabilizers

    def in_place(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return with_fixed_durations(translated(circuit, self._target), self._timing)

    def _fits(self, circuit: QuantumCircuit) -> bool:
        return native.fault(schedule(circuit, self._timing)[0], self._target, self._timing) is None

    def placed(self, circuit: QuantumCircuit, layout: list[int] | None) -> QuantumCircuit:
        if layout is not None:
            if circuit.layout is not None and not _has_no_device(circuit, self._size):
                raise InputError("the circuit is on physical qubits already, so it takes no layout")
            check_layout(layout, circuit.num_qubits, self._size)
            return self._laid_out(circuit, layout)
        if circuit.layout is None:
            return self._without_layout(circuit)
        if not circuit.qregs:
            return self._on_hardware_qubits(circuit)
        if _has_no_device(circuit, self._size):
            return self._without_device(circuit)
        return self.in_place(circuit)

    def _without_layout(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Decoupling and twirling drop the layout. So the device's width and gates also imply physical qubits."""
        if circuit.num_qubits == self._size:
            is_transpiled = native.looks_transpiled(circuit, self._target)
            if is_transpiled or not native.foreign_gates(circuit, self._target):
                result = self.in_place(circuit)
                if self._fits(result):
                    return result
            if is_transpiled:
                self._warn_of_moving()
        return self._laid_out(circuit, None)

    def _on_hardware_qubits(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """OpenQASM on $k: an export of a transpiled circuit, or typed with any gates, which may need routing."""
        is_typed = not all(map(native.is_known, circuit.count_ops()))
        if not is_typed:
            return self.in_place(circuit)
        if native.looks_transpiled(circuit, self._target) or not native.foreign_gates(circuit, self._target):
            result = self.in_place(circuit)
            if self._fits(result):
                return result
        return self._laid_out(*_on_virtual_qubits(circuit))

    def _without_device(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if circuit.num_qubits < self._size:
            return self.in_place(circuit) if self._fits(circuit) else self._laid_out(circuit, None)
        result = self.in_place(circuit)
        if self._fits(result):
            return result
        self._warn_of_moving()
        return self._laid_out(circuit, None)

    def _warn_of_moving(self) -> None:
        warn(
            f"the circuit looks transpiled, but it does not fit {self._name} as it is, so it was transpiled again; "
            "take the layout of observables from the result's circuit"
        )

    def _laid_out(self, circuit: QuantumCircuit, layout: list[int] | None) -> QuantumCircuit:
        clifford = in_clifford_gates(circuit)
        is_clifford = isinstance(clifford, QuantumCircuit)
        if is_clifford and self._for_stabilizers:
            circuit = clifford
        result = self._transpiled(circuit, layout, level=2)
        if is_clifford and not has_only_clifford_gates(result):
            result = self._with_stabilizers_kept(circuit, layout, result)
        check_size(result)
        return with_fixed_durations(result, self._timing)

    def _with_stabilizers_kept(
        self, circuit: QuantumCircuit, layout: list[int] | None, optimised: QuantumCircuit
    ) -> QuantumCircuit:
        """Two-qubit synthesis may write a Clifford circuit with other angles. Find the shortest form that shows it."""
        plain = self._transpiled(circuit, layout, level=1)
        if _two_qubit_gates(plain) <= _two_qubit_gates(optimised):
            return plain
        candidates = [self._transpiled(circuit, layout, level=2, keep_clifford=True), optimised]
        usable = [form for form in candidates if has_only_clifford_gates(form) or _shows_stabilizers(form)]
        return min([plain, *usable], key=_two_qubit_gates)

    def _transpiled(
        self, circuit: QuantumCircuit, layout: list[int] | None, level: int, keep_clifford: bool = False
    ) -> QuantumCircuit:
        result = transpiled(circuit, self._target, layout, self._seed, level, keep_clifford)
        if layout is not None or not self._for_stabilizers:
            return result
        # The transpiler counts readout errors only where there are measurements.
        measured = transpiled(circuit.measure_all(inplace=False), self._target, None, self._seed, level, keep_clifford)
        return min(result, without_final_measurements(measured), key=self._readout_error)

    def _readout_error(self, circuit: QuantumCircuit) -> float:
        qubits = circuit.layout.final_index_layout() if circuit.layout else []
        return math.fsum(instruction_error(self._target, "measure", (qubit,)) or 0.0 for qubit in qubits)


def _warn_of_failed_gates(operations: list[Operation], device: BackendV2) -> None:
    gates = {(gate.name, gate.qubits) for gate in all_operations(operations) if gate.name in native.NATIVE}
    failed = sorted({qubits for name, qubits in gates if (instruction_error(device.target, name, qubits) or 0) >= 1})
    if failed:
        listed = ", ".join(str(list(qubits)) for qubits in failed[:10])
        warn(f"the circuit has gates on {listed}, which {device.name} lists as failed")


def prepare(
    circuit: QuantumCircuit,
    device: BackendV2,
    layout: list[int] | None,
    seed: int,
    placed: bool = False,
    for_stabilizers: bool = False,
) -> Baseline:
    """Put a circuit on a device, check it, and schedule it. It stays the same operation, with every parameter.

    Args:
        circuit: A circuit in normal form. It is translated in place if it is on physical qubits, or else transpiled.
        device: The device.
        layout: The physical qubit for each qubit, or None.
        seed: The transpiler's seed.
        placed: Whether the circuit is known to be on physical qubits.
        for_stabilizers: Whether all qubits of this unmeasured circuit will be measured for its stabilizers. The choice
            of qubits then counts readout errors, and gates that are Clifford gates up to rounding become exact.
    """
    target = device.target
    timing = Timing.from_target(target)
    size = target.num_qubits or limits.CIRCUIT_QUBITS
    if missing := [name for name in ("rz", "sx", "x", "delay", "measure") if name not in target]:
        raise InputError(f"{device.name} has no {' or '.join(missing)}, which the measurements need")
    if circuit.num_qubits > size:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits, and {device.name} has {size}")
    placer = _Placer(device, seed, for_stabilizers)
    with as_input_error(f"the circuit cannot be transpiled for {device.name}"):
        physical = placer.in_place(circuit) if placed else placer.placed(circuit, layout)
    padded, uncertain = pad(physical, timing)
    operations, _ = schedule(padded, timing)
    if fault := native.fault(operations, target, timing):
        raise InputError(f"the circuit does not fit {device.name}: {fault}; transpile it for this device")
    qubits = used_qubits(operations)
    if not qubits:
        raise InputError("the circuit has no gate and no measurement")
    _warn_of_failed_gates(operations, device)
    return Baseline(padded, operations, qubits, uncertain)

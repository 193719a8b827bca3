"""A Stim circuit as a Qiskit circuit with its detectors. Classical bit k is Stim's k-th measurement."""

import os
from typing import NamedTuple

import stim
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.text import read_text
from qfd_qiskit.paths import folder_path

_STANDARD_GATES = get_standard_gate_name_mapping()
_QISKIT_NAMES = {
    **{name: name.lower() for name in ("X", "Y", "Z", "H", "S", "CX", "CY", "CZ")},
    **{"S_DAG": "sdg", "SQRT_X": "sx", "SQRT_X_DAG": "sxdg"},
}
_IGNORED = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I", "II")
_MEASUREMENTS_AND_RESETS = ("M", "MR", "R")


class DetectorCircuit(NamedTuple):
    circuit: QuantumCircuit  # on the qubits in use, in the order of their numbers
    qubits: list[int]  # those numbers
    detectors: list[list[int]]  # the classical bits of each
    observables: list[list[int]]
    noiseless: stim.Circuit  # without loops
    had_noise: bool


def is_stim_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and str(source).strip().lower().endswith(".stim")


def read_stim_file(source: str | os.PathLike[str]) -> stim.Circuit:
    path = folder_path(source)
    text = read_text(path, limits.CIRCUIT_FILE_BYTES)
    try:
        return stim.Circuit(text)
    except (ValueError, IndexError) as error:
        raise InputError(f"{path} is not a valid Stim circuit: {' '.join(str(error).split())[:200]}") from None


def _unrolled_size(circuit: stim.Circuit) -> int:
    size = 0
    for entry in circuit:
        if isinstance(entry, stim.CircuitRepeatBlock):
            size += entry.repeat_count * max(_unrolled_size(entry.body_copy()), 1)
        else:
            size += max(len(entry.target_groups()), 1)
    return size


def _acts_on_qubits(instruction: stim.CircuitInstruction) -> bool:
    return instruction.name not in (*_IGNORED, "DETECTOR", "OBSERVABLE_INCLUDE", "MPAD")


class _Converter:
    def __init__(self, flat: stim.Circuit) -> None:
        acting = filter(_acts_on_qubits, flat)
        used = {target.qubit_value for instruction in acting for target in instruction.targets_copy()} - {None}
        if len(used) > limits.CIRCUIT_QUBITS:
            raise InputError(f"the Stim circuit has {len(used):,} qubits, past the limit of {limits.CIRCUIT_QUBITS:,}")
        self.qubits: list[int] = sorted(used)
        self._wires = {qubit: wire for wire, qubit in enumerate(self.qubits)}
        self._measured = 0
        self._touched = set[int]()
        self._is_measuring = False
        self.circuit = QuantumCircuit(len(used), flat.num_measurements)
        self.detectors: list[list[int]] = []
        self.observables: list[list[int]] = [[] for _ in range(flat.num_observables)]

    def _bits(self, targets: list[stim.GateTarget]) -> list[int]:
        if not all(target.is_measurement_record_target for target in targets):
            raise InputError("an observable of the Stim circuit has a Pauli operator, which no device can report")
        bits = [self._measured + target.value for target in targets]
        if min(bits, default=0) < 0:
            raise InputError("the Stim circuit refers to a measurement before its first one")
        return bits

    def _enter_layer(self, is_measuring: bool) -> None:
        """Barriers enclose the measurements and resets, so that a round's run together and every round is alike."""
        if is_measuring != self._is_measuring:
            self.circuit.barrier()
        self._is_measuring = is_measuring

    def _measure_or_reset(self, name: str, targets: list[stim.GateTarget]) -> None:
        for wire in (self._wires[target.value] for target in targets):
            if name == "R" and wire not in self._touched:  # every shot starts in |0…0⟩
                continue
            self._enter_layer(is_measuring=True)
            self._touched.add(wire)
            if name != "R":
                self.circuit.measure(wire, self._measured)
                self._measured += 1
            if name != "M":
                self.circuit.reset(wire)

    def _gate(self, name: str, group: list[stim.GateTarget]) -> None:
        self._enter_layer(is_measuring=False)
        wires = [self._wires[target.value] for target in group if target.is_qubit_target]
        records = [target for target in group if target.is_measurement_record_target]
        self._touched.update(wires)
        if len(wires) == len(group):
            self.circuit.append(_STANDARD_GATES[_QISKIT_NAMES[name]], wires)
            if name in ("X", "Y"):  # or the transpiler would cancel the pulses of an echo
                self.circuit.barrier(wires)
        elif records and wires:  # a sweep bit is 0, and so switches its gate off
            (bit,) = self._bits(records)
            with self.circuit.if_test((self.circuit.clbits[bit], True)):
                self.circuit.append(_STANDARD_GATES[name[-1].lower()], wires)

    def add(self, instruction: stim.CircuitInstruction) -> None:
        name = instruction.name
        targets = instruction.targets_copy()
        is_inverted = any(target.is_inverted_result_target for target in targets)
        if name == "DETECTOR":
            self.detectors.append(self._bits(targets))
        elif name == "OBSERVABLE_INCLUDE":
            self.observables[int(instruction.gate_args_copy()[0])] += self._bits(targets)
        elif name == "MPAD":
            if any(target.value for target in targets):
                raise InputError("the Stim circuit has MPAD 1, which no device can write")
            self._measured += len(targets)
        elif is_inverted and stim.gate_data(name).produces_measurements:
            for group in instruction.target_groups():
                self._add_inverted(name, group)
        elif name in _MEASUREMENTS_AND_RESETS:
            self._measure_or_reset(name, targets)
        elif name in _QISKIT_NAMES:
            for group in instruction.target_groups():
                self._gate(name, group)
        elif name not in _IGNORED:
            alone = stim.Circuit()
            alone.append(instruction)
            for part in alone.decomposed():  # into H, S, CX, M and R
                self.add(part)

    def _add_inverted(self, name: str, group: list[stim.GateTarget]) -> None:
        """One measurement. If its result is inverted, it is between Pauli gates that flip what it measures."""
        plain: list[int] | list[stim.GateTarget] = [target.value for target in group]
        axis = name[-1]
        if name == "MPP":
            plain = stim.target_combined_paulis(
                [stim.target_pauli(target.value, target.pauli_type) for target in group]
            )
            axis = group[0].pauli_type
        flipped = [group[0].value] if sum(target.is_inverted_result_target for target in group) % 2 else []
        flip = stim.CircuitInstruction("Z" if axis in "XY" else "X", flipped)
        self.add(flip)
        self.add(stim.CircuitInstruction(name, plain))
        if not stim.gate_data(name).is_reset:
            self.add(flip)


def from_stim(circuit: stim.Circuit) -> DetectorCircuit:
    """Noise instructions are left out, as the device has its own."""
    noiseless = circuit.without_noise()
    if _unrolled_size(noiseless) > limits.CIRCUIT_GATES:
        raise InputError(
            f"the Stim circuit is past the limit of {limits.CIRCUIT_GATES:,} gates, with its loops unrolled"
        )
    flat = noiseless.flattened()
    converter = _Converter(flat)
    for instruction in flat:
        converter.add(instruction)
    return DetectorCircuit(
        converter.circuit, converter.qubits, converter.detectors, converter.observables, flat, noiseless != circuit
    )

"""Reading a wide experiment's states: as the circuit that prepares one, and as the checks of a target."""

import re
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Statevector
from qiskit.synthesis import synth_circuit_from_stabilizers

from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment import states
from qfd_qiskit.experiment.circuit_input import qasm
from qfd_qiskit.experiment.expressions.symbols import QUBIT_LABELS
from qfd_qiskit.experiment.text import normalise_symbols
from qfd_qiskit.experiment.wide.operators import signed_strings
from qfd_qiskit.physics.space import BLOCH, Space
from qfd_qiskit.physics.wide.paulis import Pauli, anticommuting
from qfd_qiskit.physics.wide.target import Check, StabilizerGroup, Target

_NAMES = ("ghz", "cluster")
_GATES_OF_LABEL = {"0": (), "1": ("x",), "+": ("h",), "-": ("x", "h"), "r": ("h", "s"), "l": ("h", "sdg")}


def _given_checks(value: Any, space: Space) -> tuple[Check, ...] | None:
    if not (isinstance(value, dict) and [key.strip().lower() for key in value] == ["checks"]):
        return None
    (listed,) = value.values()
    checks = signed_strings(listed, space)
    strings = [check.pauli for check in checks]
    conflicts = anticommuting(strings, strings, space.qubits).tocoo()
    if conflicts.nnz:
        first = checks[conflicts.row[0]]
        second = checks[conflicts.col[0]]
        raise InputError(f"has {first} and {second}, which do not commute, so no state passes both")
    return checks


def _from_checks(checks: tuple[Check, ...], qubits: int) -> QuantumCircuit:
    rank = StabilizerGroup(checks, qubits).rank
    if rank < qubits:
        raise InputError(f"must be a state, and has only {rank} independent checks for {qubits} qubits")
    labels = []
    for sign, pauli in checks:
        axes = pauli.axes
        letters = "".join(axes.get(qubit, "I") for qubit in reversed(range(qubits)))
        labels.append(f"-{letters}" if sign < 0 else letters)
    return synth_circuit_from_stabilizers(labels, allow_redundant=True)


def _from_label(label: str, qubits: int) -> QuantumCircuit:
    if len(label) != qubits:
        raise InputError(
            f"has the wrong dimension: got {len(label)} letters for {qubits} qubits; "
            f'the same state on each is written as in "all {label[0]}"'
        )
    circuit = QuantumCircuit(qubits)
    for qubit, letter in enumerate(reversed(label)):
        for gate in _GATES_OF_LABEL[letter]:
            getattr(circuit, gate)(qubit)
    return circuit


def preparation(value: Any, space: Space) -> QuantumCircuit:
    """The circuit that prepares a state from |0…0⟩."""
    if checks := _given_checks(value, space):
        return _from_checks(checks, space.qubits)
    if not isinstance(value, str | int):
        raise InputError(
            f"must be a label, a name, a circuit or {{ checks = [...] }} on {space}, got {format_value(value)}"
        )
    text = str(value)
    if qasm.is_program(text):
        return qasm.preparation_circuit(text, space)
    label = re.sub(r"[\s,]|^\s*\||>\s*$", "", normalise_symbols(text)).lower()
    if label in _NAMES:
        return states.named_circuit(label, space.qubits)
    if label and set(label) <= set(QUBIT_LABELS):
        return _from_label(label, space.qubits)
    hint = suggest(label[:200], [*_NAMES, *(f"all {letter}" for letter in QUBIT_LABELS)])
    raise InputError(f"is no known state of {space}, got {format_value(value)}; {hint}")


def _mask(bits: np.ndarray) -> int:
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def _product_frames(circuit: QuantumCircuit) -> np.ndarray:
    """(qubits, 3, 3) right-handed frames, whose third vectors are the qubits' Bloch vectors."""
    states_by_qubit = [Statevector([1, 0])] * circuit.num_qubits
    for instruction in circuit.data:
        qubit = circuit.find_bit(instruction.qubits[0]).index
        states_by_qubit[qubit] = states_by_qubit[qubit].evolve(instruction.operation)
    amplitudes = np.array([state.data for state in states_by_qubit])
    third = np.einsum("qi,aij,qj->qa", amplitudes.conj(), BLOCH, amplitudes).real
    first = np.cross(third, np.eye(3)[np.abs(third).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(third, first), third], axis=1)


def target(value: Any, space: Space) -> Target:
    """A target whose checks are its own stabilizers: those given, or for a circuit U, each U·Z_q·U†."""
    qubits = space.qubits
    if checks := _given_checks(value, space):
        StabilizerGroup(checks, qubits)  # which refuses signs that contradict each other
        return Target(qubits, checks, checks)
    circuit = preparation(value, space)
    try:
        clifford = Clifford(circuit)
    except QiskitError:
        if any(len(instruction.qubits) > 1 for instruction in circuit.data):
            raise InputError(
                f"must be a product state or a stabilizer state on {space}, and its circuit is neither made of "
                "one-qubit gates nor Clifford; to reach another state, lower observable.hamiltonian"
            ) from None
        checks = tuple(Check(1, Pauli(z=1 << qubit)) for qubit in range(qubits))
        return Target(qubits, checks, checks, _product_frames(circuit))
    rows = zip(clifford.stab_phase, clifford.stab_x, clifford.stab_z, strict=True)
    checks = tuple(Check(-1 if is_negative else 1, Pauli(_mask(x), _mask(z))) for is_negative, x, z in rows)
    return Target(qubits, checks, checks)

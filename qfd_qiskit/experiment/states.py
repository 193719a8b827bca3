"""Parsing states from labels, names, amplitudes, ket expressions, density matrices, spans and OpenQASM."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment import operators
from qfd_qiskit.experiment.circuit_input import qasm
from qfd_qiskit.experiment.expressions import symbols
from qfd_qiskit.experiment.expressions.parser import number
from qfd_qiskit.experiment.gate_target import GATE_NAMES, GATE_REFUSAL
from qfd_qiskit.experiment.pauli_strings import commuting_checks
from qfd_qiskit.experiment.text import normalise_symbols
from qfd_qiskit.physics.space import Space, dagger, outcome_bits, tensor
from qfd_qiskit.physics.stabilizers import matrix_of
from qfd_qiskit.physics.state import Rotation, State

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

NAMES = ("bell", "ghz", "cluster", "w", "mixed")
INPUT_TOLERANCE = 0.01  # how far a density matrix or POVM with rounded entries may be from valid
ENTRY_TOLERANCE = 1e-3  # and how far from Hermitian, which allows for entries that are cut off after three decimals
_ZERO_WEIGHT = 1e-12  # an eigenvalue of a density matrix below this is rounding error
_MAX_ROUNDED_WEIGHT = 1e-6  # and one below this may be, if the matrix has other errors of that size


def _from_name(name: str, space: Space) -> State:
    if name == "mixed":
        return _from_density(np.eye(space.dimension, dtype=complex) / space.dimension, name)
    if space.sites < 2 or (name == "bell" and space.sites > 2) or len(set(space.levels)) > 1:
        need = "two" if name == "bell" else "two or more"
        raise InputError(f"has the wrong dimension: {name!r} needs {need} equal sites, got {space}")
    if name in ("w", "cluster") and not space.all_qubits:
        raise InputError(f"has the wrong dimension: {name!r} needs qubits, got {space}")
    if name == "w":
        has_one_excitation = outcome_bits(space.sites).sum(axis=1) == 1
        return _from_vector(has_one_excitation.astype(complex), name)
    if not space.all_qubits:
        equal_levels = [tensor([level] * space.sites) for level in np.eye(space.levels[0])]
        return _from_vector(np.sum(equal_levels, axis=0), name)
    return _from_rotation(Rotation.from_circuit(named_circuit(name, space.sites)))


def named_circuit(name: str, qubits: int) -> "QuantumCircuit":
    """The preparation of a cluster state or else a GHZ state, along a chain."""
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(qubits)
    if name == "cluster":
        circuit.h(range(qubits))
        entangle = circuit.cz
    else:
        circuit.h(0)
        entangle = circuit.cx
    for qubit in range(1, qubits):
        entangle(qubit - 1, qubit)
    return circuit


def _from_rotation(rotation: Rotation) -> State:
    return State.pure(rotation.unitary[:, 0], rotation)


def _from_label(label: str, space: Space) -> State:
    factors = symbols.label_factors(label, space)
    if not space.all_qubits:
        return State.pure(tensor(factors))
    unitaries = [np.array([[a, -b.conj()], [b, a.conj()]]) for a, b in factors]
    return _from_rotation(Rotation.from_factors(unitaries))


def _from_vector(vector: np.ndarray, given: object) -> State:
    norm = np.linalg.norm(vector)
    if norm < 1e-12:
        raise InputError(f"must not be the zero vector, got {format_value(given)}")
    return State.pure(vector / norm)


def _from_density(density: np.ndarray, given: object) -> State:
    if np.abs(density @ dagger(density) - np.eye(len(density))).max() < INPUT_TOLERANCE:
        raise InputError(GATE_REFUSAL)
    weights, vectors = np.linalg.eigh(operators.hermitian(density, given, ENTRY_TOLERANCE))
    if abs(weights.sum() - 1) > INPUT_TOLERANCE or weights[0] < -INPUT_TOLERANCE:
        raise InputError(
            f"must be a density matrix, positive and of trace 1, got {format_value(given)} "
            f"with trace {weights.sum():.4g} and smallest eigenvalue {weights[0]:.4g}"
        )
    rounding = min(10 * len(density) * operators.asymmetry(density), _MAX_ROUNDED_WEIGHT)
    kept = np.flatnonzero(weights > max(_ZERO_WEIGHT, rounding))[::-1]
    if len(kept) == 1:
        return State.pure(vectors[:, -1])
    return State("mixed", vectors[:, kept], weights[kept] / weights[kept].sum())


def _from_span(members: object, space: Space) -> State:
    if not isinstance(members, list) or not 0 < len(members) <= space.dimension:
        raise InputError(f"needs a span of 1 to {space.dimension} states, got {format_value(members)}")
    states = [state(member, space) for member in members if not isinstance(member, dict)]
    if len(states) < len(members) or any(member.kind != "pure" for member in states):
        raise InputError(f"needs a span of pure states, got {format_value(members)}")
    vectors, singular, _ = np.linalg.svd(np.hstack([member.vectors for member in states]), full_matrices=False)
    rank = int((singular > 1e-9).sum())
    if rank == space.dimension:
        raise InputError(f"spans the whole space, so V is always 0, got {format_value(members)}")
    return states[0] if rank == 1 else State("subspace", vectors[:, :rank], np.full(rank, 1 / rank))


def _from_checks(given: object, space: Space) -> State:
    checks = commuting_checks(given, space)
    eigenvalues, vectors = np.linalg.eigh(np.sum([matrix_of(check) for check in checks], axis=0))
    code_space = vectors[:, eigenvalues > len(checks) - 1]
    rank = code_space.shape[1]
    if not rank:
        raise InputError(
            f"has checks whose signs contradict each other, so no state passes all, got {format_value(given)}"
        )
    return State.pure(code_space[:, 0]) if rank == 1 else State("subspace", code_space, np.full(rank, 1 / rank))


def _from_text(text: str, space: Space) -> State:
    if qasm.is_program(text):
        return _from_rotation(qasm.preparation(text, space))
    label = re.sub(r"^\|([^|<>]*)>$", r"\1", normalise_symbols(text[:200])).strip().lower()
    if label in NAMES:
        return _from_name(label, space)
    if re.fullmatch(r"[-+rl0-9,\s]+", label) and len(text) < 200:
        try:
            return _from_label(label, space)
        except InputError as error:
            raise InputError(f"cannot be read, got {format_value(text)}: {error}") from None
    if label in GATE_NAMES:
        raise InputError(GATE_REFUSAL)
    if re.fullmatch("[a-z]*", label):
        raise InputError(f"is not a known state, got {format_value(text)}; {suggest(label, [*NAMES, *'01+-rl'])}")
    value = operators.expression(text, [space])
    if value.kind == "a bra":
        raise InputError(f"must be a ket or a density matrix, got a bra: {format_value(text)}")
    if value.kind == "a ket":
        return _from_vector(value.constant[:, 0], text)
    return _from_density(value.constant, text)


def _from_list(entries: list[Any], space: Space) -> State:
    if entries and all(isinstance(entry, list) for entry in entries):
        if len(entries) > 1 and any(len(row) != 1 for row in entries):
            return _from_density(operators.matrix(entries, [space]), entries)
        entries = [entry for row in entries for entry in row]  # one row or one column
    if any(isinstance(entry, str) and re.fullmatch(r"0\d+|\|.*", entry.strip()) for entry in entries):
        raise InputError(f"lists labels, not amplitudes, got {format_value(entries)}; a subspace is {{ span = [...] }}")
    if len(entries) != space.dimension:
        raise InputError(f"has the wrong dimension: got {len(entries)} amplitudes for {space}")
    return _from_vector(np.array([number(entry) for entry in entries]), entries)


def state(value: object, space: Space) -> State:
    if isinstance(value, dict) and len(value) == 1:
        [(key, content)] = value.items()
        if key.strip().lower() == "span":
            return _from_span(content, space)
        if key.strip().lower() == "checks":
            return _from_checks(content, space)
    if isinstance(value, list):
        return _from_list(value, space)
    if isinstance(value, str) or (type(value) is int and 0 <= value < 10**9):
        return _from_text(str(value), space)
    raise InputError(f"must be a label, a name, amplitudes, a matrix or {{ span = [...] }}, got {format_value(value)}")

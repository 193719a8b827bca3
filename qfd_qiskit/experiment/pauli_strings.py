"""Parsing signed Pauli strings: an observable's terms, a correction's checks, and the stabilizers of a target."""

from itertools import combinations

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import operators
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.stabilizers import commute

_TOLERANCE = 1e-5  # of a coefficient's square, as for the terms that Qiskit drops from a rounded matrix


def signed_pauli(value: object, space: Space) -> tuple[int, str]:
    from qiskit.quantum_info import SparsePauliOp

    terms = SparsePauliOp.from_operator(operators.operator(value, [space]).constant).to_list()
    if len(terms) == 1:
        [(label, coefficient)] = terms
        if abs(coefficient**2 - 1) <= _TOLERANCE and label.strip("I"):
            return round(coefficient.real), label
    raise InputError(f'must be single Pauli strings with a sign, such as "-ZZ", got {format_value(value)}')


def commuting_checks(given: object, space: Space) -> list[str]:
    if not space.all_qubits:
        raise InputError(f"needs qubits for its Pauli checks, got {space}")
    listed = given if isinstance(given, list) else [given]
    if not 0 < len(listed) < space.dimension:
        count = f"1 to {space.dimension - 1} Pauli strings as checks" if space.dimension > 2 else "one Pauli string"
        raise InputError(f"must list {count}, got {format_value(given)}")
    checks = []
    for entry in listed:
        sign, label = signed_pauli(entry, space)
        checks.append(f"-{label}" if sign < 0 else label)
    for first, second in combinations(checks, 2):
        if not commute(first, second):
            raise InputError(f"has {first} and {second}, which do not commute, so no state passes both")
    return checks

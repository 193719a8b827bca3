"""Reading operators as sums of Pauli strings."""

from typing import Any, NamedTuple

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import operators
from qfd_qiskit.experiment.expressions.foreign_notation import sparse_term_text
from qfd_qiskit.experiment.expressions.parser import ExpectedUnits, number
from qfd_qiskit.experiment.expressions.symbols import wide_pauli_string
from qfd_qiskit.physics.coefficient import Coefficient
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.wide.paulis import IDENTITY, PauliSum
from qfd_qiskit.physics.wide.target import Check

_SIGN_TOLERANCE = 1e-5


class VaryingSum(NamedTuple):
    """A constant operator, and those whose coefficients depend on ``t`` or ``job``."""

    constant: PauliSum
    varying: tuple[tuple[Coefficient, PauliSum], ...] = ()


def _listed(rows: list[Any], space: Space, expected: ExpectedUnits | None) -> PauliSum:
    if len(rows) > limits.WIDE_TERMS:
        raise InputError(f"lists {len(rows):,} Pauli strings, past the limit of {limits.WIDE_TERMS:,}")
    if operators.is_pauli_list(rows):
        return PauliSum.of((wide_pauli_string(label, space), number(weight, expected)) for label, weight in rows)
    if rows and all(map(operators.is_sparse_term, rows)):
        parts = (
            number(weight, expected) * pauli_sum(sparse_term_text(letters, qubits), space).constant
            for letters, qubits, weight in rows
        )
        return PauliSum.of(term for part in parts for term in part.terms.items())
    if space.qubits > limits.CLOSED_QUBITS:
        raise InputError(
            f"must be a sum of Pauli strings on more than {limits.CLOSED_QUBITS} qubits, got {format_value(rows)}"
        )
    from qiskit.quantum_info import SparsePauliOp

    matrix = operators.matrix(rows, [Space(space.levels)], expected)
    terms = SparsePauliOp.from_operator(matrix, atol=1e-12 * np.abs(matrix).max(), rtol=0).to_list()
    return PauliSum.of((wide_pauli_string(label, space), complex(weight)) for label, weight in terms)


def pauli_sum(
    value: object,
    space: Space,
    time_dependent: bool = False,
    expected: ExpectedUnits | None = None,
    offsets: bool = False,
) -> VaryingSum:
    """Anything that ``operators.operator`` reads, in a wide space."""
    if isinstance(value, list):
        return VaryingSum(_listed(value, space, expected))
    parsed = operators.operator(value, [space], time_dependent, expected, offsets)
    return VaryingSum._make([parsed.constant, parsed.varying])  # in a wide space, those are sums


def hermitian(operator: PauliSum, given: object) -> PauliSum:
    """The operator with real coefficients, if their imaginary parts are rounding error."""
    size = operator.traceless().largest
    if any(abs(coefficient.imag) > operators.ROUNDING * size for coefficient in operator.terms.values()):
        raise InputError(f"must be Hermitian, got {format_value(given)}")
    return PauliSum({pauli: coefficient.real for pauli, coefficient in operator.terms.items()})


def signed_strings(given: object, space: Space) -> tuple[Check, ...]:
    """One Pauli string with its sign, or a list of them."""
    listed = given if isinstance(given, list) else [given]
    if not 0 < len(listed) <= limits.WIDE_TERMS:
        raise InputError(f"must list 1 to {limits.WIDE_TERMS:,} Pauli strings, got {format_value(given)}")
    checks = []
    for entry in listed:
        terms = pauli_sum(entry, space).constant.terms
        pauli, coefficient = next(iter(terms.items()), (IDENTITY, 0))
        if len(terms) != 1 or pauli == IDENTITY or abs(coefficient**2 - 1) > _SIGN_TOLERANCE:
            raise InputError(f'must be single Pauli strings with a sign, such as "-Z0 Z1", got {format_value(entry)}')
        checks.append(Check(round(coefficient.real), pauli))
    return tuple(checks)

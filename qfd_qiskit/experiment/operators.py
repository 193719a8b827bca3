"""Operators, from expressions, from matrices given as rows, or from lists of Pauli strings."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment.expressions.algebra import Linear
from qfd_qiskit.experiment.expressions.foreign_notation import TERM_LETTERS, on_qubits
from qfd_qiskit.experiment.expressions.parser import Measure, number, parse
from qfd_qiskit.experiment.expressions.symbols import pauli_string
from qfd_qiskit.physics.space import Space, dagger


def expression(text: str, spaces: list[Space], clocks: bool = False, measure: Measure | None = None) -> Linear:
    """An expression that stands for an operator or a ket. A plain 0 is the zero operator."""
    try:
        value = parse(text, spaces, clocks, measure)
    except InputError as error:
        raise InputError(f"cannot be read, got {shown(text)}: {error}") from None
    if isinstance(value, Linear):
        return value
    if value != 0:
        raise InputError(f"names no operator or state, got {shown(text)}")
    return Linear(np.zeros((spaces[0].dimension,) * 2, dtype=complex))


def _lists_paulis(rows: list[Any]) -> bool:
    """Whether rows are (label, coefficient) pairs. A 2×2 matrix may start both rows with I, the imaginary unit."""
    labels = [row[0] if isinstance(row, list) and len(row) == 2 else None for row in rows]
    are_labels = all(isinstance(label, str) and re.fullmatch("[IXYZ]+", label) for label in labels)
    return are_labels and labels not in ([], ["I", "I"])


def _is_sparse_term(row: Any) -> bool:
    """Whether a row is (letters, qubits, coefficient), as in ``to_sparse_list``."""
    if not (isinstance(row, list) and len(row) == 3 and isinstance(row[0], str) and isinstance(row[1], list)):
        return False
    are_qubits = all(type(each) is int and 0 <= each < 1000 for each in row[1])  # a name has at most three digits
    return are_qubits and bool(re.fullmatch(f"[{TERM_LETTERS}]*", row[0]))


def _sum(
    terms: Iterable[tuple[str, Any]], matrix_of: Callable[[str], np.ndarray], measure: Measure | None
) -> np.ndarray:
    weights: dict[str, complex] = {}
    for label, weight in terms:
        weights[label] = weights.get(label, 0) + number(weight, measure)
    if len(weights) > limits.LISTED_PAULIS:
        raise InputError(f"lists {len(weights):,} Pauli strings, past the limit of {limits.LISTED_PAULIS:,}")
    return np.asarray(sum(weight * matrix_of(label) for label, weight in weights.items()))


def matrix(rows: list[Any], spaces: list[Space], measure: Measure | None = None) -> np.ndarray:
    """A square matrix on the first space, from its rows or from Qiskit's ``to_list`` or ``to_sparse_list``.

    One that fits a later, smaller space is padded with I.
    """
    if _lists_paulis(rows):
        return _sum(rows, lambda label: pauli_string(label, spaces), measure)
    if rows and all(map(_is_sparse_term, rows)):
        terms = [(on_qubits(letters, qubits), weight) for letters, qubits, weight in rows]
        return _sum(terms, lambda term: expression(term, spaces).constant, measure)
    size = len(rows)
    if not rows or not all(isinstance(row, list) and len(row) == size for row in rows):
        raise InputError(f"must be a square matrix, given as rows, got {shown(rows)}")
    if size not in {space.dimension for space in spaces}:
        raise InputError(f"has the wrong dimension: got {size}×{size} for {spaces[0]}")
    entries = np.array([[number(entry, measure) for entry in row] for row in rows])
    return np.kron(np.eye(spaces[0].dimension // size), entries)


def operator(value: object, spaces: list[Space], clocks: bool = False, measure: Measure | None = None) -> Linear:
    if isinstance(value, list):
        return Linear(matrix(value, spaces, measure))
    if not isinstance(value, str) and value != 0:
        raise InputError(f'must be an expression such as "0.5*X" or a matrix as rows, got {shown(value)}')
    result = expression(str(value), spaces, clocks, measure)
    if result.kind != "an operator":
        raise InputError(f"must be an operator, got {result.kind}: {shown(value)}")
    return result


def hermitian(entries: np.ndarray, given: object) -> np.ndarray:
    if np.abs(entries - dagger(entries)).max() > 1e-9 * np.abs(entries).max():
        raise InputError(f"must be Hermitian, got {shown(given)}")
    return (entries + dagger(entries)) / 2

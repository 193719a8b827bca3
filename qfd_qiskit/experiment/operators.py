"""Parsing operators from expressions, from matrices given as rows, and from lists of Pauli strings."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.expressions.algebra import MatrixValue, as_matrix
from qfd_qiskit.experiment.expressions.foreign_notation import TERM_LETTERS, sparse_term_text
from qfd_qiskit.experiment.expressions.parser import ExpectedUnits, number, parse
from qfd_qiskit.experiment.expressions.symbols import pauli_string
from qfd_qiskit.physics.space import Space, dagger, traceless
from qfd_qiskit.physics.wide.paulis import PauliSum

# Limits on an operator's anti-Hermitian part, relative to the largest entry of its traceless part.
ROUNDING = 1e-7  # up to this it is taken for rounding error, as of single precision or of an iterative solver
_COARSE_ROUNDING = 1e-5  # up to this it is dropped with a warning, as it could also be a slow decay
_EXACT = 1e-9  # relative to the largest entry, the limit up to which the Hermitian part is taken as it is
_NOISE_FACTOR = 4  # the rounding errors of the Hermitian part are at most this many times those of the other part


def expression(
    text: str,
    spaces: list[Space],
    time_dependent: bool = False,
    expected: ExpectedUnits | None = None,
    offsets: bool = False,
) -> MatrixValue:
    """Parse an expression for an operator, a ket or a bra. A plain 0 is the zero operator."""
    try:
        value = parse(text, spaces, time_dependent, expected, offsets)
    except InputError as error:
        raise InputError(f"cannot be read, got {format_value(text)}: {error}") from None
    if isinstance(value, MatrixValue):
        return value
    if value != 0:
        raise InputError(f"contains no operator or state, got {format_value(text)}")
    if spaces[0].is_wide:
        return MatrixValue(as_matrix(PauliSum()))
    return MatrixValue(np.zeros((spaces[0].dimension,) * 2, dtype=complex))


def is_pauli_list(rows: list[Any]) -> bool:
    """Whether rows are (label, coefficient) pairs. A 2×2 matrix may start both rows with I, the imaginary unit."""
    labels = [row[0] if isinstance(row, list) and len(row) == 2 else None for row in rows]
    are_labels = all(isinstance(label, str) and re.fullmatch("[IXYZ]+", label) for label in labels)
    return are_labels and labels not in ([], ["I", "I"])


def is_sparse_term(row: Any) -> bool:
    """Whether a row is (letters, qubits, coefficient), as in ``to_sparse_list``."""
    if not (isinstance(row, list) and len(row) == 3 and isinstance(row[0], str) and isinstance(row[1], list)):
        return False
    # A qubit index has at most three digits.
    are_qubits = all(type(qubit) is int and 0 <= qubit < 1000 for qubit in row[1])
    return are_qubits and bool(re.fullmatch(f"[{TERM_LETTERS}]*", row[0]))


def _weighted_sum(
    terms: Iterable[tuple[str, Any]], matrix_of: Callable[[str], np.ndarray], expected: ExpectedUnits | None
) -> np.ndarray:
    weights: dict[str, complex] = {}
    for label, weight in terms:
        weights[label] = weights.get(label, 0) + number(weight, expected)
    if len(weights) > limits.LISTED_PAULIS:
        raise InputError(f"lists {len(weights):,} Pauli strings, past the limit of {limits.LISTED_PAULIS:,}")
    return np.asarray(sum(weight * matrix_of(label) for label, weight in weights.items()))


def matrix(rows: list[Any], spaces: list[Space], expected: ExpectedUnits | None = None) -> np.ndarray:
    """A square matrix on the first space, from its rows or from Qiskit's ``to_list`` or ``to_sparse_list``.

    A matrix that fits one of the later, smaller spaces (the system without its bath) is padded with the identity.
    """
    if is_pauli_list(rows):
        return _weighted_sum(rows, lambda label: pauli_string(label, spaces), expected)
    if rows and all(map(is_sparse_term, rows)):
        terms = [(sparse_term_text(letters, qubits), weight) for letters, qubits, weight in rows]
        return _weighted_sum(terms, lambda term: expression(term, spaces).constant, expected)
    size = len(rows)
    if not rows or not all(isinstance(row, list) and len(row) == size for row in rows):
        raise InputError(f"must be a square matrix, given as rows, got {format_value(rows)}")
    if size not in {space.dimension for space in spaces}:
        raise InputError(f"has the wrong dimension: got {size}×{size} for {spaces[0]}")
    entries = np.array([[number(entry, expected) for entry in row] for row in rows])
    return np.kron(np.eye(spaces[0].dimension // size), entries)


def operator(
    value: object,
    spaces: list[Space],
    time_dependent: bool = False,
    expected: ExpectedUnits | None = None,
    offsets: bool = False,
) -> MatrixValue:
    if isinstance(value, list):
        return MatrixValue(matrix(value, spaces, expected))
    if not isinstance(value, str) and value != 0:
        raise InputError(f'must be an expression such as "0.5*X" or a matrix as rows, got {format_value(value)}')
    result = expression(str(value), spaces, time_dependent, expected, offsets)
    if result.kind != "an operator":
        raise InputError(f"must be an operator, got {result.kind}: {format_value(value)}")
    return result


def asymmetry(entries: np.ndarray) -> float:
    """The largest entry of the anti-Hermitian part, or 0 if the matrix is Hermitian to double precision."""
    difference = float(np.abs(entries - dagger(entries)).max())
    return difference / 2 if difference > _EXACT * np.abs(entries).max() else 0.0


def _size(entries: np.ndarray) -> float:
    """The scale of an operator, which a multiple of the identity does not change."""
    return float(np.abs(traceless(entries)).max())


def without_rounding(entries: np.ndarray) -> np.ndarray:
    """The Hermitian matrix that differs from this one only by rounding errors, or else this one.

    Parts of entries that are as small as those errors become 0, so that a diagonal or real matrix stays one.
    """
    error = asymmetry(entries)
    if not 0 < error <= ROUNDING * _size(entries):
        return entries
    cleaned = (entries + dagger(entries)) / 2
    for part in (cleaned.real, cleaned.imag):
        part[np.abs(part) <= _NOISE_FACTOR * error] = 0
    return cleaned


def hermitian(entries: np.ndarray, given: object, tolerance: float = 0.0) -> np.ndarray:
    """The Hermitian part, if the rest is rounding error or has no entry above ``tolerance``."""
    entries = without_rounding(entries)
    error = asymmetry(entries)
    if error > tolerance:
        if error > _COARSE_ROUNDING * _size(entries):
            raise InputError(f"must be Hermitian, got {format_value(given)}")
        warn(
            f"{format_value(given)} has an anti-Hermitian part of {error / _size(entries):.0e} of its size, which is "
            "dropped as rounding error; if it stands for a decay, use disturbance.t1 or disturbance.jumps"
        )
    return (entries + dagger(entries)) / 2

"""Operators, from expressions or from matrices given as rows."""

from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment.algebra import Linear
from qfd_qiskit.experiment.expression import number, parse
from qfd_qiskit.physics.space import Space, dagger


def expression(text: str, spaces: list[Space], clocks: bool = False) -> Linear:
    """An expression that stands for an operator or a ket. A plain 0 is the zero operator."""
    try:
        value = parse(text, spaces, clocks)
    except InputError as error:
        raise InputError(f"cannot be read, got {shown(text)}: {error}") from None
    if isinstance(value, Linear):
        return value
    if value != 0:
        raise InputError(f"names no operator or state, got {shown(text)}")
    return Linear(np.zeros((spaces[0].dimension,) * 2, dtype=complex))


def matrix(rows: list[Any], spaces: list[Space]) -> np.ndarray:
    """A square matrix on the first space; one that fits a later, smaller space is padded with I."""
    size = len(rows)
    if not rows or not all(isinstance(row, list) and len(row) == size for row in rows):
        raise InputError(f"must be a square matrix, given as rows, got {shown(rows)}")
    if size not in {space.dimension for space in spaces}:
        raise InputError(f"has the wrong dimension: got {size}×{size} for {spaces[0]}")
    entries = np.array([[number(entry) for entry in row] for row in rows])
    return np.kron(np.eye(spaces[0].dimension // size), entries)


def operator(value: object, spaces: list[Space], clocks: bool = False) -> Linear:
    if isinstance(value, list):
        return Linear(matrix(value, spaces))
    if not isinstance(value, str) and value != 0:
        raise InputError(f'must be an expression such as "0.5*X" or a matrix as rows, got {shown(value)}')
    result = expression(str(value), spaces, clocks)
    if result.kind != "an operator":
        raise InputError(f"must be an operator, got {result.kind}: {shown(value)}")
    return result


def hermitian(entries: np.ndarray, given: object) -> np.ndarray:
    if np.abs(entries - dagger(entries)).max() > 1e-9 * np.abs(entries).max():
        raise InputError(f"must be Hermitian, got {shown(given)}")
    return (entries + dagger(entries)) / 2

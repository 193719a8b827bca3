"""The values of expressions, and their arithmetic."""

from dataclasses import dataclass
from functools import reduce
from typing import cast

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.coefficient import Coefficient, apply
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.physics.wide.paulis import IDENTITY, PauliSum

Scalar = Coefficient | complex


def as_matrix(operator: PauliSum) -> np.ndarray:
    """In a wide space, a sum of Pauli strings stands in for each matrix. It has the same arithmetic."""
    return cast(np.ndarray, operator)


def largest_entry(matrix: np.ndarray | PauliSum) -> float:
    return matrix.largest if isinstance(matrix, PauliSum) else float(np.abs(matrix).max())


def identity_like(matrix: np.ndarray | PauliSum) -> np.ndarray:
    return as_matrix(PauliSum({IDENTITY: 1})) if isinstance(matrix, PauliSum) else np.eye(len(matrix), dtype=complex)


def _zero_like(matrix: np.ndarray | PauliSum) -> np.ndarray:
    return as_matrix(PauliSum()) if isinstance(matrix, PauliSum) else np.zeros_like(matrix)


def _adjoint(matrix: np.ndarray | PauliSum) -> np.ndarray:
    return as_matrix(matrix.adjoint()) if isinstance(matrix, PauliSum) else dagger(matrix)


def _power(matrix: np.ndarray | PauliSum, order: int) -> np.ndarray:
    if isinstance(matrix, PauliSum):
        return as_matrix(reduce(PauliSum.__matmul__, [matrix] * order, PauliSum({IDENTITY: 1})))
    return np.linalg.matrix_power(matrix, order)


@dataclass(frozen=True, eq=False)
class MatrixValue:
    """An operator (d, d), ket (d, 1) or bra (1, d): a constant plus terms that depend on ``t`` or ``job``."""

    constant: np.ndarray
    varying: tuple[tuple[Coefficient, np.ndarray], ...] = ()

    @property
    def kind(self) -> str:
        rows, columns = self.constant.shape
        if rows == columns:
            return "an operator"
        return "a ket" if rows > columns else "a bra"


Value = Scalar | MatrixValue


def _kind(value: Value) -> str:
    return value.kind if isinstance(value, MatrixValue) else "a number"


def _collect_terms(constant: np.ndarray, varying: list[tuple[Coefficient, np.ndarray]]) -> MatrixValue:
    terms: dict[Coefficient, np.ndarray] = {}
    for coefficient, matrix in varying:
        terms[coefficient] = terms.get(coefficient, 0) + matrix
    kept = tuple((coefficient, matrix) for coefficient, matrix in terms.items() if matrix.any())
    limit = limits.WIDE_VARYING_TERMS if isinstance(constant, PauliSum) else limits.VARYING_TERMS
    if len(kept) > limit:
        raise InputError(f"more than {limit:,} terms depend on t or job")
    return MatrixValue(constant, kept)


def add(left: Value, right: Value) -> Value:
    if not isinstance(left, MatrixValue) and not isinstance(right, MatrixValue):
        return apply("+", left, right)
    if isinstance(left, MatrixValue) and isinstance(right, MatrixValue) and left.kind == right.kind:
        return _collect_terms(left.constant + right.constant, [*left.varying, *right.varying])
    raise InputError(f"cannot add {_kind(left)} and {_kind(right)}")


def _scale(value: MatrixValue, factor: Scalar) -> MatrixValue:
    if not isinstance(factor, Coefficient):
        return _collect_terms(
            factor * value.constant, [(coefficient, factor * matrix) for coefficient, matrix in value.varying]
        )
    varying = [(Coefficient("*", (factor, coefficient)), matrix) for coefficient, matrix in value.varying]
    if any(coefficient.depth() > 4 * limits.NESTING for coefficient, _ in varying):
        raise InputError(f"a coefficient chains more than {4 * limits.NESTING} operations")
    return _collect_terms(_zero_like(value.constant), [(factor, value.constant), *varying])


def multiply(left: Value, right: Value) -> Value:
    if not isinstance(left, MatrixValue):
        return _scale(right, left) if isinstance(right, MatrixValue) else apply("*", left, right)
    if not isinstance(right, MatrixValue):
        return _scale(left, right)
    if left.constant.shape[1] != right.constant.shape[0]:
        raise InputError(f"cannot multiply {left.kind} by {right.kind}")
    if left.varying and right.varying:
        raise InputError("cannot multiply two operators that both depend on t or job; expand the product")
    product = left.constant @ right.constant
    if product.size == 1:
        raise InputError("a bra times a ket is not supported; write the number")
    varying = [(coefficient, matrix @ right.constant) for coefficient, matrix in left.varying]
    varying += [(coefficient, left.constant @ matrix) for coefficient, matrix in right.varying]
    return _collect_terms(product, varying)


def scalar(value: Value, role: str) -> Scalar:
    if isinstance(value, MatrixValue):
        raise InputError(f"{role} must be a number, not {value.kind}")
    return value


def divide(left: Value, right: Value) -> Value:
    divisor = scalar(right, "a divisor")
    return _scale(left, apply("/", 1.0, divisor)) if isinstance(left, MatrixValue) else apply("/", left, divisor)


def _require_constant(value: Value, role: str) -> np.ndarray:
    if not isinstance(value, MatrixValue) or value.varying:
        raise InputError(f"{role} needs an operator that does not depend on t or job")
    return value.constant


def adjoint(value: Value) -> MatrixValue:
    return MatrixValue(_adjoint(_require_constant(value, "†")))


def power(base: Value, exponent: Value) -> Value:
    order = scalar(exponent, "an exponent")
    if not isinstance(base, MatrixValue) or base.kind != "an operator":
        return apply("^", scalar(base, "a power's base"), order)
    if order not in range(limits.OPERATOR_POWER + 1):
        raise InputError(f"an operator's exponent must be a whole number from 0 to {limits.OPERATOR_POWER}")
    matrix = _require_constant(base, "a power")
    assert not isinstance(order, Coefficient)  # it is in the range
    return MatrixValue(_power(matrix, int(order.real)))

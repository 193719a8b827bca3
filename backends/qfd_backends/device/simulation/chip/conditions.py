"""The condition of an ``if_test``, as the set of values of its classical bits for which it is true."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit.circuit import Clbit, IfElseOp
from qiskit.circuit.classical import expr, types

from qfd_qiskit.circuits.timeline import condition_bits
from qfd_qiskit.errors import InputError

_MAX_EXPRESSION_BITS = 16  # an expression is evaluated for every value of its bits
_MAX_REGISTER_BITS = 32  # IBM's limit
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "BIT_AND": operator.and_,
    "LOGIC_AND": operator.and_,
    "BIT_OR": operator.or_,
    "LOGIC_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
}


def _evaluate(node: expr.Expr, bits: dict[Clbit, np.ndarray]) -> np.ndarray:
    if isinstance(node, expr.Var) and not node.standalone:
        members = [node.var] if isinstance(node.var, Clbit) else node.var
        value: Any = sum(bits[bit] << place for place, bit in enumerate(members))
    elif isinstance(node, expr.Value):
        value = node.value
    elif isinstance(node, expr.Cast):
        value = _evaluate(node.operand, bits)
        if node.type.kind is types.Bool:
            value = value != 0
    elif isinstance(node, expr.Unary):
        value = ~_evaluate(node.operand, bits)
    elif isinstance(node, expr.Index):
        value = _evaluate(node.target, bits) >> _evaluate(node.index, bits)
    elif isinstance(node, expr.Binary) and node.op.name in _BINARY:
        value = _BINARY[node.op.name](_evaluate(node.left, bits), _evaluate(node.right, bits))
    else:
        raise InputError("a condition may use only classical bits, constants, logic, shifts and comparisons")
    width = node.type.width if isinstance(node.type, types.Uint) else 1
    return np.asarray(value, dtype=np.int64) & ((1 << width) - 1)


def accepted_values(operation: IfElseOp) -> tuple[int, np.ndarray]:
    """The number of bits that are tested, and the sorted values of ``condition_bits`` that select the first block."""
    bits = condition_bits(operation)
    is_expression = isinstance(operation.condition, expr.Expr)
    limit = _MAX_EXPRESSION_BITS if is_expression else _MAX_REGISTER_BITS
    if len(bits) > limit:
        raise InputError(f"a condition tests {len(bits)} bits, past the limit of {limit} for its kind")
    if not is_expression:
        return len(bits), np.array([int(operation.condition[1])])
    values = np.arange(1 << len(bits))
    bit_values = {bit: (values >> place) & 1 for place, bit in enumerate(bits)}
    truth = _evaluate(operation.condition, bit_values)
    return len(bits), values[np.broadcast_to(truth, values.shape) != 0]

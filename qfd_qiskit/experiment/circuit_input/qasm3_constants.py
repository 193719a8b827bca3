"""Putting values in the place of names in OpenQASM 3's syntax tree, and working out what is then constant."""

import copy
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from openqasm3 import ast

from qfd_qiskit.errors import InputError

Names = Mapping[str, ast.Expression]

_LARGEST = 1e100
_BUILT_IN = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
}


def _divide(first: float, second: float) -> float:
    return first // second if isinstance(first, int) and isinstance(second, int) else first / second


def _power(base: float, exponent: float) -> float:
    rough = math.pow(base, exponent)  # which fails at once where a power of integers would take all the memory
    return base**exponent if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 else rough


_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "%": operator.mod,
    "**": _power,
}


def value_of(node: object) -> float | None:
    """The value of a number, which may be an ``int``, or None for anything else."""
    if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral):
        return node.value
    return _BUILT_IN.get(node.name) if isinstance(node, ast.Identifier) else None


def _result(node: ast.QASMNode) -> float | None:
    """The value of an operation on numbers, or None for anything else."""
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        operand = value_of(node.expression)
        return None if operand is None else -operand
    if isinstance(node, ast.BinaryExpression) and node.op.name in _OPERATORS:
        left = value_of(node.lhs)
        right = value_of(node.rhs)
        return None if left is None or right is None else _OPERATORS[node.op.name](left, right)
    if isinstance(node, ast.FunctionCall) and node.name.name in _FUNCTIONS and len(node.arguments) == 1:
        argument = value_of(node.arguments[0])
        return None if argument is None else _FUNCTIONS[node.name.name](argument)
    return None


def _folded(node: ast.QASMNode) -> ast.QASMNode:
    try:
        value = _result(node)
    except (ArithmeticError, ValueError):
        value = math.inf
    if value is None:
        return node
    if not abs(value) < _LARGEST:
        line = f" in line {node.span.start_line}" if node.span else ""
        raise InputError(f"has a number{line} that is undefined or too large")
    return ast.IntegerLiteral(value) if isinstance(value, int) else ast.FloatLiteral(value)


def substituted(node: Any, names: Names) -> Any:
    """A copy of a node or a list of nodes, with the given names replaced and with arithmetic on numbers carried out."""
    if isinstance(node, list):
        return [substituted(item, names) for item in node]
    if isinstance(node, ast.Identifier):
        return names.get(node.name, node)
    if not isinstance(node, ast.QASMNode):
        return node
    result = copy.copy(node)
    for field, value in vars(node).items():
        names_a_gate = field == "name" and isinstance(node, ast.QuantumGate | ast.FunctionCall)
        if not names_a_gate:
            setattr(result, field, substituted(value, names))
    return _folded(result)


def contains(node: object, test: Callable[[ast.QASMNode], bool]) -> bool:
    """Whether a node, or one inside it, passes the test."""
    if isinstance(node, list):
        return any(contains(item, test) for item in node)
    return isinstance(node, ast.QASMNode) and (test(node) or contains(list(vars(node).values()), test))

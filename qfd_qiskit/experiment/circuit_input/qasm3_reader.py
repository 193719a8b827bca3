"""Reading OpenQASM 3 with Qiskit's importer, which is here given constants, subroutines and stretches too."""

import contextlib
import io
import re

import openqasm3
from openqasm3 import ast
from qiskit.circuit import Duration, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit_qasm3_import import ConversionError
from qiskit_qasm3_import.converter import ConvertVisitor
from qiskit_qasm3_import.expression import ValueResolver
from qiskit_qasm3_import.state import State

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.circuit_input.gates import CUSTOM_GATE_SUFFIX
from qfd_qiskit.experiment.circuit_input.qasm3_constants import contains, value_of
from qfd_qiskit.experiment.circuit_input.qasm3_expansion import expanded, unsupported

# The importer's words for valid OpenQASM that it does not read.
_NOT_IMPLEMENTED = re.compile(r"support|unhandled|cannot be resolved|can only handle|conditions must|in Qiskit")
_ARITHMETIC = {"+": expr.add, "-": expr.sub, "*": expr.mul, "/": expr.div}
_DURATIONS = {"dt": Duration.dt, "ns": Duration.ns, "us": Duration.us, "ms": Duration.ms, "s": Duration.s}


class _Converter(ConvertVisitor):
    def __init__(self) -> None:
        super().__init__()
        self._stretches: dict[str, expr.Stretch] = {}

    def generic_visit(self, node: ast.QASMNode, context: State | None = None) -> None:
        words = re.sub(r"(?<!^)(?=[A-Z])", " ", type(node).__name__).lower()
        raise unsupported(f"the {words} in line {node.span.start_line}" if node.span else words)

    def visit_ClassicalDeclaration(self, node: ast.ClassicalDeclaration, context: State) -> State:
        if not isinstance(node.type, ast.StretchType) or node.init_expression is not None:
            return super().visit_ClassicalDeclaration(node, context)
        self._stretches[node.identifier.name] = context.circuit.add_stretch(node.identifier.name)
        return context

    def visit_DelayInstruction(self, node: ast.DelayInstruction, context: State) -> State:
        if not contains(node.duration, self._is_stretch) and not isinstance(node.duration, ast.BinaryExpression):
            return super().visit_DelayInstruction(node, context)
        qubits = [ValueResolver(context).visit(operand)[0] for operand in node.qubits]
        for qubit in qubits or context.circuit.qubits:
            context.circuit.delay(self._length(node.duration), qubit)
        return context

    def _is_stretch(self, node: ast.QASMNode) -> bool:
        return isinstance(node, ast.Identifier) and node.name in self._stretches

    def _length(self, node: ast.Expression) -> expr.Expr:
        if isinstance(node, ast.Identifier) and self._is_stretch(node):
            return self._stretches[node.name]
        if isinstance(node, ast.DurationLiteral):
            unit = node.unit.name
            return expr.lift(_DURATIONS[unit](round(node.value) if unit == "dt" else node.value))
        if isinstance(node, ast.BinaryExpression) and node.op.name in _ARITHMETIC:
            return _ARITHMETIC[node.op.name](self._length(node.lhs), self._length(node.rhs))
        if (number := value_of(node)) is not None:
            return expr.lift(float(number))
        raise unsupported("a delay whose length is not a sum of multiples of durations and stretches")


def read_qasm3(code: str) -> QuantumCircuit:
    with contextlib.redirect_stderr(io.StringIO()):  # the lexer prints what it also raises
        program = openqasm3.parse(code)
    try:
        return _Converter().convert(expanded(program)).circuit
    except ConversionError as error:
        reason = str(error.message).replace(CUSTOM_GATE_SUFFIX, "")[:200]
        if _NOT_IMPLEMENTED.search(reason):
            raise unsupported(reason) from None
        raise InputError(f"is not valid OpenQASM: {reason!r}") from None

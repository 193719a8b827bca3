"""Rewriting an OpenQASM 3 program into the part of the language that Qiskit reads, while counting its gates.

Constants are put in, subroutines are written out where they are called, and so are loops that use their variable.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import TypeGuard, cast

from openqasm3 import ast

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.circuit_input.qasm3_constants import Names, contains, substituted, value_of
from qfd_qiskit.experiment.circuit_input.qasm_size import (
    GROWTH_PER_CONTROL,
    MAX_DECLARED_BITS,
    too_many_bits,
    too_many_gates,
)

_RESULT = ast.Identifier("return")  # for what a subroutine returns; no program can use a keyword as a name
_NUMERIC_TYPES = (ast.IntType, ast.UintType, ast.FloatType, ast.AngleType)


def unsupported(what: str) -> InputError:
    return InputError(f"uses a part of OpenQASM 3 that cannot be read: {what}")


def _integer(node: object, default: int | None = None) -> int | None:
    value = default if node is None else value_of(node)
    return value if isinstance(value, int) else None


def _inclusive_range(bounds: ast.RangeDefinition, end: int | None = None) -> range | None:
    first = _integer(bounds.start, 0)
    last = _integer(bounds.end, end)
    step = _integer(bounds.step, 1)
    if first is None or last is None or not step:
        return None
    return range(first, last + (1 if step > 0 else -1), step)


def _length(values: Sequence[object]) -> int:
    """The length, or a number past every limit if ``len`` cannot give it."""
    try:
        return len(values)
    except OverflowError:
        return 2**63


def _typed(value: ast.Expression, kind: ast.ClassicalType | None) -> ast.Expression:
    number = value_of(value)
    if number is not None and isinstance(kind, ast.FloatType | ast.AngleType):
        return ast.FloatLiteral(float(number))
    if number is not None and isinstance(kind, ast.IntType | ast.UintType):
        return ast.IntegerLiteral(int(number))
    return value


def _without(names: Names, hidden: Sequence[ast.Identifier]) -> dict[str, ast.Expression]:
    hidden_names = {identifier.name for identifier in hidden}
    return {name: value for name, value in names.items() if name not in hidden_names}


def _declares_constant(node: ast.Statement) -> TypeGuard[ast.ConstantDeclaration | ast.ClassicalDeclaration]:
    """A number with an initial value is a constant too, since a program that assigns to it cannot be read anyway."""
    if isinstance(node, ast.ClassicalDeclaration):
        return isinstance(node.type, _NUMERIC_TYPES) and node.init_expression is not None
    return isinstance(node, ast.ConstantDeclaration)


def _loop_values(loop: ast.ForInLoop, names: Names) -> Sequence[int | ast.Expression] | None:
    declared = substituted(loop.set_declaration, names)
    if isinstance(declared, ast.DiscreteSet):
        return declared.values
    return _inclusive_range(declared) if isinstance(declared, ast.RangeDefinition) else None


def _is_written_out(loop: ast.ForInLoop) -> bool:
    variable = loop.identifier.name
    is_used = contains(loop.block, lambda part: isinstance(part, ast.Identifier) and part.name == variable)
    leaves_early = contains(loop.block, lambda part: isinstance(part, ast.BreakStatement | ast.ContinueStatement))
    return is_used and not leaves_early


class _Expander:
    def __init__(self) -> None:
        self.constants: dict[str, ast.Expression] = {}
        self._subroutines: dict[str, ast.SubroutineDefinition] = {}
        self._subroutine_lengths: dict[str, int] = {}
        self._registers: dict[str, int] = {}  # the size of each, and of each alias
        self._gate_lengths: dict[str, int] = {}
        self._bits = 0
        self._statements = 0
        self._gates = 0

    def block(self, statements: Sequence[ast.Statement], names: dict[str, ast.Expression]) -> list[ast.Statement]:
        """The rewritten statements. The constants that they declare are added to ``names``."""
        result: list[ast.Statement] = []
        for statement in statements:
            self._require_room(1)
            self._statements += 1
            result += self._statement(statement, names)
        return result

    def _require_room(self, statements: int) -> None:
        if self._statements + statements > limits.QASM3_STATEMENTS:
            raise InputError(
                f"has more than the limit of {limits.QASM3_STATEMENTS:,} statements of OpenQASM 3, once its loops and "
                "subroutines are written out"
            )

    def _least_length(self, node: object, names: Names) -> int:
        """A lower bound on the statements that a node or a list of them becomes, found without writing them out."""
        if isinstance(node, list):
            return sum(self._least_length(item, names) for item in node)
        if isinstance(node, ast.ForInLoop):
            passes = _length(_loop_values(node, names) or ()) if _is_written_out(node) else 1
            return passes * self._least_length(node.block, _without(names, [node.identifier]))
        if isinstance(node, ast.FunctionCall):
            return self._subroutine_lengths.get(node.name.name, 0)
        if not isinstance(node, ast.QASMNode):
            return 0
        inside = self._least_length(list(vars(node).values()), names)
        return inside + 1 if isinstance(node, ast.Statement) else inside

    def _count_gates(self, count: int) -> None:
        self._gates += count
        if self._gates > limits.CIRCUIT_GATES:
            raise too_many_gates()

    def _statement(self, node: ast.Statement, names: dict[str, ast.Expression]) -> Iterator[ast.Statement]:
        if _declares_constant(node):
            names[node.identifier.name] = _typed(substituted(node.init_expression, names), node.type)
        elif isinstance(node, ast.SubroutineDefinition):
            self._subroutines[node.name.name] = node
            inner = _without(names, [argument.name for argument in node.arguments])
            self._subroutine_lengths[node.name.name] = self._least_length(node.body, inner)
        elif isinstance(node, ast.QuantumGateDefinition):
            yield self._gate_definition(node, names)
        elif isinstance(node, ast.ForInLoop):
            yield from self._loop(node, names)
        elif isinstance(node, ast.BranchingStatement | ast.WhileLoop | ast.Box):
            yield self._with_blocks(node, names)
        elif isinstance(node, ast.ExpressionStatement) and self._is_call(node.expression):
            yield from self._call(node.expression, None, names)
        elif isinstance(node, ast.ClassicalAssignment) and self._is_call(node.rvalue) and node.op.name == "=":
            yield from self._call(node.rvalue, substituted(node.lvalue, names), names)
        elif isinstance(node, ast.ClassicalDeclaration) and self._is_call(node.init_expression):
            yield self._counted(ast.ClassicalDeclaration(substituted(node.type, names), node.identifier, None))
            yield from self._call(node.init_expression, node.identifier, names)
        else:
            yield self._counted(substituted(node, names))

    def _width(self, operand: object) -> int:
        """The number of bits that an operand stands for."""
        if isinstance(operand, ast.Identifier):
            return self._registers.get(operand.name, 1)
        if isinstance(operand, ast.Concatenation):
            return self._width(operand.lhs) + self._width(operand.rhs)
        if isinstance(operand, ast.IndexedIdentifier):
            whole = self._width(operand.name)
            index = operand.indices[-1]
        elif isinstance(operand, ast.IndexExpression):
            whole = self._width(operand.collection)
            index = operand.index
        else:
            return 1
        if isinstance(index, ast.DiscreteSet):
            return len(index.values)
        if isinstance(index[0], ast.RangeDefinition):
            return min(_length(_inclusive_range(index[0], whole - 1) or range(whole)), whole)
        return 1

    def _gate_length(self, gate: ast.QuantumGate) -> int:
        length = self._gate_lengths.get(gate.name.name, 1)
        for modifier in gate.modifiers:
            if modifier.modifier.name == "pow":  # Qiskit takes the power of the matrix
                length += 4 ** len(gate.qubits)
            elif modifier.modifier.name != "inv":
                controls = _integer(modifier.argument, 1) or 1
                if controls >= len(gate.qubits):
                    raise InputError(f"is not valid OpenQASM: a gate has {controls} controls on too few qubits")
                length *= GROWTH_PER_CONTROL * controls
        return length

    def _counted(self, node: ast.Statement) -> ast.Statement:
        if isinstance(node, ast.QubitDeclaration):
            self._declare(node.qubit, node.size)
        elif isinstance(node, ast.ClassicalDeclaration) and isinstance(node.type, ast.BitType):
            self._declare(node.identifier, node.type.size)
        elif isinstance(node, ast.AliasStatement):
            self._registers[node.target.name] = self._width(node.value)
        elif isinstance(node, ast.QuantumGate):
            self._count_gates(self._gate_length(node) * max(map(self._width, node.qubits), default=1))
        elif isinstance(node, ast.QuantumReset):
            self._count_gates(self._width(node.qubits))
        elif isinstance(node, ast.QuantumMeasurementStatement) and isinstance(node.measure, ast.QuantumMeasurement):
            self._count_gates(self._width(node.measure.qubit))
        elif isinstance(node, ast.DelayInstruction):
            self._count_gates(sum(map(self._width, node.qubits)) or self._bits)
        return node

    def _declare(self, register: ast.Identifier, size: ast.Expression | None) -> None:
        count = _integer(size)
        if count is not None:
            self._registers[register.name] = count
        self._bits += max(count or 1, 1)
        if self._bits > MAX_DECLARED_BITS:
            raise too_many_bits()

    def _gate_definition(self, node: ast.QuantumGateDefinition, names: Names) -> ast.Statement:
        result = copy.copy(node)
        outside = self._gates, self._registers
        self._gates = 0
        self._registers = {}
        body = self.block(node.body, _without(names, [*node.arguments, *node.qubits]))
        result.body = cast(list[ast.QuantumStatement], body)
        self._gate_lengths[node.name.name] = max(self._gates, 1)
        self._gates, self._registers = outside
        return result

    def _condition(self, condition: ast.Expression, names: Names) -> ast.Expression:
        """Qiskit compares a single bit only with true or false, and people write 1 or 0."""
        result: ast.Expression = substituted(condition, names)
        if isinstance(result, ast.BinaryExpression) and _integer(result.rhs) in (0, 1) and self._is_one_bit(result.lhs):
            result.rhs = ast.BooleanLiteral(_integer(result.rhs) == 1)
        return result

    def _is_one_bit(self, node: ast.Expression) -> bool:
        if isinstance(node, ast.IndexExpression):
            return isinstance(node.index, list) and _integer(node.index[0]) is not None
        return isinstance(node, ast.Identifier) and node.name not in self._registers

    def _with_blocks(self, node: ast.BranchingStatement | ast.WhileLoop | ast.Box, names: Names) -> ast.Statement:
        result = copy.copy(node)
        if isinstance(result, ast.BranchingStatement):
            result.condition = self._condition(result.condition, names)
            result.if_block = self.block(result.if_block, dict(names))
            result.else_block = self.block(result.else_block, dict(names))
        elif isinstance(result, ast.WhileLoop):
            result.while_condition = self._condition(result.while_condition, names)
            result.block = self.block(result.block, dict(names))
        else:
            result.duration = substituted(result.duration, names)
            result.body = self.block(result.body, dict(names))
        return result

    def _loop(self, node: ast.ForInLoop, names: Names) -> Iterator[ast.Statement]:
        values = _loop_values(node, names)
        if values is None:
            raise unsupported("a loop over anything but a constant range or set")
        if _is_written_out(node):
            self._require_room(self._least_length(node, names))
            for value in values:
                literal = ast.IntegerLiteral(value) if isinstance(value, int) else value
                yield from self.block(node.block, {**names, node.identifier.name: _typed(literal, node.type)})
            return
        result = copy.copy(node)
        result.set_declaration = substituted(node.set_declaration, names)
        before = self._gates
        result.block = self.block(node.block, _without(names, [node.identifier]))
        if result.block and values:
            self._count_gates((_length(values) - 1) * max(self._gates - before, 1))
            yield result

    def _is_call(self, node: object) -> TypeGuard[ast.FunctionCall]:
        return isinstance(node, ast.FunctionCall) and node.name.name in self._subroutines

    def _call(self, call: ast.FunctionCall, result: ast.Expression | None, names: Names) -> Iterator[ast.Statement]:
        """A subroutine's body. The bits that it returns are measured straight into ``result``."""
        name = call.name.name
        subroutine = self._subroutines[name]
        if len(call.arguments) != len(subroutine.arguments):
            raise InputError(f"is not valid OpenQASM: {name[:40]} takes {len(subroutine.arguments)} arguments")
        self._require_room(self._subroutine_lengths[name])
        inner = dict(self.constants)
        for argument, given in zip(subroutine.arguments, substituted(call.arguments, names), strict=True):
            kind = argument.type if isinstance(argument, ast.ClassicalArgument) else None
            inner[argument.name.name] = _typed(given, kind)
        body = list(subroutine.body)
        returned = None
        if body and isinstance(body[-1], ast.ReturnStatement):
            returned = body[-1].expression
            body.pop()
        if (returned is None) != (result is None):
            raise unsupported(f"a call of the subroutine {name[:40]} that does not assign what it returns")
        if result is not None:
            inner[_RESULT.name] = result
            body = _measuring_into_result(body, returned, inner, name)
        yield from self.block(body, inner)


def _measuring_into_result(
    body: list[ast.Statement], returned: object, names: dict[str, ast.Expression], subroutine: str
) -> list[ast.Statement]:
    """The body of a subroutine that returns a measurement, or local bits, for which ``names`` then gets the result."""
    if isinstance(returned, ast.QuantumMeasurement):
        return [*body, ast.QuantumMeasurementStatement(returned, _RESULT)]
    for position, statement in enumerate(body):
        if not isinstance(statement, ast.ClassicalDeclaration) or statement.identifier != returned:
            continue
        names[statement.identifier.name] = names[_RESULT.name]
        if statement.init_expression is None:
            return [*body[:position], *body[position + 1 :]]
        if isinstance(statement.init_expression, ast.QuantumMeasurement):
            measurement = ast.QuantumMeasurementStatement(statement.init_expression, _RESULT)
            return [*body[:position], measurement, *body[position + 1 :]]
    raise unsupported(f"the subroutine {subroutine[:40]}, which returns something other than measured bits")


def expanded(program: ast.Program) -> ast.Program:
    expander = _Expander()
    statements = [statement for statement in program.statements if not isinstance(statement, ast.Pragma)]
    if len(statements) < len(program.statements):
        raise unsupported("a pragma")
    return ast.Program([*expander.block(statements, expander.constants)], program.version)

"""Fixing the times that a circuit leaves to the device: delays with a ``stretch``, and boxes with a duration.

A phase can be compensated only if its time is known. Each stretch is made as long as it can be without moving a
measurement, or an instruction on several qubits. That is a linear programme, with one constraint for each span of a
qubit between two such instructions.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import CircuitInstruction, Delay, Duration, QuantumCircuit
from qiskit.circuit.classical import expr
from scipy.optimize import linprog

from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.errors import InputError, format_value

_NANOSECOND = 1e-9  # the solver's unit, as its tolerances are absolute
_CONSTANT = ""
_Linear = dict[str, float]  # the coefficient of each stretch, by its name, and a constant in seconds


def _scaled(terms: _Linear, factor: float) -> _Linear:
    return {name: factor * weight for name, weight in terms.items()}


def _sum(first: _Linear, second: _Linear) -> _Linear:
    return {name: first.get(name, 0.0) + second.get(name, 0.0) for name in first | second}


def _linear(length: expr.Expr, timing: Timing) -> _Linear:
    if isinstance(length, expr.Stretch):
        return {length.name: 1.0}
    if isinstance(length, expr.Cast):
        return _linear(length.operand, timing)
    if isinstance(length, expr.Value):
        value = length.value
        constant = timing.seconds(value.value(), value.unit()) if isinstance(value, Duration) else float(value)
        if constant is not None:
            return {_CONSTANT: constant}
    if isinstance(length, expr.Binary):
        left = _linear(length.left, timing)
        right = _linear(length.right, timing)
        operator = length.op.name
        if operator in ("ADD", "SUB"):
            return _sum(left, right if operator == "ADD" else _scaled(right, -1))
        if operator == "MUL" and set(left) == {_CONSTANT}:
            return _scaled(right, left[_CONSTANT])
        if operator in ("MUL", "DIV") and set(right) == {_CONSTANT} and right[_CONSTANT]:
            return _scaled(left, right[_CONSTANT] if operator == "MUL" else 1 / right[_CONSTANT])
    raise InputError(f"the length of a delay must be linear in its stretches, got {format_value(length)}")


def _with_delays(circuit: QuantumCircuit, delays: dict[int, tuple[float, str] | None]) -> QuantumCircuit:
    """The circuit with the given length and unit for the delay at each position, or without it for None."""
    result = circuit.copy_empty_like()
    for position, instruction in enumerate(circuit.data):
        if position not in delays:
            result._append(instruction)
        elif length := delays[position]:
            result._append(CircuitInstruction(Delay(*length), instruction.qubits))
    return result


@dataclass
class _Span:
    """The time of one qubit between two instructions that stay where they are."""

    idle: float = 0.0
    stretched: list[int] = field(default_factory=list)  # the positions of its delays with a stretch


def _spans(circuit: QuantumCircuit, lengths: dict[int, _Linear], timing: Timing, least: float) -> list[_Span]:
    """The spans with a stretch, in a circuit that lasts at least ``least`` seconds. Such delays count as idle."""
    shortest = {position: (max(terms.get(_CONSTANT, 0.0), 0.0), "s") for position, terms in lengths.items()}
    operations, seconds = schedule(_with_delays(circuit, dict(shortest)), timing)
    ends = defaultdict[int, float](lambda: min(seconds - least, 0.0))
    current = defaultdict[int, _Span](_Span)
    spans = []
    for position, operation in enumerate(operations):
        for qubit in operation.qubits:
            if position in lengths:
                current[qubit].stretched.append(position)
                continue
            current[qubit].idle += operation.start - ends[qubit]
            ends[qubit] = operation.end
            if len(operation.qubits) > 1 or operation.clbits or operation.blocks:
                spans.append(current.pop(qubit))
    for qubit, span in current.items():
        span.idle += seconds - ends[qubit]
        spans.append(span)
    return [span for span in spans if span.stretched]


def _with_stretches_fixed(circuit: QuantumCircuit, timing: Timing, least: float) -> QuantumCircuit:
    lengths = {
        position: _linear(instruction.params[0], timing)
        for position, instruction in enumerate(circuit.data)
        if instruction.name == "delay" and isinstance(instruction.params[0], expr.Expr)
    }
    if not lengths:
        return circuit
    names = sorted({name for terms in lengths.values() for name in terms} - {_CONSTANT})
    weights = {position: np.array([terms.get(name, 0.0) for name in names]) for position, terms in lengths.items()}
    constants = {position: terms.get(_CONSTANT, 0.0) for position, terms in lengths.items()}
    values = np.zeros(0)
    if names:
        rows = [-row for row in weights.values()]  # no delay is negative
        bounds = list(constants.values())
        for span in _spans(circuit, lengths, timing, least):
            rows.append(np.sum([weights[position] for position in span.stretched], axis=0))
            bounds.append(span.idle - sum(constants[position] for position in span.stretched))
        total = np.sum(list(weights.values()), axis=0)
        solution = linprog(-total, np.array(rows), np.array(bounds) / _NANOSECOND + 1e-6)
        if not solution.success:
            raise InputError(f"no length of the stretch {', '.join(names[:10])} fits the circuit's idle time")
        values = solution.x * _NANOSECOND
    seconds = {position: float(weights[position] @ values) + constants[position] for position in lengths}
    return _with_delays(circuit, {position: timing.longest_delay_within(seconds[position]) for position in lengths})


def _opened(circuit: QuantumCircuit, box: CircuitInstruction, timing: Timing) -> QuantumCircuit:
    """A box's content between two barriers, on the circuit's bits. A delay before the content fills its duration."""
    duration = box.operation.duration
    if isinstance(duration, expr.Expr):
        seconds = _linear(duration, timing).get(_CONSTANT, 0.0)
    else:
        seconds = timing.seconds(duration, box.operation.unit) or 0.0
    content = circuit.copy_empty_like()
    content.global_phase = 0
    content.compose(box.operation.body, box.qubits, box.clbits, inplace=True, inline_captures=True)
    content = _fixed(content, timing, seconds)
    spare = seconds - schedule(content, timing)[1]
    if spare < -1e-3 * _NANOSECOND and not isinstance(duration, expr.Expr):
        raise InputError(f"a box lasts {seconds * 1e9:g} ns, and its content takes {(seconds - spare) * 1e9:g} ns")
    result = content.copy_empty_like()
    result.barrier(box.qubits)
    if delay := timing.longest_delay_within(spare):
        result.delay(delay[0], box.qubits, unit=delay[1])
    for instruction in content.data:
        result._append(instruction)
    result.barrier(box.qubits)
    return result


def _fixed(circuit: QuantumCircuit, timing: Timing, least: float) -> QuantumCircuit:
    result = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name == "box":
            content = _opened(circuit, instruction, timing)
            result.global_phase += content.global_phase
            for inner in content.data:
                result._append(inner)
        else:
            result._append(instruction)
    return _with_stretches_fixed(result, timing, least)


def _without_stretches(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit without the declarations, unless control flow still uses them."""
    blocks = (block for step in circuit.data if step.is_control_flow() for block in step.operation.blocks)
    if any(block.num_captured_stretches for block in blocks):
        return circuit
    result = circuit.copy_empty_like(vars_mode="drop")
    for variable in circuit.iter_input_vars():
        result.add_input(variable)
    for variable in circuit.iter_declared_vars():
        result.add_uninitialized_var(variable)
    for instruction in circuit.data:
        result._append(instruction)
    return result


def with_fixed_durations(circuit: QuantumCircuit, timing: Timing) -> QuantumCircuit:
    """A circuit on physical qubits, with a number for each delay that is an expression, and without boxes."""
    delays = (instruction for instruction in circuit.data if instruction.name == "delay")
    has_expression = any(isinstance(delay.params[0], expr.Expr) for delay in delays)
    if not has_expression and "box" not in circuit.count_ops() and not circuit.num_stretches:
        return circuit
    return _without_stretches(_fixed(circuit, timing, 0.0))

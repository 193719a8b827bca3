"""Preparation circuits written in OpenQASM 2 or 3."""

from __future__ import annotations

import contextlib
import io
import re
from typing import TYPE_CHECKING

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.physics.space import Space

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def _without_comments(text: str) -> str:
    return re.sub(r"//[^\n]*|/\*.*?(?:\*/|\Z)", " ", text, flags=re.DOTALL).strip()


def is_program(text: str) -> bool:
    return _without_comments(text).startswith("OPENQASM")


def _refuse_oversized(code: str, space: Space) -> None:
    """Refuse, before parsing, a program that would allocate huge registers or unfold into too many gates."""
    if max(map(len, code.split(";"))) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"has a statement past the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    sizes = re.findall(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[([^\]]*)\]", code) + re.findall(r"\$(\d+)", code)
    if any(not re.fullmatch(r"\s*\d{1,2}\s*", size) for size in sizes):
        raise InputError(f"has the wrong dimension: a register of its circuit does not fit {space}")
    if re.search(r"\b(for|while|def)\b|\*\*", code):
        raise InputError("must be a circuit of plain gates, without loops, subroutines or powers")
    lengths: dict[str, int] = {}
    definition = re.compile(r"\bgate\s+(\w++)[^{};]*+\{([^{}]*)\}")
    for name, body in [*definition.findall(code), ("", definition.sub("", code))]:
        lengths[name] = body.count(";") + sum(lengths.get(used, 0) for used in re.findall(r"\w+", body))
        if lengths[name] > limits.PREPARATION_GATES:
            raise InputError(f"has a circuit of more than the limit of {limits.PREPARATION_GATES:,} gates")


def preparation(text: str, space: Space) -> QuantumCircuit:
    """The program's gates, without barriers and final measurements."""
    from qiskit import QuantumCircuit, qasm2, qasm3
    from qiskit.circuit import Gate

    code = _without_comments(text)
    _refuse_oversized(code, space)
    try:
        if re.match(r"OPENQASM\s+2", code):
            loaded = qasm2.loads(code, include_path=(), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        else:
            with contextlib.redirect_stderr(io.StringIO()):  # the lexer prints what it also raises
                loaded = qasm3.loads(code)
    except Exception as error:  # the two parsers raise many unrelated types
        raise InputError(f"is not valid OpenQASM: {shown(str(error) or 'syntax error', 200)}") from None
    if not space.all_qubits or loaded.num_qubits != space.sites:
        raise InputError(f"has the wrong dimension: got a circuit on {loaded.num_qubits} qubits for {space}")
    loaded.remove_final_measurements()
    circuit = QuantumCircuit(space.sites)
    for instruction in loaded.data:
        operation = instruction.operation
        if operation.name == "barrier":
            continue
        opaque = operation.definition is None and not hasattr(operation, "__array__")
        if not isinstance(operation, Gate) or operation.is_parameterized() or opaque:
            raise InputError(f"must be a circuit of defined gates with fixed angles, got {operation.name!r}")
        circuit.append(operation, [loaded.find_bit(qubit).index for qubit in instruction.qubits])
    return circuit

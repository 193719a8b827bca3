"""Counting what an OpenQASM program declares and expands to, from its text alone. Parsing can be far slower."""

import re
from collections import Counter

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError

MAX_DECLARED_BITS = 10_000  # in all registers together; more would be slow to allocate
GROWTH_PER_CONTROL = 10  # roughly the gates that each gate of a definition becomes once it is controlled
GATE_DEFINITION = re.compile(r"\bgate\s+(\w++)[^{};]*+\{([^{}]*)\}")
_UNINDEXED_NAME = re.compile(r"\b\w++(?!\s*\[)")


def too_many_bits() -> InputError:
    return InputError(f"must declare registers of at most {MAX_DECLARED_BITS:,} bits in all")


def too_many_gates() -> InputError:
    return InputError(f"has more than the limit of {limits.CIRCUIT_GATES:,} gates")


def _number(digits: str) -> int:
    """The value, or one past the limit if it has too many digits to convert."""
    return int(digits) if len(digits) < 20 else MAX_DECLARED_BITS + 1


def declares_too_many_bits(code: str) -> bool:
    """Only sizes that are plain numbers are counted here."""
    sizes = re.findall(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d+)\s*\]", code)
    highest_hardware_qubit = max(map(_number, re.findall(r"\$(\d+)", code)), default=0)
    return sum(map(_number, sizes)) + highest_hardware_qubit > MAX_DECLARED_BITS


def quantum_registers(code: str) -> dict[str, int]:
    """The size of each register that is declared with a plain number, or with a constant that is one."""
    declarations = re.findall(r"\bconst\s+u?int\s*(?:\[\s*\d+\s*\]\s*)?(\w+)\s*=\s*(\d+)\s*;", code)
    constants: dict[str, str] = dict(declarations)
    declared: dict[str, str] = dict(re.findall(r"\bqreg\s+(\w+)\s*\[\s*(\w+)\s*\]", code))
    declared |= {name: size for size, name in re.findall(r"\bqubit\s*\[\s*(\w+)\s*\]\s*(\w+)", code)}
    sizes = {name: constants.get(size, size) for name, size in declared.items()}
    return {name: _number(size) for name, size in sizes.items() if size.isdecimal()}


def expands_past(code: str, limit: int, registers: dict[str, int]) -> bool:
    """Whether a program has more statements than the limit, once its own gates are expanded.

    A statement on one of the whole ``registers`` counts once for each qubit. Loops are not counted.
    """
    lengths: dict[str, int] = {}
    for name, body in GATE_DEFINITION.findall(code):
        lengths[name] = body.count(";") + sum(lengths.get(used, 0) for used in re.findall(r"\w+", body))
        if lengths[name] > limit:
            return True
    main = GATE_DEFINITION.sub("", code)
    if main.count(";") > limit:
        return True
    total = 0
    for statement, count in Counter(main.split(";")[:-1]).items():
        names = _UNINDEXED_NAME.findall(statement)
        length = 1 + sum(lengths.get(name, 0) for name in names)
        width = 1 if "barrier" in names else max((registers.get(name, 1) for name in names), default=1)
        total += count * length * width
        if total > limit:
            return True
    return False

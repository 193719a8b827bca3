"""Reading and narrowing a device's ``Target``."""

import copy
import math
from collections.abc import Collection

from qiskit.transpiler import Target

TWO_QUBIT_GATES = ("cz", "ecr", "cx", "rzz")
_TIMING = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")


def couplers_of(target: Target) -> list[tuple[int, int]]:
    """The coupled pairs, each with its lower qubit first. A simulator that couples all qubits has none."""
    pairs = (pair for name in TWO_QUBIT_GATES if name in target for pair in target[name] if pair)
    return sorted({(min(pair), max(pair)) for pair in pairs})


def instruction_error(target: Target, name: str, qubits: tuple[int, ...] | None) -> float | None:
    """The stated error, or None if there is none."""
    error = getattr(target[name].get(qubits), "error", None) if name in target else None
    return None if error is None or math.isnan(error) else float(error)


def stated_times(target: Target, qubit: int) -> tuple[float, float]:
    """T1 and T2 in seconds. One that is not stated is infinite."""
    properties = target.qubit_properties[qubit] if qubit < len(target.qubit_properties or []) else None
    t1, t2 = (each if (each := getattr(properties, name, None) or math.inf) > 0 else math.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


def copy_without(target: Target, names: Collection[str]) -> Target:
    """A copy without the named instructions."""
    timing = {name: getattr(target, name) for name in _TIMING}
    result = Target(num_qubits=target.num_qubits, qubit_properties=copy.deepcopy(target.qubit_properties), **timing)
    for name in (name for name in target if name not in names):
        operation = target.operation_from_name(name)
        entries = None if isinstance(operation, type) else copy.deepcopy(dict(target[name]))
        result.add_instruction(operation, entries, name=name)
    return result

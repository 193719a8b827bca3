"""Reading and narrowing a device's ``Target``."""

import copy
import math
from collections.abc import Collection

from qiskit.transpiler import InstructionProperties, Target

TWO_QUBIT_GATES = ("cz", "ecr", "cx", "rzz")


def couplers_of(target: Target) -> list[tuple[int, int]]:
    """The coupled pairs, each with its lower qubit first. A simulator that couples all qubits has none."""
    pairs = (pair for name in TWO_QUBIT_GATES if name in target for pair in target[name] if pair)
    return sorted({(min(pair), max(pair)) for pair in pairs})


def number_or_none(value: float | None) -> float | None:
    """A property of a calibration, which marks a missing one with either None or NaN."""
    return None if value is None or math.isnan(value) else float(value)


def instruction_error(target: Target, name: str, qubits: tuple[int, ...] | None) -> float | None:
    """The stated error, or None if there is none."""
    properties = target[name].get(qubits) if name in target else None
    return None if properties is None else number_or_none(properties.error)


def _positive_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and value > 0 else None


def listed_times(target: Target, qubit: int) -> tuple[float | None, float | None]:
    """T1 and T2 in seconds, as the calibration lists them. One that is missing or not positive is None."""
    listed = target.qubit_properties or []
    properties = listed[qubit] if qubit < len(listed) else None
    if properties is None:
        return None, None
    return _positive_or_none(properties.t1), _positive_or_none(properties.t2)


def stated_times(target: Target, qubit: int) -> tuple[float, float]:
    """T1, and T2 capped at 2·T1, in seconds. One that is not listed is infinite."""
    listed_t1, listed_t2 = listed_times(target, qubit)
    t1 = listed_t1 or math.inf
    return t1, min(listed_t2 or math.inf, 2 * t1)


def coherence_time(target: Target, qubit: int) -> float:
    """The T2 of ``stated_times``."""
    return stated_times(target, qubit)[1]


def _copied(properties: InstructionProperties | None) -> InstructionProperties | None:
    """Many times faster than ``copy.deepcopy``."""
    return None if properties is None else InstructionProperties(properties.duration, properties.error)


def copy_without(target: Target, names: Collection[str]) -> Target:
    """A copy without the named instructions."""
    result = Target(
        num_qubits=target.num_qubits,
        qubit_properties=copy.deepcopy(target.qubit_properties),
        dt=target.dt,
        granularity=target.granularity,
        min_length=target.min_length,
        pulse_alignment=target.pulse_alignment,
        acquire_alignment=target.acquire_alignment,
    )
    for name in target:
        if name in names:
            continue
        operation = target.operation_from_name(name)
        entries = None
        if not isinstance(operation, type):
            entries = {qubits: _copied(properties) for qubits, properties in target[name].items()}
        result.add_instruction(operation, entries, name=name)
    return result

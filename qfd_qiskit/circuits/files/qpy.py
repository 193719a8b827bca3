"""Writing and reading QPY.

QPY stores no unit for a delay. Qiskit reads 3 µs back as 3 dt, and a delay whose length is a parameter as an
instruction that cannot be used. So a delay in units of time is stored as a constant expression, which keeps its unit,
and one with a parameter as an instruction named after its unit, such as ``delay_dt``.
"""

import copy
import io
import math
from collections.abc import Iterator

from qiskit import qpy
from qiskit.circuit import CircuitInstruction, Delay, Duration, Instruction, QuantumCircuit
from qiskit.circuit.classical import expr

from qfd_qiskit.circuits.files.comparison import first_change, sample_of
from qfd_qiskit.circuits.files.metadata import as_json
from qfd_qiskit.circuits.rewriting import rewritten
from qfd_qiskit.errors import warn
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error
from qfd_qiskit.experiment.units import SECONDS

_DURATIONS = {"s": Duration.s, "ms": Duration.ms, "us": Duration.us, "ns": Duration.ns, "ps": Duration.ps}
_FREE_DELAYS = {f"delay_{unit}": unit for unit in ("dt", *SECONDS)}


def _alone(instruction: Instruction) -> QuantumCircuit:
    circuit = QuantumCircuit(1)
    circuit.append(instruction, [0])
    return circuit


def _delays(circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
    for instruction in circuit.data:
        if instruction.name == "delay" or instruction.name in _FREE_DELAYS:
            yield instruction
        elif instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from _delays(block)


def _needs_unit(instruction: CircuitInstruction) -> bool:
    if instruction.name != "delay":
        return False
    return bool(instruction.is_parameterized() or instruction.operation.unit in SECONDS)


def _storable(circuit: QuantumCircuit, dt: float | None) -> QuantumCircuit:
    def replacement(instruction: CircuitInstruction, qubits: tuple[int, ...]) -> QuantumCircuit | None:
        if not _needs_unit(instruction):
            return None
        length = instruction.params[0]
        unit = instruction.operation.unit
        if instruction.is_parameterized():
            return _alone(Instruction(f"delay_{unit}", 1, 0, [length]))
        ticks = length * SECONDS[unit] / dt if dt else None
        if ticks is not None and math.isclose(ticks, round(ticks)):
            return _alone(Delay(round(ticks), "dt"))
        return _alone(Delay(expr.lift(_DURATIONS[unit](length))))

    result = rewritten(circuit, replacement) if any(map(_needs_unit, _delays(circuit))) else copy.copy(circuit)
    result.metadata = as_json(circuit.metadata)
    return result


def _restored_delay(instruction: CircuitInstruction) -> Delay | None:
    if instruction.name in _FREE_DELAYS and len(instruction.params) == 1:
        return Delay(instruction.params[0], _FREE_DELAYS[instruction.name])
    if instruction.name != "delay":
        return None
    length = instruction.params[0]
    if isinstance(length, expr.Value):
        return Delay(length.value.value(), length.value.unit())
    return Delay(length, "dt") if instruction.is_parameterized() else None  # as Qiskit wrote it, in its default unit


def with_delays_restored(circuit: QuantumCircuit) -> QuantumCircuit:
    """A circuit that was read from QPY, with its delays as they were before ``qpy_bytes``."""

    def replacement(instruction: CircuitInstruction, qubits: tuple[int, ...]) -> QuantumCircuit | None:
        delay = _restored_delay(instruction)
        return None if delay is None else _alone(delay)

    is_plain = all(_restored_delay(delay) is None for delay in _delays(circuit))
    return circuit if is_plain else rewritten(circuit, replacement)


def has_lost_units(circuit: QuantumCircuit) -> bool:
    """Whether a circuit that was read from QPY had a delay in units of time, as a length in dt is an integer."""
    return any(isinstance(delay.params[0], float) and delay.params[0] for delay in _delays(circuit))


def _dump(circuits: list[QuantumCircuit]) -> bytes:
    buffer = io.BytesIO()
    qpy.dump(circuits, buffer)
    return buffer.getvalue()


def qpy_bytes(*circuits: QuantumCircuit, dt: float | None = None) -> bytes:
    """The circuits, with their metadata as JSON. There is a warning if one is read back changed.

    With the device's ``dt``, a delay that is a whole multiple of it is stored in that unit, which every reader takes.
    """
    with as_input_error("the circuit cannot be saved as QPY"):
        stored = [_storable(circuit, dt) for circuit in circuits]
        samples = list(map(sample_of, stored))
        for sample, read in zip(samples, qpy.load(io.BytesIO(_dump(samples))), strict=True):
            if change := first_change(sample, read):
                warn(f"Qiskit reads the circuit's {change} back changed from QPY")
        return _dump(stored)

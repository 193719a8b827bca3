"""Rewriting a user's circuit as standard gates on its virtual qubits, which prepare the same state from |0…0⟩."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure, Reset
from qiskit.quantum_info import Statevector

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, QfdWarning, format_value
from qfd_qiskit.experiment.circuit_input import gates
from qfd_qiskit.experiment.circuit_input.gates import PlacedOperation

MAX_DECOMPOSED_GATES = 20 * limits.PREPARATION_GATES  # one multi-controlled gate decomposes into many
MAX_ROUTED_QUBITS = 16  # the most qubits that a transpiled circuit may use, as its ancillas are simulated too
WIDE_BASIS = ["x", "y", "z", "h", "s", "sdg", "sx", "rx", "ry", "rz", "u", "cx", "cz", "rzz"]
ANCILLA_TOLERANCE = 1e-8  # the probability left outside |0⟩; the compiler's synthesis may be off by 1e-9 per block


@contextmanager
def as_input_error(context: str) -> Iterator[None]:
    """Convert anything that Qiskit raises into an ``InputError``. A panic in its Rust code is not an ``Exception``."""
    try:
        yield
    except (InputError, QfdWarning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        message = str(getattr(error, "message", error))  # str() of a Qiskit error adds its own quotes
        reason = "its gates are nested too deeply" if isinstance(error, RecursionError) else message
        reason = reason.replace(gates.CUSTOM_GATE_SUFFIX, "") or "syntax error"
        raise InputError(f"{context}: {format_value(reason, 200)}") from None


def too_many_gates_error() -> InputError:
    return InputError(f"has a circuit of more than the limit of {limits.PREPARATION_GATES:,} gates")


def virtual_qubits(circuit: QuantumCircuit) -> int:
    """The width of the circuit before transpilation, or its own width if it was not transpiled."""
    try:
        return len(circuit.layout.initial_index_layout(filter_ancillas=True))
    except (AttributeError, TypeError):  # no layout, or an imported one that does not mark its ancillas
        return int(circuit.num_qubits)


def _final_virtual_qubits(circuit: QuantumCircuit) -> list[int]:
    """For each qubit of the circuit, the virtual qubit that ends on it. Ancillas are numbered last."""
    if (layout := circuit.layout) is None:
        return list(range(circuit.num_qubits))
    ends = layout.initial_index_layout()
    if layout.final_layout is not None:
        ends = [layout.final_layout[circuit.qubits[start]] for start in ends]
    return [*map(int, np.argsort(ends)), *range(len(ends), circuit.num_qubits)]


def _without_measurements(operations: list[PlacedOperation]) -> list[PlacedOperation]:
    measured: set[int] = set()
    for operation, qubits in operations:
        if isinstance(operation, Measure):
            measured.update(qubits)
        elif measured.intersection(qubits) and not isinstance(operation, Reset):
            early = measured.intersection(qubits)
            raise InputError(
                f"has a circuit that measures qubit {min(early)} before a gate on it; "
                "a measurement is possible only at the end"
            )
    return [placed for placed in operations if not isinstance(placed.operation, Measure)]


def _without_resets(operations: list[PlacedOperation], active: list[int]) -> list[PlacedOperation]:
    """Drop resets. Each must act on a qubit in |0⟩: at the start, or after routing has moved the qubit."""
    kept: list[PlacedOperation] = []
    used: set[int] = set()
    state = Statevector.from_int(0, (2,) * len(active))
    applied = 0
    for operation, qubits in operations:
        if not isinstance(operation, Reset):
            kept.append(PlacedOperation(operation, qubits))
            used.update(qubits)
        elif qubits[0] in used:
            state = state.evolve(gates.circuit_of(kept[applied:], active))
            applied = len(kept)
            if state.probabilities([active.index(qubits[0])])[1] > gates.AMPLITUDE_TOLERANCE**2:
                raise InputError(
                    f"has a circuit that resets or initializes qubit {qubits[0]} after gates have changed it; "
                    "that is possible only at the start"
                )
    return kept


def _wide_circuit(operations: list[PlacedOperation], width: int) -> QuantumCircuit:
    """The gates in a basis that any backend takes. No state is computed, so no ancilla can be checked."""
    kept = []
    used: set[int] = set()
    for placed in operations:
        if not isinstance(placed.operation, Reset):
            kept.append(placed)
            used.update(placed.qubits)
        elif placed.qubits[0] in used:
            raise InputError(f"has a circuit that resets qubit {placed.qubits[0]} after a gate on it")
    if max(used, default=0) >= width:
        raise InputError(f"has a circuit, transpiled from {width} qubits, that uses others too; give the original")
    return transpile(gates.circuit_of(kept, range(width)), basis_gates=WIDE_BASIS, optimization_level=0)


def standard_circuit(circuit: QuantumCircuit, is_wide: bool = False) -> QuantumCircuit:
    """The circuit's own gates if they can be kept, or else a new preparation of the same state."""
    free = (parameter for instruction in circuit.data for parameter in gates.free_parameters(instruction.operation))
    gates.require_bound_parameters(free)
    operations = list(islice(gates.decompose_circuit(circuit, _final_virtual_qubits(circuit)), MAX_DECOMPOSED_GATES))
    if len(operations) == MAX_DECOMPOSED_GATES:
        raise too_many_gates_error()
    operations = _without_measurements(operations)
    width = virtual_qubits(circuit)
    if is_wide:
        return _wide_circuit(operations, width)
    acted_on = (qubit for placed in operations if not isinstance(placed.operation, Reset) for qubit in placed.qubits)
    active = sorted({*range(width), *acted_on})
    if len(active) > MAX_ROUTED_QUBITS:
        raise InputError(f"has a circuit that acts on {len(active)} qubits, past the limit of {MAX_ROUTED_QUBITS}")
    kept = gates.circuit_of(_without_resets(operations, active), active)
    if len(active) == width and "unitary" not in kept.count_ops():
        return kept
    state = Statevector(kept).data
    if np.linalg.norm(state[2**width :]) ** 2 > ANCILLA_TOLERANCE:
        raise InputError(f"has a circuit, transpiled from {width} qubits, that leaves its ancillas outside |0⟩")
    return gates.circuit_of(gates.state_preparation_gates(state[: 2**width], tuple(range(width))), range(width))

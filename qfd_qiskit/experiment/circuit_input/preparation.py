"""A user's circuit as standard gates that prepare the same state from |0…0⟩, on its virtual qubits."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Reset
from qiskit.quantum_info import Statevector

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, QfdWarning, shown
from qfd_qiskit.experiment.circuit_input import gates
from qfd_qiskit.experiment.circuit_input.gates import Placed

UNFOLDED_GATES = 20 * limits.PREPARATION_GATES  # one multi-controlled gate unfolds into many
ROUTED_QUBITS = 16  # the most that a transpiled circuit may act on, as its state is worked out with its ancillas
LEFT_ON_ANCILLAS = 1e-8  # a probability; the compiler's synthesis may round each block by 1e-9


@contextmanager
def failing_as(fault: str) -> Iterator[None]:
    """Turn whatever Qiskit raises into an input error. A panic of its Rust code is not an ``Exception``."""
    try:
        yield
    except (InputError, QfdWarning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        message = str(getattr(error, "message", error))  # Qiskit's own text of an error is quoted already
        reason = "its gates are nested too deeply" if isinstance(error, RecursionError) else message
        raise InputError(f"{fault}: {shown(reason.replace(gates.OWN, '') or 'syntax error', 200)}") from None


def too_long() -> InputError:
    return InputError(f"has a circuit of more than the limit of {limits.PREPARATION_GATES:,} gates")


def virtual_qubits(circuit: QuantumCircuit) -> int:
    """The width of the circuit from which this one was transpiled; its own, if it was not."""
    try:
        return len(circuit.layout.initial_index_layout(filter_ancillas=True))
    except (AttributeError, TypeError):  # no layout, or an imported one that does not tell ancillas apart
        return int(circuit.num_qubits)


def _final_owners(circuit: QuantumCircuit) -> list[int]:
    """For each qubit of the circuit, the virtual qubit that ends on it. Ancillas are numbered last."""
    if (layout := circuit.layout) is None:
        return list(range(circuit.num_qubits))
    ends = layout.initial_index_layout()
    if layout.final_layout is not None:
        ends = [layout.final_layout[circuit.qubits[start]] for start in ends]
    return [*map(int, np.argsort(ends)), *range(len(ends), circuit.num_qubits)]


def _without_measurements(operations: list[Placed]) -> list[Placed]:
    measured: set[int] = set()
    for operation, qubits in operations:
        if isinstance(operation, Measure):
            measured.update(qubits)
        elif (early := measured.intersection(qubits)) and not isinstance(operation, Reset):
            raise InputError(
                f"has a circuit that measures qubit {min(early)} before a gate on it; "
                "a measurement is possible only at the end"
            )
    return [each for each in operations if not isinstance(each.operation, Measure)]


def _without_resets(operations: list[Placed], active: list[int]) -> list[Placed]:
    """A reset must find its qubit in |0⟩: at the start, or after routing has moved the qubit."""
    kept: list[Placed] = []
    used: set[int] = set()
    state, applied = Statevector.from_int(0, (2,) * len(active)), 0
    for operation, qubits in operations:
        if not isinstance(operation, Reset):
            kept.append(Placed(operation, qubits))
            used.update(qubits)
        elif qubits[0] in used:
            state, applied = state.evolve(gates.circuit_of(kept[applied:], active)), len(kept)
            if state.probabilities([active.index(qubits[0])])[1] > gates.EXACT**2:
                raise InputError(
                    f"has a circuit that resets or initializes qubit {qubits[0]} after gates have changed it; "
                    "that is possible only at the start"
                )
    return kept


def standard_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit's own gates where they can be kept, and else a new preparation of the state that they make."""
    gates.refuse_unbound(each for step in circuit.data for each in gates.free_parameters(step.operation))
    operations = list(islice(gates.unfolded(circuit, _final_owners(circuit)), UNFOLDED_GATES))
    if len(operations) == UNFOLDED_GATES:
        raise too_long()
    operations, width = _without_measurements(operations), virtual_qubits(circuit)
    acted_on = (qubit for each in operations if not isinstance(each.operation, Reset) for qubit in each.qubits)
    if len(active := sorted({*range(width), *acted_on})) > ROUTED_QUBITS:
        raise InputError(f"has a circuit that acts on {len(active)} qubits, past the limit of {ROUTED_QUBITS}")
    kept = gates.circuit_of(_without_resets(operations, active), active)
    if len(active) == width and "unitary" not in kept.count_ops():
        return kept
    state = Statevector(kept).data
    if np.linalg.norm(state[2**width :]) ** 2 > LEFT_ON_ANCILLAS:
        raise InputError(f"has a circuit, transpiled from {width} qubits, that leaves its ancillas outside |0⟩")
    return gates.circuit_of(gates.preparing(state[: 2**width], tuple(range(width))), range(width))

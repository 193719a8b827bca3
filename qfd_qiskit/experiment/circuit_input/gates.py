"""Any operation of a circuit as Qiskit's standard gates, by what it does and never by its name.

Qiskit's simulators, compiler and exporters go by name, so nothing else may reach them. The meaning kept is that of
``Statevector``: an operation's matrix if it has one, and else its definition. Global phases are dropped.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, ControlFlowOp, Delay, Gate, Measure, Reset
from qiskit.circuit.library import (
    DiagonalGate,
    Initialize,
    StatePreparation,
    UCRYGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, Statevector
from scipy.sparse import SparseEfficiencyWarning

from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.physics.space import qubits_for

OWN = "__own"  # ends the name of a gate that a program defines, so that Qiskit takes it for none of its own
EXACT = 1e-10  # the most by which an amplitude may change in rewriting; Qiskit's synthesis can be off by 1e-5
TYPED = 1e-6  # how far from unitary a matrix may be, from the rounding of its entries
SYNTHESISED_QUBITS = 4  # a wider matrix takes thousands of gates, where the state that it makes takes tens
SYNTHESISED_GATES = 1_000  # the same bound, for the definition of an operation that also has a matrix

_STANDARD = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and 0 < gate.num_qubits <= 3
}


class Placed(NamedTuple):
    operation: Any
    qubits: tuple[int, ...]


def circuit_of(gates: Iterable[Placed], qubits: Sequence[int]) -> QuantumCircuit:
    """The gates on a register whose i-th qubit stands for ``qubits[i]``."""
    circuit, index = QuantumCircuit(len(qubits)), {qubit: at for at, qubit in enumerate(qubits)}
    for operation, places in gates:
        circuit.append(operation, [index[place] for place in places])
    return circuit


def alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two states or two unitaries are equal up to a phase."""
    return bool(np.abs(first * np.exp(1j * np.angle(np.vdot(first, second))) - second).max() < EXACT)


def refuse_unbound(parameters: Iterable[Any]) -> None:
    if names := sorted({parameter.name for parameter in parameters}):
        listed = ", ".join(shown(name, 40) for name in names[:20]) + (", ..." if len(names) > 20 else "")
        raise InputError(f"has a circuit with no value for the parameter{'s' * (len(names) > 1)} {listed}")


def free_parameters(operation: Any) -> list[Any]:
    values = (value for value in getattr(operation, "params", ()) if not isinstance(value, QuantumCircuit))
    return [parameter for value in values for parameter in getattr(value, "parameters", ())]


def unfolded(circuit: QuantumCircuit, qubits: Sequence[int]) -> Iterator[Placed]:
    """Standard gates, resets and measurements, and a ``UnitaryGate`` for what has no short exact circuit."""
    for instruction in circuit.data:
        places = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        yield from _unfolded(instruction.operation, places)


def _unfolded(operation: Any, qubits: tuple[int, ...]) -> Iterable[Placed]:
    name = operation.name.removesuffix(OWN)
    if isinstance(operation, ControlFlowOp):
        raise InputError(f"must be a circuit without control flow, got {shown(name)}")
    if isinstance(operation, Barrier | Delay) or not qubits:
        return []
    if isinstance(operation, Measure | Reset):
        return [Placed(operation, qubits)]
    refuse_unbound(free_parameters(operation))
    standard = _standard_namesake(operation, name)
    if standard is not None and operation.base_class is standard.base_class:
        return [Placed(standard, qubits)]
    if isinstance(operation, Initialize):
        resets = [Placed(Reset(), (qubit,)) for qubit in qubits]
        return resets + preparing(Statevector(operation).data, qubits, operation.definition.data[-1].operation)
    gates = _by_meaning(operation, name, qubits)
    if standard is None:
        return gates
    # Exporters write gates such as ecr out by their definition. A device or a noise model should see them whole.
    head = list(islice(gates := iter(gates), SYNTHESISED_GATES))
    if len(head) < SYNTHESISED_GATES and _make(head, qubits, standard.to_matrix()):
        return [Placed(standard, qubits)]
    return chain(head, gates)


def _standard_namesake(operation: Any, name: str) -> Gate | None:
    """Qiskit's gate with this operation's name, size and angles, if there is one. It has no label."""
    known = _STANDARD.get(name)
    if known is None or (known.num_qubits, len(known.params)) != (operation.num_qubits, len(operation.params)):
        return None
    try:
        angles = [float(angle) for angle in operation.params]
    except (TypeError, ValueError):
        return None
    if not np.isfinite(angles).all():
        raise InputError(f"must be a circuit with finite angles, got {shown(angles)} for {shown(name)}")
    return known.base_class(*angles)


def _make(gates: list[Placed], qubits: tuple[int, ...], matrix: np.ndarray) -> bool:
    unitary = all(isinstance(gate.operation, Gate) for gate in gates)
    return unitary and alike(Operator(circuit_of(gates, qubits)).data, matrix)


def _by_meaning(operation: Any, name: str, qubits: tuple[int, ...]) -> Iterable[Placed]:
    matrix = None
    if hasattr(operation, "to_matrix") and not operation.name.endswith(OWN):
        # The error says that there is no matrix. The warning is about how Qiskit exponentiates an evolution gate.
        with suppress(QiskitError), warnings.catch_warnings(action="ignore", category=SparseEfficiencyWarning):
            matrix = np.asarray(operation.to_matrix(), dtype=complex)
    if matrix is not None:
        return _from_matrix(operation, _unitary(matrix, name), qubits)
    if getattr(operation, "definition", None) is None:
        raise InputError(f"must be a circuit of gates with a matrix or a definition, got {shown(name)}")
    return unfolded(operation.definition, qubits)


def _unitary(matrix: np.ndarray, name: str) -> np.ndarray:
    if not np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < TYPED:
        raise InputError(f"must be a circuit of unitary gates, and the matrix of {shown(name)} is not unitary")
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _from_matrix(operation: Any, matrix: np.ndarray, qubits: tuple[int, ...]) -> list[Placed]:
    """The operation's own circuit if that is exact, which a product formula is not; or else a synthesised one."""
    whole = UnitaryGate(matrix, check_input=False)
    sources = [] if isinstance(operation, UnitaryGate) else [operation]
    for source in sources + [whole] * (len(qubits) <= SYNTHESISED_QUBITS):
        with suppress(QiskitError, ValueError):  # the next way is tried
            circuit = source.to_circuit() if isinstance(source, Clifford) else getattr(source, "definition", None)
            gates = [] if circuit is None else list(islice(unfolded(circuit, qubits), SYNTHESISED_GATES))
            if _make(gates, qubits, matrix):
                return gates
    return [Placed(whole, qubits)]


def preparing(vector: np.ndarray, qubits: tuple[int, ...], gate: Gate | None = None) -> list[Placed]:
    """Standard gates that take |0…0⟩ to a vector: those of ``gate`` or of Qiskit's synthesis, if they are exact."""
    vector = vector / np.linalg.norm(vector)
    with suppress(QiskitError, ValueError):  # Qiskit's synthesis fails on some states with tiny amplitudes
        gates = list(_unfolded(gate or StatePreparation(vector), qubits))
        if alike(Statevector(circuit_of(gates, qubits)).data, vector):
            return gates
    return list(unfolded(_multiplexed(vector), qubits))


def _multiplexed(vector: np.ndarray) -> QuantumCircuit:
    """Sizes by multiplexed rotations, from the highest qubit down, and then phases. Longer, but always exact."""
    circuit = QuantumCircuit(width := qubits_for(len(vector)))
    for qubit in reversed(range(width)):
        zero, one = np.linalg.norm(vector.reshape(-1, 2, 2**qubit), axis=2).T
        circuit.append(UCRYGate((2 * np.arctan2(one, zero)).tolist()), range(qubit, width))
    circuit.append(DiagonalGate(np.exp(1j * np.angle(vector)).tolist()), range(width))
    return circuit

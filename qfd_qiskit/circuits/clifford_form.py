"""Recognising the Clifford circuit that native gates spell, and finding its tableau."""

import stim

from qfd_qiskit.circuits.clifford import CliffordPrefix, clifford_gates, quarter_turns
from qfd_qiskit.circuits.compensation.accumulation import number
from qfd_qiskit.circuits.timeline import Operation


def first_non_clifford(operations: list[Operation]) -> Operation | None:
    return next((each for each in operations if clifford_gates(each.name, each.qubits, each.params) is None), None)


def _pauli_of(prefix: CliffordPrefix, name: str, on: list[int]) -> stim.PauliString:
    """A rotation's axis, carried back to the start of the circuit."""
    axis = prefix.inverse.x_output(on[0]) if name == "rx" else prefix.inverse.z_output(on[0])
    return axis * prefix.inverse.z_output(on[1]) if name == "rzz" else axis


def as_clifford(operations: list[Operation], qubits: list[int]) -> list[Operation] | Operation:
    """Clifford operations that prepare the same state, or else the first operation that prevents it.

    A transpiler may write a Clifford circuit with other angles that cancel. Two rotations are merged if their axes are
    the same at the start of the circuit, and commute with those between. One that leaves |0…0⟩ as it is has no effect.
    """
    if first_non_clifford(operations) is None:
        return operations
    index = {qubit: at for at, qubit in enumerate(qubits)}
    prefix = CliffordPrefix(len(qubits))
    result = []
    pending: list[tuple[stim.PauliString, float, Operation]] = []
    for each in operations:
        if clifford_gates(each.name, each.qubits, each.params) is None:
            if (
                each.name not in ("rz", "rx", "rzz")
                or (angle := number(each.params[0])) is None
                or len(pending) > 4 * len(qubits)
            ):
                return pending[0][2] if pending and each.name in ("rz", "rx", "rzz") else each
            axis = _pauli_of(prefix, each.name, [index[qubit] for qubit in each.qubits])
            commuting = pending[::-1][
                : next((at for at, entry in enumerate(pending[::-1]) if not entry[0].commutes(axis)), None)
            ]
            if len(commuting) == len(pending) and not axis.pauli_indices("XY"):
                continue
            for at, (other, earlier, _) in enumerate(commuting, 1):
                if other in (axis, -axis):
                    angle += earlier if other == axis else -earlier
                    del pending[-at]
                    break
            if quarter_turns(angle) is None:
                pending.append((axis, angle, each))
                continue
            each = each._replace(params=[angle])
        result.append(each)
        for name, on, power in clifford_gates(each.name, each.qubits, each.params) or []:
            prefix.apply(name, tuple(map(index.__getitem__, on)), power)
    return pending[0][2] if pending else result


def tableau_of(operations: list[Operation], qubits: list[int]) -> stim.Tableau:
    """A Clifford circuit's tableau. Its Z outputs generate the stabilizers of the state that it prepares."""
    index = {qubit: at for at, qubit in enumerate(qubits)}
    prefix = CliffordPrefix(len(qubits))
    for each in operations:
        for name, on, power in clifford_gates(each.name, each.qubits, each.params) or []:
            prefix.apply(name, tuple(map(index.__getitem__, on)), power)
    return prefix.inverse.inverse()

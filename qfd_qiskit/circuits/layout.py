"""Marking a circuit as laid out on a device's physical qubits."""

from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Layout, TranspileLayout


def with_layout(circuit: QuantumCircuit, qubits: list[int], moves: dict[int, int] | None = None) -> QuantumCircuit:
    """Record that the circuit's wires are physical qubits, with logical qubit k on ``qubits[k]``.

    Qiskit then writes them as $0, $1, … in OpenQASM 3. If swaps move the states of some physical qubits, ``moves``
    gives the physical qubit on which each of them ends.
    """
    others = sorted(set(range(circuit.num_qubits)) - set(qubits))
    registers = [QuantumRegister(len(qubits), "q")]
    if others:
        registers.append(QuantumRegister(len(others), "ancilla"))
    virtual = [qubit for register in registers for qubit in register]
    layout = Layout(dict(zip(virtual, qubits + others, strict=True)))
    for register in registers:
        layout.add_register(register)
    indices = {qubit: index for index, qubit in enumerate(virtual)}
    final = None
    if moves:
        final = Layout({wire: moves.get(index, index) for index, wire in enumerate(circuit.qubits)})
    circuit._layout = TranspileLayout(layout, indices, final, len(qubits), list(circuit.qubits))
    return circuit

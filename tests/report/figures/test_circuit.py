"""The diagram of a circuit."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qfd_qiskit.report.figures.circuit import COLUMNS, MAX_QUBITS, circuit_figure, gate_label, place_gates


def test_gates_keep_their_order_and_never_overlap():
    circuit = QuantumCircuit(3)
    circuit.u(1, 2, 3, 0)
    circuit.cz(0, 2)
    circuit.x(1)
    circuit.x(2)
    gates, is_whole = place_gates(circuit, [0, 1, 2], 10)
    assert ([gate.column for gate in gates], is_whole) == ([0, 2, 3, 3], True)


def test_a_branch_comes_after_the_measurement_that_it_tests():
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    assert [gate.column for gate in place_gates(circuit, [0, 1], 10)[0]] == [0, 1]


def test_labels_give_angles_and_durations():
    circuit = QuantumCircuit(1)
    circuit.rz(-3 * np.pi / 4, 0)
    circuit.rz(Parameter("$a"), 0)
    circuit.rz(np.pi + Parameter("b"), 0)
    circuit.u(0.0123, 0, np.pi, 0)
    circuit.delay(17, 0)
    labels = [gate_label(each, 4e-9) for each in circuit.data]
    assert labels == ["rz\n-3π/4", "rz\n\\$a", "rz\nf(b)", "u\n0.01, 0.00, π", "delay\n68 ns"]


def test_a_large_circuit_is_drawn_as_a_stated_excerpt():
    circuit = QuantumCircuit(40)
    for _ in range(100):
        circuit.sx(range(40))
    figure = circuit_figure("A circuit.", circuit, {qubit: f"q{qubit}" for qubit in range(40)})
    assert f"{MAX_QUBITS} of its 40 qubits and the first {COLUMNS} columns" in figure.get_label()
    assert len(figure.axes[0].texts) == MAX_QUBITS * (COLUMNS + 1)

"""Small devices, and the operator that a circuit laid out on one applies."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator

from qfd_qiskit.circuits.user.baseline import prepare
from qfd_qiskit.circuits.user.reading import read_circuit


@cache
def line(qubits=5, gates=("cz",)):
    """A chain. A CX or ECR gate has one direction only."""
    pairs = [[qubit, qubit + 1] for qubit in range(qubits - 1)]
    if "cz" in gates:
        pairs += [pair[::-1] for pair in pairs]
    return GenericBackendV2(qubits, [*gates, "rz", "sx", "x", "id"], coupling_map=pairs, control_flow=True, seed=1)


def baseline_of(source, device=None, layout=None, seed=1, **options):
    return prepare(read_circuit(source)[0], device or line(), layout, seed, **options).circuit


def own_gate(name, body):
    gate = Gate(name, body.num_qubits, list(body.parameters))
    gate.definition = body
    return gate


def gates_only(circuit):
    """Without measurements, delays and classical bits, and with the layout."""
    result = QuantumCircuit(circuit.qubits, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        if instruction.name not in ("measure", "delay", "barrier"):
            result.append(instruction)
    result._layout = circuit.layout
    return result


def assert_same_operator(given, laid_out, tolerance=1e-7):
    """Including the global phase, with both layouts undone, and with the same values for the parameters."""
    assert list(laid_out.parameters) == list(given.parameters)
    values = np.linspace(0.3, 2.9, given.num_parameters)
    expected, found = (Operator.from_circuit(gates_only(c.assign_parameters(values))).data for c in (given, laid_out))
    np.testing.assert_allclose(found, np.kron(np.eye(len(found) // len(expected)), expected), atol=tolerance)


def measured_qubits(circuit):
    """The qubit that is measured into each classical bit."""
    measurements = (instruction for instruction in circuit.data if instruction.name == "measure")
    return {circuit.find_bit(m.clbits[0]).index: circuit.find_bit(m.qubits[0]).index for m in measurements}

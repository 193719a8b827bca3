"""Light cones, against the change of exact expectation values."""

import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector

from qfd_qiskit.checks.light_cones import light_cones
from qfd_qiskit.checks.pauli import Checks
from qfd_qiskit.checks.support import Support, mask_of


def cones_of(circuit, labels):
    """The labels have qubit 0 first."""
    reach = light_cones(circuit, Support.of_paulis(Checks.parse(labels), range(circuit.num_qubits)))
    return mask_of(reach, [parameter.name for parameter in circuit.parameters], len(labels)).toarray()


@pytest.mark.parametrize("seed", range(15))
def test_no_parameter_outside_a_cone_changes_its_check(seed):
    random = np.random.default_rng(seed)
    circuit = QuantumCircuit(5)
    for angle in ParameterVector("t", 9):
        first, second = map(int, random.permutation(5)[:2])
        getattr(circuit, random.choice(["h", "s", "sx", "t"]))(second)
        name = random.choice(["rx", "ry", "rz", "rzz", "rxx", "cry", "cp"])
        getattr(circuit, name)(angle, *([first] if len(name) == 2 and name[0] == "r" else [first, second]))
        if random.random() < 0.3:
            getattr(circuit, random.choice(["cx", "cz", "swap", "ecr"]))(second, first)
    labels = ["".join(random.choice(list("IXYZ"), 5, p=[0.7, 0.1, 0.1, 0.1])) for _ in range(12)]

    def expectations(values):
        state = Statevector(circuit.assign_parameters(values))
        return np.array([state.expectation_value(Pauli(label[::-1])).real for label in labels])

    values = random.uniform(0, 6, 9)
    changed = np.array([np.abs(expectations(values + step) - expectations(values)) > 1e-9 for step in np.eye(9)]).T
    mask = cones_of(circuit, labels)
    assert not (changed & ~mask).any()
    assert not mask.all()


def test_a_layer_of_commuting_gates_widens_a_cone_by_one_gate():
    circuit = QuantumCircuit(12)
    couplings = ParameterVector("a", 11)
    fields = ParameterVector("b", 12)
    circuit.h(range(12))
    for qubit in range(11):
        circuit.rzz(couplings[qubit], qubit, qubit + 1)
    for qubit in range(12):
        circuit.rx(fields[qubit], qubit)
    zz, x = cones_of(circuit, ["IIIIIZZIIIII", "IIIIIXIIIIII"])
    assert np.flatnonzero(zz).tolist() == [4, 5, 6, 11 + 5, 11 + 6]
    assert np.flatnonzero(x).tolist() == [4, 5]


def test_a_cone_follows_a_measured_bit_through_control_flow_and_ends_at_a_reset():
    angles = ParameterVector("t", 3)
    circuit = QuantumCircuit(2, 1)
    circuit.ry(angles[0], 0)
    circuit.measure(0, 0)
    circuit.ry(angles[1], 1)
    circuit.reset(1)
    with circuit.if_test((circuit.clbits[0], True)):
        circuit.ry(angles[2], 1)
    assert cones_of(circuit, ["IZ"]).tolist() == [[True, False, True]]

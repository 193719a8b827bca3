"""First-order errors in Clifford circuits, against state vectors."""

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector, state_fidelity

from qfd_qiskit.circuits.clifford import CliffordPrefix, clifford_gates

GATES = [("sx", (), 1), ("x", (), 1), ("rz", (-np.pi / 2,), 1), ("rx", (1.5708,), 1), ("rzz", (np.pi / 2,), 2)]
GATES += [(name, (), 2) for name in ("cz", "cx", "ecr")]


@pytest.mark.parametrize(("name", "params", "width"), GATES)
def test_each_gate_has_qiskits_matrix(name, params, width):
    circuit, prefix = QuantumCircuit(width), CliffordPrefix(width)
    getattr(circuit, name)(*params, *range(width))
    for gate in clifford_gates(name, tuple(range(width)), params):
        prefix.apply(*gate)
    assert prefix.inverse.inverse() == stim.Tableau.from_unitary_matrix(Operator(circuit).data, endian="little")


@pytest.mark.parametrize("seed", range(6))
def test_small_errors_give_the_exact_infidelity(seed):
    random, prefix = np.random.default_rng(seed), CliffordPrefix(3)
    ideal, noisy = QuantumCircuit(3), QuantumCircuit(3)
    for name, params, width in (GATES[at] for at in random.integers(len(GATES), size=60)):
        on, angle, axis = (
            tuple(random.permutation(3)[:width].tolist()),
            random.normal(0, 1e-3),
            "XZ"[random.integers(2) or width - 1],
        )
        for circuit in (ideal, noisy):
            getattr(circuit, name)(*params, *on)
        for gate in clifford_gates(name, on, params):
            prefix.apply(*gate)
        getattr(noisy, "r" + axis.lower() * width)(angle, *on)
        prefix.add_error(axis, on, angle)
    assert 1 - prefix.fidelity() == pytest.approx(1 - state_fidelity(Statevector(ideal), Statevector(noisy)), rel=0.02)

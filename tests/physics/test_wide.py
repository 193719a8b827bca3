"""Pauli algebra, against Qiskit's and against matrices."""

from itertools import combinations

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_clifford
from support.wide import as_qiskit, from_qiskit, random_operator

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.circuit_input import qasm
from qfd_qiskit.experiment.wide import states
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.wide.paulis import PauliSum
from qfd_qiskit.physics.wide.spectrum import estimated_norm, extremes


@pytest.mark.parametrize("seed", range(4))
def test_products_and_commutators_are_qiskits(seed):
    generator = np.random.default_rng(seed)
    first, second = (random_operator(generator, 4, 12) for _ in range(2))
    assert as_qiskit(from_qiskit(first) @ from_qiskit(second), 4).equiv(first @ second)
    assert as_qiskit(from_qiskit(first).commutator(from_qiskit(second)), 4).equiv(first @ second - second @ first)


@pytest.mark.parametrize("letters", ["Z", "XZ", "XYZ"])
@pytest.mark.parametrize("seed", range(3))
def test_the_extreme_energies_are_the_eigenvalues(letters, seed):
    operator = random_operator(np.random.default_rng(seed), 7, 15, letters)
    levels = np.linalg.eigvalsh(operator.to_matrix())
    assert extremes(from_qiskit(operator)) == pytest.approx((levels[0], levels[-1], True, True))
    assert estimated_norm(from_qiskit(operator)) == pytest.approx(np.abs(levels).max(), rel=0.28)


def couplings(pairs, qubits, letters="ZZ"):
    return from_qiskit(SparsePauliOp.from_sparse_list([(letters, pair, 1) for pair in pairs], qubits))


def test_a_long_odd_ring_is_solved_exactly():
    assert extremes(couplings([(site, (site + 1) % 151) for site in range(151)], 151)) == (-149, 151, True, True)


def test_a_costly_spectrum_gets_bounds_that_say_so():
    assert extremes(couplings(combinations(range(30), 2), 30)) == (-435, 435, False, True)
    assert extremes(couplings([(site, site + 1) for site in range(29)], 30, "XY")) == (-29, 29, False, False)


@pytest.mark.parametrize("kind", ["stabilizer", "product"])
@pytest.mark.parametrize("seed", range(3))
def test_the_errors_of_a_target_give_each_checks_curvature(kind, seed):
    """⟨H_k Π H_l⟩, with Π the projector on the failure of a check."""
    generator = np.random.default_rng(seed)
    circuit = random_clifford(4, seed).to_circuit()
    if kind == "product":
        circuit.clear()
        for qubit in range(4):
            circuit.u(*generator.uniform(0, 3, 3), qubit)
    target = states.target(qasm.program(circuit), Space((2,) * 4, is_wide=True))
    controls = [random_operator(generator, 4, 5) for _ in range(4)]
    errors = target.errors(list(map(from_qiskit, controls)))
    moved = np.array([control.to_matrix() @ Statevector(circuit).data for control in controls]).T
    amplitudes = errors.amplitudes.toarray()
    for qubit, failures in enumerate(errors.failures.toarray()):
        unitary = Operator(circuit).data
        projector = unitary @ np.diag(np.arange(16) >> qubit & 1) @ unitary.conj().T
        assert amplitudes.conj().T @ (failures[:, None] * amplitudes) == pytest.approx(
            moved.conj().T @ projector @ moved
        )


def test_a_product_of_too_many_terms_is_refused():
    large = couplings(combinations(range(60), 2), 60)
    with pytest.raises(InputError, match="products of Pauli strings"):
        large @ large
    assert not (0 * large).any()
    assert not PauliSum().any()

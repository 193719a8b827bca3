"""The product formula that splits a hold into a mixer and interactions."""

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

from qfd_qiskit.circuits.product_formula import layered_formula

ISING = {"IZZ": 0.5, "ZZI": 0.8, "ZIZ": -0.3, "IIZ": 0.4, "IIX": 1, "IXI": 1, "XII": 1}


@pytest.mark.parametrize("terms", [ISING, ISING | {"IXX": 0.6, "YYI": 0.7, "XYZ": 0.2}])
@pytest.mark.parametrize("tolerance", [0.1, 0.002])
def test_the_stated_error_is_that_of_the_circuit_and_within_the_tolerance(terms, tolerance):
    exact = expm(-0.2j * (matrix := SparsePauliOp.from_list(terms.items()).to_matrix()))
    circuit, error, _ = layered_formula(matrix, 0.2, exact, tolerance)
    overlap = Operator(circuit).data.conj().T @ exact
    spread = np.ptp(np.angle(np.linalg.eigvals(overlap / overlap[0, 0])))
    assert 0.49 * spread <= error <= min(spread, tolerance)


def test_a_step_has_one_rzz_per_coupling():
    matrix = SparsePauliOp.from_list(ISING.items()).to_matrix()
    assert layered_formula(matrix, 0.1, expm(-0.1j * matrix), 0.02)[0].count_ops() == {"u": 6, "rzz": 3}

"""Operators written as expressions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qfd_qiskit.experiment import operators
from qfd_qiskit.physics.space import Space

HALF = np.sqrt(0.5)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("0.35 X + 0.2*y", {"X": 0.35, "Y": 0.2}),
        ("X/2", {"X": 0.5}),
        ("1/2 X", {"X": 0.5}),
        ("½σx − sigma_z", {"X": 0.5, "Z": -1}),
        ("pi/4*Z", {"Z": np.pi / 4}),
        ("2π·1e-3X", {"X": 2e-3 * np.pi}),
        ("1.5×10⁻² Y", {"Y": 0.015}),
        ("(X + Z)/√2", {"X": HALF, "Z": HALF}),
        ("-2^2 X", {"X": -4}),
        ("(X + 1j*Y)/2 + (X - i Y)/2", {"X": 1}),
        ("|0⟩⟨1| + |1><0|", {"X": 1}),
        ("Z0 Z1", {"ZZ": 1}),
        ("X0", {"IX": 1}),
        ("Z₁X₀ + 0.5 z⊗y", {"ZX": 1, "ZY": 0.5}),
        ("xi + I", {"XI": 1, "II": 1}),
    ],
)
def test_operators_as_physicists_write_them(text, terms):
    expected = SparsePauliOp.from_list(terms.items())
    assert np.allclose(operators.operator(text, [Space((2,) * expected.num_qubits)]).constant, expected.to_matrix())


@pytest.mark.slow
@given(st.lists(st.tuples(st.text("IXYZ", min_size=3, max_size=3), st.floats(-9, 9)), min_size=1, max_size=6))
def test_pauli_sums_match_qiskit(terms):
    text = " + ".join(f"{weight!r}*{word}" for word, weight in terms)
    assert np.allclose(operators.operator(text, [Space((2,) * 3)]).constant, SparsePauliOp.from_list(terms).to_matrix())

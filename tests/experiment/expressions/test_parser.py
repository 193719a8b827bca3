"""Operators as other libraries print them, ladder operators, and implicit products."""

from contextlib import suppress

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qfd_qiskit import InputError, QfdWarning, load_experiment
from qfd_qiskit.experiment import operators, states
from qfd_qiskit.experiment.expressions.parser import ExpectedUnits, number
from qfd_qiskit.experiment.units import Units
from qfd_qiskit.physics.space import Space

QUBIT, PAIR = Space((2,)), Space((2, 2))
SUM = {"ZX": 0.5, "YI": -0.25, "II": 0.1}


def read(value, *spaces):
    return operators.operator(value, list(spaces)).constant


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "value",
    [
        "(0.5 * X(0)) @ Z(1) + -0.25 * Y(1) + 0.1 * I(0)",
        "(\n    0.5 * (X(0) @ Z(1))\n  + -0.25 * Y(1)\n  + (0.1+0j) * I([0, 1])\n)",
        "0.5 * X(0) @ Z(1)\n+ -0.25 * Y(1)\n+ 0.1 * I",
        "0.5*(PauliX(wires=[0]) @ PauliZ(wires=[1])) + -0.25*(PauliY(wires=[1])) + 0.1*(Identity(wires=[0]))",
        "0.5 * qml.X(0) @ qml.PauliZ(wires=1) - np.float64(0.25) * qml.Y(1) + 0.1 * qml.I()",
        "  (-0.25) [Y1]\n+ (0.1) [I0]\n+ (0.5) [X0 Z1]",
        "(0.1+0j) [] +\n0.5 [X0 Z1] +\n-0.25 [Y1]",
        "0.500*X(q(0))*Z(q(1))-0.250*Y(q(1))+0.100*I",
        "((0.5+0j)*cirq.X(cirq.LineQubit(0))*cirq.Z(cirq.LineQubit(1))) - Y(q(1))/4 + I/10",
        "SparsePauliOp(['ZX', 'YI', 'II'],\n              coeffs=[ 0.5 +0.j, -0.25+0.j,\n 1.e-01+0.j])",
        'SparsePauliOp.from_list([("ZX", 0.5), ("YI", -1/4)]) + 0.1*SparsePauliOp("II")',
        "[('ZX', np.complex128(0.5+0j)), ('YI', (-0.25+0j)), ('II', 0.1)]",
        [["ZX", 0.5], ["YI", "-0.25+0j"], ["II", 0.1]],
        "(0.5+0j) X0 Z1\n(-0.25+0j) Y1\n\n0.1 I",
        "0.5 ZX\r\n-0.25 YI\r\n1/10 II",
        "0.5 *\nX0 * Z1 -\n0.25\nY1 + 0.1 II",
        "0.5 X (0) Z (1) - σy(1)/4 + 0.1 I(1)",
        "0.5 X0⊗Z1 - Y[1]/4 + 0.1 X(0)**2",
    ],
)
def test_one_sum_in_every_print_style(value):
    assert np.allclose(read(value, PAIR), SparsePauliOp.from_list(SUM.items()).to_matrix())


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.text("IXYZ", min_size=3, max_size=3), st.complex_numbers(max_magnitude=99)), min_size=1),
)
def test_any_operator_that_qiskit_prints_reads_back(terms):
    given = SparsePauliOp.from_list(terms)
    lines = "\n".join(f"{weight} {label}" for label, weight in given.to_list())
    for value in (str(given), str(given.to_list()), given.to_list(), lines, given.to_sparse_list()):
        jumps = load_experiment("ghz", {"jumps": [value], "tau": 1e-4}).plant.jumps
        assert np.allclose(jumps.sum(axis=0), given.to_matrix(), atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_sparse_observable_reads_back_with_its_projectors():
    given = SparseObservable.from_list([("XIZ", 0.5), ("III", -1e-3), ("+01", 1 - 2j), ("r-l", 2), ("IYI", -1)])
    expected = SparsePauliOp.from_sparse_observable(given).to_matrix()
    for value in (str(given), str(given.to_sparse_list()), given.to_sparse_list()):
        assert np.allclose(load_experiment("ghz", {"jumps": [value]}).plant.jumps, [expected])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Z0\nZ1", "new line"),
        ("0.5 [Z0]\n[Z1]", "new line"),
        ("(0.1+0j)\n(0.5+0j) Z0", "new line"),
        ("0.5 Z0\n(0.1+0j)", "new line"),
        ("Z0 0.5", "expected +"),
        ("0.3 X0 0.2 Y1", "expected +"),
        ("(0.5+0j) Z0 (0.25+0j) Z1", "between two operators"),
        ("(0.5+0j)*Z0 (0.25+0j)*Z1", "between two operators"),
        ("X Z", "named already"),
        ("ZZ(1)", "bracket"),
        ("ZZ(0, 1)", "bracket"),
        ("X0(t)", "bracket"),
        ("0.35(2) X0", "brackets"),
        ("1½ X0", "brackets"),
        ("2 3 X0", "expected +"),
        ("1 e-3 X0", "unknown name 'e'"),
        ("√2π X0", "brackets"),
        ("Z01", "Z0 Z1"),
        ("Z^0 Z^1", "X0"),
        ("(X0 + Y0)⊗Z1", "⊗"),
        ("X(2)", "qubit 2"),
        ("[('XZ', [0], 1.0)]", "qubit of its own"),
        ("[('XZ', [1, 1], 1.0)]", "qubit of its own"),
        ("X('a')", "wire"),
        ("1.0 [1^ 0]", "square brackets"),
        ("a + adag", "a0"),
        ("n2", "site 2"),
        ("n0^0.5", "whole number"),
        ("Z0 + 1", "cannot add"),
        ("SparsePauliOp(['XX', 'YY', 'ZZ'], coeffs=[1.+0.j, ..., 1.+0.j])", "to_list"),
        ("SparsePauliOp(['XX', 'YY'], coeffs=[1.+0.j])", "2 labels"),
        ("SparsePauliOp(['XX'], coeffs=[ParameterExpression(1.0*g)], dtype=object)", "numbers as coefficients"),
    ],
)
def test_ambiguous_expressions_are_rejected_with_advice(text, words):
    with pytest.raises(InputError) as rejection:
        operators.operator(text, [PAIR], time_dependent=True)
    assert words in str(rejection.value).partition(": ")[2]


@pytest.mark.parametrize(
    ("text", "expected", "words"),
    [
        ("Z0/2 Z1/2", {"ZZ": 0.25}, "'Z1' is read as a factor"),
        ("X0 cos(0) Y1", {"YX": 1}, "'Y1' is read as a factor"),
        ("(1/2) Z0 (1/2) Z1", {"ZZ": 0.25}, "a factor"),
        ("|00><00| |11><11| + Z0", {"IZ": 1}, "a factor"),
        ("X0 (2)", {"IX": 2}, "a factor"),
        ("2 (1/4) X0", {"IX": 0.5}, "a factor"),
        ("0.5 Z0\ncos(pi) + X1", {"IZ": -0.5, "XI": 1}, "a factor"),
        ("0.5\ncos(pi) Z0", {"IZ": -0.5}, "a factor"),
        ("0.5 Z0\ncos(pi) Z1", {"IZ": 0.5, "ZI": -1}, "a new term"),
        ("X0 Y0", {"IZ": 1j}, "matrix product"),
        ("Z0Z0", {"II": 1}, "matrix product"),
        ("ZI IZ", {"ZZ": 1}, "matrix product"),
        ("√4 pi X0", {"IX": 2 * np.pi}, "outside the root"),
        ("2^-2pi X0", {"IX": np.pi / 4}, "the exponent"),
        ("a0+ a0 + 2 a0†", {"IX": 2}, "the adjoint"),
        ("Iz", {"IZ": 1}, "for a spin"),
        ("Sx0 + S_z1", {"IX": 1, "ZI": 1}, "twice a spin"),
        ("X0 + I*Y0", {"IX": 1, "IY": 1}, "the identity"),
        ("(I/2)*Y0", {"IY": 0.5}, "the identity"),
    ],
)
def test_a_likely_typo_is_accepted_with_one_warning(text, expected, words):
    with pytest.warns(QfdWarning, match=words) as caught:
        assert np.allclose(read(text, PAIR), SparsePauliOp.from_list(expected.items()).to_matrix())
    assert len(caught) == 1


@pytest.mark.parametrize("change", [{"jumps": ["X + I*Y"]}, {"jumps": ["X - (I/2) Y"]}, {"initial": "|0> + I*|1>"}])
def test_a_factor_i_is_rejected_if_the_imaginary_unit_would_give_other_physics(change):
    with pytest.raises(InputError, match="imaginary unit"):
        load_experiment("qubit", change)


def test_letters_are_a_matrix_product_unless_each_can_have_a_qubit():
    assert np.allclose(read("-i X Y", QUBIT), np.diag([1, -1]))
    for text in ("Z Z", "X I"):
        with pytest.raises(InputError, match="or on the next"):
            read(text, PAIR, QUBIT)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "explicit"),
    [
        ("sin (2) X0", "sin(2)*X0"),
        ("0.5 X0 cos(1)", "0.5*cos(1)*X0"),
        ("X0 (1 + cos(1))", "(1 + cos(1))*X0"),
        ("2(X0 + Y0)(X1 - Y1)", "2*(X0 + Y0)*(X1 - Y1)"),
        ("2 pi (1/4) sx0", "pi/2*X0"),
        ("(I - Z0)(I - Z1) X0½", "2*|11><10|"),
        ("Z0*Z0 + X0*Y0", "II + i*Z0"),
        ("|0>|1><0|⊗<1|", "|01><01|"),
    ],
)
def test_unambiguous_implicit_products(text, explicit):
    assert np.allclose(read(text, PAIR), read(explicit, PAIR))


def test_adjacent_kets_and_numbers():
    assert np.allclose(states.state("|0⟩⊗|1⟩ + |1⟩|0⟩", PAIR).vectors[:, 0], np.sqrt([0, 0.5, 0.5, 0]))
    assert number("2(1 + I)") == 2 + 2j
    with pytest.raises(InputError, match="ambiguous"):
        number("1½")


A0, A1 = qutip.tensor(qutip.qeye(4), qutip.destroy(3)), qutip.tensor(qutip.destroy(4), qutip.qeye(3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("adag0a1 + a0 a1†", A0.dag() * A1 + A0 * A1.dag()),
        ("a†0 a†_0 a_0 a(0)", A0.dag() ** 2 * A0**2),
        ("a1†²a1² + a0.dag()*a0", A1.dag() ** 2 * A1**2 + A0.dag() * A0),
        ("n1*(n1 - 1)/2 + N0", A1.dag() ** 2 * A1**2 / 2 + A0.dag() * A0),
        ("(i a0 + a1)^†", -1j * A0.dag() + A1.dag()),
    ],
)
def test_ladder_operators_match_qutip(text, expected):
    assert np.allclose(read(text, Space((3, 4))), expected.full())


def test_a_single_site_needs_no_index_even_with_a_bath():
    assert np.allclose(read("a†a†aa", Space((3,))), np.diag([0, 0, 2]))
    expected = qutip.tensor(qutip.sigmax(), qutip.num(3))
    assert np.allclose(read("n X1", Space((3, 2)), Space((3,))), expected.full())


PIECES = [*"XZIian†@⊗[](),'+-*/^\n 01t", "X0", "X(0)", "MHz", "ns", "pi", "sqrt(", "|0>", "<1|", "[('X',", "1e300"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore::qfd_qiskit.QfdWarning")
@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_text_gives_an_operator_or_an_input_error(text):
    with suppress(InputError):
        assert np.isfinite(operators.operator(text, [QUBIT], True, ExpectedUnits(Units(1e-9), -1)).constant).all()

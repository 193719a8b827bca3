"""Tables of Pauli terms, and numbers at the ends of lines."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qfd_qiskit import InputError, QfdWarning
from qfd_qiskit.experiment import operators
from qfd_qiskit.physics.space import Space

pytestmark = pytest.mark.filterwarnings("error")

TERMS = {"IZZ": 0.5, "ZXI": -0.3}


def assert_reads(text, terms, is_energy=True):
    matrix = operators.operator(text, [Space((2, 2, 2))], offsets=is_energy).constant
    assert np.allclose(matrix, SparsePauliOp.from_list(terms.items()).to_matrix())


@pytest.mark.parametrize("is_energy", [True, False])
@pytest.mark.parametrize(
    "text",
    [
        "IZZ +0.5\nZXI -0.3",
        "\n  ZXI\t−3e-1\r\n\r\n  IZZ\t.5\n",
        "IZZ,0.5\nZXI,-0.3",
        "'IZZ': (0.5+0j),\n'ZXI': (-0.3-0j),",
        "Z0 Z1 +0.5\nX1*Z2 -0.3\nIII 0",
    ],
)
def test_a_table_may_have_its_labels_first(text, is_energy):
    assert_reads(text, TERMS, is_energy)


@pytest.mark.parametrize(
    "text",
    [
        "-2\n0.5 Z0 Z1\n-0.3 X1 Z2",
        "(-2+0j)\n(0.5+0j) IZZ\n(-0.3+0j) ZXI",
        "0.5 IZZ\n(-2+0j)\n-0.3 ZXI",
        "-0.3 ZXI\n-3\n0.5 IZZ\n1",
        "(-2\n0.5 IZZ) - 0.3 ZXI",
        "I -2\nIZZ 0.5\nZXI -0.3",
    ],
)
def test_a_number_alone_on_a_line_is_a_constant_of_an_energy(text):
    assert_reads(text, TERMS | {"III": -2})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("IZZ + 0.5\nZXI - 0.3", "ends the line"),
        ("IZZ +0.5\nZXI -0.3\n-2", "ends the line"),
        ("IZZ +1/2\nZXI -0.3", "ends the line"),
        ("-2\nZ0 Z1\n0.5 Z1 Z2", "ends the line"),
        ("IZZ\n0.5\nZXI\n-0.3", "ends the line"),
        ("IZZ\n0.5", "new line"),
        ("2*pi\n0.5 IZZ", "new line"),
        ("IZZ 0.5\n-0.3 ZXI", "every line of a table"),
    ],
)
def test_an_energy_with_two_readings_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        assert_reads(text, TERMS)


def test_a_table_on_one_line_is_a_sum_with_a_warning():
    with pytest.warns(QfdWarning, match="is not its coefficient"):
        assert_reads("IZZ +0.5 ZXI -0.3", {"IZZ": 1, "ZXI": 0.5, "III": -0.3})
    assert_reads("IZZ - 0.3", {"IZZ": 1, "III": -0.3})


def test_a_sum_that_earlier_releases_read_keeps_its_meaning_with_a_warning():
    with pytest.warns(QfdWarning, match="ends a line"):
        assert_reads("IZZ +0.5\nZXI", {"IZZ": 1, "ZXI": 0.5}, is_energy=False)


@pytest.mark.parametrize("is_energy", [True, False])
@pytest.mark.parametrize(
    "text",
    [
        '"IZZ","0.5"\n"ZXI","-0.3"',
        "“IZZ”, “0.5”\n“ZXI”, “−0.3”",
        "IZZ;0.5\nZXI;-0.3",
        "izz ; 0.5 ;\r\n;;\r\nzxi ; -3E-01 ;\r\n",
        "IZZ;0,5\nZXI;-0,3",
        "IZZ\t0,5\nZXI\t-3,0e-1",
        'IZZ,"0,5"\nZXI,"-0,3"',
        "0.5,IZZ\n-0.3,ZXI",
        "0,5;Z0 Z1\n-0,3;X1 Z2",
        "\ufeffsep=;\nPauli string;Coefficient (Ha)\nIZZ;0,5\nZXI;-0,3",
        "Hydrogen at 0.735 A,\n\npauli,coeff\nIZZ,0.5\n# the exchange term\nZXI,-0.3",
        "term\tweight\nIZZ\t0.5\nZXI\t-0.3",
        ",pauli,coeff\n0,IZZ,(0.5+0j)\n1,ZXI,(-0.3+0j)",
        "| term | weight |\n|---|---:|\n| IZZ | 0.5 |\n| ZXI | -0.3 |",
    ],
)
def test_a_table_may_come_from_a_spreadsheet(text, is_energy):
    assert_reads(text, TERMS, is_energy)


def test_one_clear_decimal_comma_settles_the_others():
    assert_reads("IZZ;1,234\nZXI;-0,3", {"IZZ": 1.234, "ZXI": -0.3})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("IZZ;1,234\nZXI;-2", "decimals or thousands"),
        ("IZZ;1.234\nZXI;-0,3", "both '-0,3' and '1.234'"),
        ("IZZ;1.234,5\nZXI;-0,3", "line 'IZZ;1.234,5'"),
        ("IZZ,0,5\nZXI,-0,3", "decimals with a point"),
        ("IZZ,1\nZXI,-0,3", "line 'ZXI,-0,3'"),
        ("IZZ,0.5\nZXI,(0.3)", "one Pauli string and one number"),
        ("IZZ 0,5\nZXI -0,3", "decimals with a point"),
        ("pauli,coeff\nIZZ,0,5\nZXI,-0,3", "decimals with a point"),
        ("IZQ;0.5\nZXI;-0.3", "line 'IZQ;0.5'"),
        ("IZZ;half\nZXI;-0.3", "line 'IZZ;half'"),
        ("IZZ;\nZXI;-0.3", "line 'IZZ;'"),
        ("IZZ;0.5;0.1\nZXI;-0.3;0", "unexpected ';'"),
        ("IZZ;0.5\nterm;weight\nZXI;-0.3", "line 'term;weight'"),
        ("term;strength (MHz)\nIZZ;0.5\nZXI;-0.3", "write it in each line"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        assert_reads(text, TERMS)

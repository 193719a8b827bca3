"""Translating operators as printed by PennyLane, OpenFermion, Cirq and Qiskit into this package's grammar."""

import re
from collections.abc import Sequence

from qfd_qiskit.errors import InputError, format_value

_NAME = r"(?<![^\W\d])(?:(?:qml|qp|pennylane|cirq)\.)?"
_WIRE = r"(?:(?:cirq\.)?(?:q|LineQubit)\([0-9]+\)|q_?[0-9]+|[0-9]+)"
_WIRES = rf"(?:{_WIRE}|\[ *{_WIRE} *\])"
# X(0), qml.PauliX(wires=[0]), X(q(0)), σx(0), X[0], a(1)
_ON_WIRE = re.compile(
    rf"{_NAME}(?:pauli(?=[xyz]))?((?:(?:sigma|σ|s)_?)?[xyz]|adag|a†?|n)[ \t]*"
    rf"(?:\( *(?:wires *= *)?({_WIRES}) *\)|\[({_WIRE})\])",
    re.IGNORECASE,
)
_IDENTITY = re.compile(rf"{_NAME}(?:I|Identity)[ \t]*\( *(?:wires *= *)?({_WIRES}|\[[0-9, ]*\]|) *\)")
_BRACKETED = re.compile(r"\[\s*+((?:[IXYZ][0-9]++\s*+)+)\]", re.IGNORECASE)  # [X0 Y1]
_NUMPY_TYPE = re.compile(r"\b(?:np|numpy)\.(?:float|complex|int)[0-9]+(?=\()")

TERM_LETTERS = r"IXYZ01+\-rl"  # for use inside a regex character class
_PROJECTORS = {"0": "+Z", "1": "-Z", "+": "+X", "-": "-X", "r": "+Y", "l": "-Y"}
_LABEL = r"""['"]-?[IXYZ]+['"]"""
_COEFFICIENT = r"(?:[^(),\[\]]|\([^(),\[\]]*\))++"
_PAIR = rf"[(\[]\s*({_LABEL})\s*,({_COEFFICIENT})[)\]]"
_PAIRS = re.compile(rf"(SparsePauliOp\.from_list\(\s*)?\[\s*(?:{_PAIR}\s*+,?\s*+)+\](?(1)\s*\))")
_SPARSE = re.compile(
    rf"(?:SparsePauliOp|Pauli)\(\s*(?P<labels>{_LABEL}|\[(?:\s*+{_LABEL}\s*+,?)+\s*\])\s*+"
    r"(?:,\s*(?:coeffs\s*=\s*)?\[(?P<coefficients>[^\[\]]*)\]\s*)?\)"
)
_TRIPLE = rf"""\(\s*['"]([{TERM_LETTERS}]*)['"]\s*,\s*\[([0-9,\s]*)\]\s*,({_COEFFICIENT})\)"""  # ('XZ', [0, 1], 0.5)
_TRIPLES = re.compile(rf"\[\s*(?:{_TRIPLE}\s*+,?\s*+)+\]")
_OBSERVABLE = re.compile(r"<SparseObservable with [0-9]+ terms? on [0-9]+ qubits?: ([^<>]*)>")
# The second bracket of (0.5+0j)(Z_1 +_0)
_OBSERVABLE_TERM = re.compile(rf"(?<=\))\(((?:[{TERM_LETTERS}]_[0-9]+\s*+)*)\)")


def sparse_term_text(letters: Sequence[str], qubits: Sequence[object]) -> str:
    """The expression for one term of a sparse list or a SparseObservable, whose letters are Paulis or projectors."""
    if len(letters) != len(qubits) or len(set(map(str, qubits))) < len(qubits):
        raise InputError(
            f"each letter needs a qubit of its own, got {format_value(letters, 20)} on {format_value(qubits, 20)}"
        )
    factors = [
        f"(I{qubit}{_PROJECTORS[letter]}{qubit})/2" if letter in _PROJECTORS else f"{letter}{qubit}"
        for letter, qubit in zip(letters, qubits, strict=True)
    ]
    return "*".join(factors) or "[]"


def _translate_triples(match: re.Match[str]) -> str:
    terms = []
    for letters, qubits, coefficient in re.findall(_TRIPLE, match[0]):
        operator = sparse_term_text(letters, re.findall("[0-9]+", qubits))
        terms.append(f"({' '.join(coefficient.split())})*{operator}")
    return f"({'+'.join(terms)})"


def _translate_observable_term(match: re.Match[str]) -> str:
    factors = match[1].split()  # such as Z_1
    letters = [factor[0] for factor in factors]
    qubits = [factor[2:] for factor in factors]
    return "*" + sparse_term_text(letters, qubits)


def _translate_observable(match: re.Match[str]) -> str:
    return f"({_OBSERVABLE_TERM.sub(_translate_observable_term, match[1])})"


def _sum_text(pairs: list[tuple[str, str]]) -> str:
    terms = (f"({' '.join(coefficient.split())})*{label[1:-1]}" for label, coefficient in pairs)
    return f"({'+'.join(terms)})"


def _translate_sparse_pauli_op(match: re.Match[str]) -> str:
    labels = re.findall(_LABEL, match["labels"])
    given = match["coefficients"]
    if given is None:
        return _sum_text([(label, "1") for label in labels])
    if "..." in given:
        raise InputError("NumPy left coefficients out of this output ('...'); give what to_list() returns")
    coefficients = given.strip().removesuffix(",").split(",")
    if len(coefficients) != len(labels) or not all(re.fullmatch(_COEFFICIENT, text) for text in coefficients):
        raise InputError(
            f"{len(labels)} labels need as many coefficients, with commas between, got {format_value(given, 40)}"
        )
    return _sum_text(list(zip(labels, coefficients, strict=True)))


def _translate_wire(match: re.Match[str]) -> str:
    return f" {match[1]}{re.sub('[^0-9]', '', match[2] or match[3])} "


def _translate_identity(match: re.Match[str]) -> str:
    wires = " ".join(f"I{wire}" for wire in re.findall("[0-9]+", match[1]))
    return f" ({wires}) " if wires else " [] "


def translate_notation(text: str, operators: bool) -> str:
    """Rewrite every supported print style. Wire k becomes site k, and line breaks between terms are kept."""
    text = _NUMPY_TYPE.sub("", text)
    if not operators:
        return text
    text = _TRIPLES.sub(_translate_triples, text)
    text = _OBSERVABLE.sub(_translate_observable, text)
    text = _PAIRS.sub(lambda match: _sum_text(re.findall(_PAIR, match[0])), text)
    text = _SPARSE.sub(_translate_sparse_pauli_op, text)
    if "SparsePauliOp" in text:
        raise InputError("a SparsePauliOp needs labels of I, X, Y and Z and numbers as coefficients, as it prints")
    text = _ON_WIRE.sub(_translate_wire, text)
    text = _IDENTITY.sub(_translate_identity, text)
    if named := re.search(r"""[XYZI]\((?:wires=)?\[?['"]\w*['"]""", text):
        raise InputError(f"a wire must be a qubit's number, got {format_value(named[0], 20)}")
    return _BRACKETED.sub(lambda match: f"({' '.join(match[1].split())})", text)

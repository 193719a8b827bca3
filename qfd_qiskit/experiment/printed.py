"""Operators as PennyLane, OpenFermion, Cirq and Qiskit print them, put into this grammar's own words."""

import re

from qfd_qiskit.errors import InputError, shown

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

_LABEL = r"""['"]-?[IXYZ]+['"]"""
_COEFFICIENT = r"(?:[^(),\[\]]|\([^(),\[\]]*\))++"
_PAIR = rf"[(\[]\s*({_LABEL})\s*,({_COEFFICIENT})[)\]]"
_PAIRS = re.compile(rf"(SparsePauliOp\.from_list\(\s*)?\[\s*(?:{_PAIR}\s*+,?\s*+)+\](?(1)\s*\))")
_SPARSE = re.compile(
    rf"(?:SparsePauliOp|Pauli)\(\s*(?P<labels>{_LABEL}|\[(?:\s*+{_LABEL}\s*+,?)+\s*\])\s*+"
    r"(?:,\s*(?:coeffs\s*=\s*)?\[(?P<coefficients>[^\[\]]*)\]\s*)?\)"
)


def _sum(pairs: list[tuple[str, str]]) -> str:
    terms = (f"({' '.join(coefficient.split())})*{label[1:-1]}" for label, coefficient in pairs)
    return f"({'+'.join(terms)})"


def _sparse(match: re.Match[str]) -> str:
    labels, given = re.findall(_LABEL, match["labels"]), match["coefficients"]
    if given is None:
        return _sum([(label, "1") for label in labels])
    if "..." in given:
        raise InputError("NumPy left coefficients out of this print ('...'); give what to_list() returns")
    coefficients = given.strip().removesuffix(",").split(",")
    if len(coefficients) != len(labels) or not all(re.fullmatch(_COEFFICIENT, each) for each in coefficients):
        raise InputError(f"{len(labels)} labels need as many coefficients, with commas between, got {shown(given, 40)}")
    return _sum(list(zip(labels, coefficients, strict=True)))


def _on_wire(match: re.Match[str]) -> str:
    return f" {match[1]}{re.sub('[^0-9]', '', match[2] or match[3])} "


def _identity(match: re.Match[str]) -> str:
    wires = " ".join(f"I{wire}" for wire in re.findall("[0-9]+", match[1]))
    return f" ({wires}) " if wires else " [] "


def in_own_words(text: str) -> str:
    """The text with every print style rewritten. Wire k becomes site k, and line breaks between terms stay."""
    text = _NUMPY_TYPE.sub("", text)
    text = _PAIRS.sub(lambda match: _sum(re.findall(_PAIR, match[0])), text)
    text = _SPARSE.sub(_sparse, text)
    if "SparsePauliOp" in text:
        raise InputError("a SparsePauliOp needs labels of I, X, Y and Z and numbers as coefficients, as it prints")
    text = _IDENTITY.sub(_identity, _ON_WIRE.sub(_on_wire, text))
    if named := re.search(r"""[XYZI]\((?:wires=)?\[?['"]\w*['"]""", text):
        raise InputError(f"a wire must be a qubit's number, got {shown(named[0], 20)}")
    return _BRACKETED.sub(lambda match: f"({' '.join(match[1].split())})", text)

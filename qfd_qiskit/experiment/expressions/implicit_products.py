"""What it means when two things stand side by side with no sign between them.

What has two readings is refused. What has one, but looks like a slip, is read with a doubt, which becomes a warning.
"""

import re
from dataclasses import dataclass, field

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment.expressions.tokens import BARE_I, END, OPERATOR_KINDS, Token, sign, tokens_of
from qfd_qiskit.experiment.units import RADIANS

TOO_DEEP = f"nesting is past the limit of {limits.NESTING} levels"
_POWERS = (sign("^"), sign("**"))
_NEW_LINE = "a new line may mean a sum or a product; put a + or a * before {}"
_LISTED = re.compile(r"[0.]|\([-+0.i]+\)")  # the shape of a coefficient as a listing prints it: 0.5 or (0.5+0j)
_LOOK_AHEAD = 8  # tokens, which cover (-0.5+0.1j)

# The doubts, each about one token.
I_AS_FACTOR = "I is read as the identity, which changes nothing as a factor; the imaginary unit is i"
_FACTOR = "what starts with {} is read as a factor of what stands before it; write a * to say so, or a + for a sum"
_NEW_TERM = "the line that starts with {} is read as a new term; write a + to say so, or a * for a product"
_SAME_QUBIT = "{} is read as a matrix product on a qubit named already; write a * to say so, or a + for a sum"
_ROOT = "{} is read as outside the root or the exponent; write a * to say so, or brackets to take it in"
_NMR = "{} is read as a Pauli string, with I on another qubit; write it in capitals, or for a spin X0/2, Y0/2 or Z0/2"
_DOUBLED = "the + after {} is read as a sum; the adjoint is a† or adag"
_SPIN = "{} is read as a Pauli matrix, which is twice a spin; write X, Y or Z, or for a spin X/2, Y/2 or Z/2"


@dataclass
class Reading:
    """An expression's tokens with every sign written out, and its doubts, each with the first token that raised it."""

    sites: int  # of the space, or 0 if that is not known
    tokens: list[Token] = field(default_factory=list)
    doubts: dict[str, Token] = field(default_factory=dict)


@dataclass
class _Term:
    """What is known of the product that is being read, within one pair of brackets."""

    reading: Reading
    sign_place: int | None = None  # of the sign before it, unless it is the first in its brackets
    own_line: list[Token] = field(default_factory=list)  # its start, if only a new line parts it from the term before
    operators: int = 0  # factors that are operators, kets or bras
    sites: set[str] = field(default_factory=set)  # that its Paulis act on
    has_coefficient: bool = False  # a number stands before its operators
    ends_in_number: bool = False
    stray: list[Token] = field(default_factory=list)  # the start of a number that follows an operator with no sign
    bare_identity: bool = False
    divided: bool = False  # its last factor is a divisor
    raised: bool = False  # its last factor stands under a √, or is an exponent

    def doubt(self, doubt: str, token: Token) -> None:
        self.reading.doubts.setdefault(doubt, token)

    def close(self) -> None:
        """A line that turns out to hold no operator is no term, but a factor of the line before."""
        if self.own_line and self.sign_place and not self.operators:
            _judge_line_as_factor(self.own_line, self)
            self.reading.tokens[self.sign_place] = sign("*")
        elif self.own_line and not _LISTED.match(_shape(self.own_line)):
            self.doubt(_NEW_TERM, self.own_line[0])


def _starts_value(token: Token) -> bool:
    return token.kind not in ("sign", "end") or token.text in ("(", "√")


def _ends_value(token: Token) -> bool:
    return token.kind not in ("sign", "end", "function") or token.text in (")", "†")


def _shape(tokens: list[Token]) -> str:
    """The tokens with 0 for a whole number, a point for any other, and O for an operator."""
    marks = dict.fromkeys(OPERATOR_KINDS, "O") | {"number": "."}
    return "".join(
        "0" if each.kind == "number" and each.text.isdigit() else marks.get(each.kind, each.meaning) for each in tokens
    )


def _operator_places(tokens: list[Token]) -> set[int]:
    """Where an operator, a ket or a bra stands, or a bracket opens that holds one."""
    places, opened = set[int](), list[int]()
    for place, token in enumerate(tokens):
        if token.kind in OPERATOR_KINDS:
            places |= {place, *opened}
        elif token == sign("("):
            opened.append(place)
            if len(opened) > limits.NESTING:
                raise InputError(TOO_DEEP)
        elif token == sign(")") and opened:
            opened.pop()
    return places


def _sites(token: Token, term: _Term) -> set[str]:
    """On a lone qubit, X Y is plainly a matrix product, so there a letter clashes with itself alone."""
    if token.kind != "string":
        return {token.meaning[1:]} if token.kind == "pauli" else set()
    return {token.meaning} if term.reading.sites == 1 else {str(site) for site in range(len(token.meaning))}


def _judge_line_as_factor(line: list[Token], term: _Term) -> None:
    """A plain number at the start of a line may be a listing's constant, or follow one."""
    if _LISTED.match(_shape(line)):
        raise InputError(_NEW_LINE.format(shown(line[0].text, 20)))
    term.doubt(_FACTOR, line[0])


def _judge_bracket(before: Token, following: list[Token], term: _Term) -> None:
    """ZZ(0, 1) may name qubits, and X(t) a time. In X0 (1) and 2 (1/2) the number can well be a factor."""
    shape, after_operator = _shape(following), term.operators and not term.ends_in_number
    names_qubits = shape.startswith("(0,") or (shape.startswith("(0)") and before.kind == "string")
    if after_operator and (names_qubits or shape.startswith(("(t)", "(job)"))):
        raise InputError("the bracket after an operator is ambiguous; write a + or a *, or name one qubit, as in X(0)")
    is_number = re.match(r"\([-+]?[0.]\)", shape)
    if (after_operator and is_number) or (before.kind == "number" and (is_number or shape.startswith("(0/0)"))):
        term.doubt(_FACTOR, following[0])


def _judge_operator_beside(before: Token, token: Token, term: _Term) -> None:
    """Two strings that fit the space side by side, as the system's do beside a bath, may be meant for a part each."""
    are_strings = before.kind == "string" and (token.kind == "string" or token.text == BARE_I)
    if are_strings and len(before.meaning + token.meaning) <= term.reading.sites:
        raise InputError(
            f"{shown(token.text, 20)} may act on a qubit that its term has named already, or on the next; write one "
            "string, as in XZ, or name the qubits, as in X1 Z0"
        )
    if _sites(token, term) & term.sites:
        term.doubt(_SAME_QUBIT, token)
    elif (before.kind, token.kind) == ("bra", "ket") or (term.operators and term.ends_in_number):
        term.doubt(_FACTOR, token)


def _joint(before: Token, following: list[Token], is_operator: bool, term: _Term) -> str:
    """The sign that is left out between two values."""
    token = following[0]
    name = shown(token.text, 20)
    if token.starts_line and bool(term.operators) != is_operator:
        return "+" if term.operators else "*"
    if token.starts_line and not is_operator:
        _judge_line_as_factor(following, term)
    elif token.starts_line and (before.kind, token.kind) != ("ket", "bra"):
        raise InputError(_NEW_LINE.format(name))
    if token.kind == "number":
        raise InputError(f"expected +, -, * or /, found {name}")
    _judge_bracket(before, following, term)
    if is_operator:
        _judge_operator_beside(before, token, term)
    elif term.divided and token.kind == "unit":  # t/50 ns, pi/2 Mrad/s; the other reading has another dimension
        return "*" if token.meaning in RADIANS else "/"
    elif term.divided:
        raise InputError(f"the division before {name} is ambiguous; add brackets or a *")
    elif term.raised and token.meaning in ("pi", "t", "job") and before != sign(")"):
        term.doubt(_ROOT, token)
    elif term.operators and not term.stray:
        term.stray = following
    return "*"


def _count_factor(token: Token, after: Token, is_operator: bool, term: _Term) -> None:
    term.ends_in_number = not is_operator
    if not is_operator:
        term.has_coefficient |= not term.operators
        return
    if term.stray and term.has_coefficient and _LISTED.match(_shape(term.stray)):
        raise InputError("a number stands between two operators; put a + before it for a sum, or a * for a product")
    if term.stray:
        term.doubt(_FACTOR, term.stray[0])
    if token.kind == "string" and after in _POWERS:
        raise InputError(f"a raised number on {shown(token.text, 20)} is ambiguous; write X0 for a qubit, or X*X")
    if re.match("S_?[xyzXYZ]", token.text):
        term.doubt(_SPIN, token)
    elif re.fullmatch("I_?[xyz]", token.text):
        term.doubt(_NMR, token)
    term.operators += 1
    term.sites |= _sites(token, term)
    term.stray = []
    _count_identity(token.text == BARE_I, token, term)


def _count_identity(is_bare: bool, token: Token, term: _Term) -> None:
    term.bare_identity |= is_bare
    if term.bare_identity and term.operators > 1:
        term.doubt(I_AS_FACTOR, token)


def _tensor_product(before: Token, after: Token, term: _Term) -> Token:
    if not {before.kind, after.kind} <= {"pauli", "ladder"}:
        raise InputError("⊗ joins only Pauli letters or kets, as in X⊗Z; otherwise name the sites, as in (X1 + Y1)*Z0")
    if _sites(after, term) & term.sites:
        raise InputError(f"⊗ joins different qubits, but {shown(after.text, 20)} acts on one that is named already")
    return sign("*")


def explicit(text: str, operators: bool, sites: int = 0) -> Reading:
    """How a text is read on a space of that many sites. Two texts with the same tokens and no doubts mean the same."""
    tokens, reading = [END, *tokens_of(text, operators), END], Reading(sites)
    places, terms = _operator_places(tokens), [_Term(reading)]

    def add_sign(token: Token, binary: bool, own_line: list[Token]) -> None:
        if binary and token.text in ("+", "-", ","):
            terms[-1].close()
            terms[-1] = _Term(reading, len(reading.tokens), own_line)
        elif token.text in ("*", "/", "@"):
            terms[-1].divided, terms[-1].raised = token.text == "/", False
        elif token in _POWERS:
            terms[-1].raised = True
        reading.tokens.append(token)

    for place, token in enumerate(tokens[1:-1], 1):
        before, after = tokens[place - 1], tokens[place + 1]
        if _starts_value(token):
            if _ends_value(before):
                following = tokens[place : place + _LOOK_AHEAD]
                add_sign(sign(_joint(before, following, place in places, terms[-1])), True, following)
            if before not in _POWERS:  # an exponent is part of its factor
                _count_factor(token, after, place in places, terms[-1])
            terms[-1].raised |= token == sign("√")
            terms += [_Term(reading)] * (token == sign("("))
            reading.tokens.append(token)
        elif token.text == "⊗":
            add_sign(_tensor_product(before, after, terms[-1]), True, [])
        else:
            if token.text == ")" and len(terms) > 1:
                (inner := terms.pop()).close()
                _count_identity(inner.bare_identity and not inner.sign_place, token, terms[-1])  # (I/2)*Y
            if token.text == "+" and before.kind == "ladder" and after == before and tokens[place + 2] != sign("†"):
                terms[-1].doubt(_DOUBLED, before)
            add_sign(token, _ends_value(before), [])
    terms[-1].close()
    reading.tokens.append(END)
    return reading

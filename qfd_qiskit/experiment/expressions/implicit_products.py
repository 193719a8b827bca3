"""Resolving juxtaposition: two values side by side with no operator between them.

An ambiguous expression is rejected. One that has a single interpretation, but looks like a typo, is accepted with a
warning. Here a *sign* is any punctuation token, such as +, * or a bracket.
"""

import re
from dataclasses import dataclass, field

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.expressions.pauli_table import ONE_LINE_TABLE_WARNING, resembles_table
from qfd_qiskit.experiment.expressions.tokens import BARE_I, END, OPERATOR_KINDS, Token, sign, tokenise
from qfd_qiskit.experiment.units import RADIANS

NESTING_MESSAGE = f"nesting is past the limit of {limits.NESTING} levels"
_POWERS = (sign("^"), sign("**"))
_NEW_LINE_MESSAGE = "a new line may mean a sum or a product; put a + or a * before {}"
_NUMBER_ENDS_LINE_MESSAGE = (
    "the number that ends the line before {} may be a constant, a factor of the next line, or the coefficient of what "
    'precedes it; join the lines with a + or a *, or write each line as "0.5 ZZI", or each line as "ZZI +0.5"'
)
_PRINTED_COEFFICIENT = re.compile(r"[0.]|\([-+0.i]+\)")  # the pattern of a printed coefficient: 0.5 or (0.5+0j)
_PRINTED_CONSTANT = re.compile(rf"[-+]?(?:{_PRINTED_COEFFICIENT.pattern})(?:U(?:/U)?)?")  # -2, or 5 MHz
_LOOK_AHEAD = 8  # tokens; enough for (-0.5+0.1j)

# Warning templates. Each refers to one token.
IDENTITY_FACTOR_WARNING = "I is read as the identity, which changes nothing as a factor; the imaginary unit is i"
_FACTOR_WARNING = (
    "the part that starts with {} is read as a factor of what precedes it; write a * to say so, or a + for a sum"
)
_NEW_TERM_WARNING = "the line that starts with {} is read as a new term; write a + to say so, or a * for a product"
_NUMBER_ENDS_LINE_WARNING = (
    "the number that ends a line is read as a factor of {} on the next; write a * to say so, or put each coefficient "
    "before its operator"
)
_SAME_QUBIT_WARNING = "{} is read as a matrix product on a qubit named already; write a * to say so, or a + for a sum"
_ROOT_WARNING = "{} is read as outside the root or the exponent; write a * to say so, or brackets to include it"
_NMR_WARNING = (
    "{} is read as a Pauli string, with I on another qubit; write it in capitals, or for a spin X0/2, Y0/2 or Z0/2"
)
_ADJOINT_WARNING = "the + after {} is read as a sum; the adjoint is a† or adag"
_SPIN_WARNING = "{} is read as a Pauli matrix, which is twice a spin; write X, Y or Z, or for a spin X/2, Y/2 or Z/2"


@dataclass
class Interpretation:
    """An expression's tokens with every sign explicit, and its warnings, each with the first token that caused it."""

    sites: int  # of the space, or 0 if that is not known
    offsets: bool = False  # a number alone is a term, and so a line break after one is ambiguous
    tokens: list[Token] = field(default_factory=list)
    warnings: dict[str, Token] = field(default_factory=dict)


@dataclass
class _Term:
    """The state of the product being scanned, within one pair of brackets."""

    interpretation: Interpretation
    sign_index: int | None = None  # the index of the preceding sign, unless the term is first in its brackets
    line_start: list[Token] = field(default_factory=list)  # its first tokens, if only a line break precedes it
    follows_coefficient: bool = False  # the preceding term has a number before its operators
    shares_line: bool = False  # with the operators of the preceding term
    start: int = 0  # the index of its first token
    operators: int = 0  # factors that are operators, kets or bras
    sites: set[str] = field(default_factory=set)  # that its Paulis act on
    has_coefficient: bool = False  # a number precedes its operators
    ends_in_number: bool = False
    trailing_number: list[Token] = field(default_factory=list)  # the start of a number juxtaposed after an operator
    bare_identity: bool = False
    after_division: bool = False  # its last factor is a divisor
    after_root_or_power: bool = False  # its last factor is under a √, or is an exponent

    def add_warning(self, message: str, token: Token) -> None:
        self.interpretation.warnings.setdefault(message, token)

    @property
    def is_constant(self) -> bool:
        """Whether the term so far is a plain number that can be a multiple of the identity."""
        pattern = _pattern(self.interpretation.tokens[self.start :]).replace("*U", "U").replace("*i", "i")
        return self.interpretation.offsets and bool(_PRINTED_CONSTANT.fullmatch(pattern))

    def close(self) -> None:
        """Finish the term. A line that turns out to contain no operator is a constant, or else a factor of the last."""
        if self.line_start and self.follows_coefficient and self.is_constant:
            return
        if self.line_start and self.sign_index and not self.operators:
            _check_line_as_factor(self.line_start, self)
            self.interpretation.tokens[self.sign_index] = sign("*")
        elif self.line_start and not _PRINTED_COEFFICIENT.match(_pattern(self.line_start)):
            self.add_warning(_NEW_TERM_WARNING, self.line_start[0])


def _starts_value(token: Token) -> bool:
    return token.kind not in ("sign", "end") or token.text in ("(", "√")


def _ends_value(token: Token) -> bool:
    return token.kind not in ("sign", "end", "function") or token.text in (")", "†")


def _pattern(tokens: list[Token]) -> str:
    """The tokens as text: 0 for an integer, a point for another number, O for an operator and U for a unit."""
    marks = dict.fromkeys(OPERATOR_KINDS, "O") | {"number": ".", "unit": "U"}
    return "".join(
        "0" if token.kind == "number" and token.text.isdigit() else marks.get(token.kind, token.canonical)
        for token in tokens
    )


def _operator_positions(tokens: list[Token]) -> set[int]:
    """The positions of operators, kets and bras, and of the opening brackets that contain one."""
    positions: set[int] = set()
    opened: list[int] = []
    for position, token in enumerate(tokens):
        if token.kind in OPERATOR_KINDS:
            positions |= {position, *opened}
        elif token == sign("("):
            opened.append(position)
            if len(opened) > limits.NESTING:
                raise InputError(NESTING_MESSAGE)
        elif token == sign(")") and opened:
            opened.pop()
    return positions


def _sites(token: Token, term: _Term) -> set[str]:
    """The sites that a Pauli acts on. On a single qubit X Y is clearly a product, so only equal letters conflict."""
    if token.kind == "pauli":
        return {token.canonical[1:]}
    if token.kind != "string":
        return set()
    if term.interpretation.sites == 1:
        return {token.canonical}
    return {str(site) for site in range(len(token.canonical))}


def _check_line_as_factor(line: list[Token], term: _Term) -> None:
    """Reject a number at the start of a line, which could be the constant term of a printed sum or follow one."""
    if _PRINTED_COEFFICIENT.match(_pattern(line)):
        raise InputError(_NEW_LINE_MESSAGE.format(format_value(line[0].text, 20)))
    term.add_warning(_FACTOR_WARNING, line[0])


def _check_number_before_line(token: Token, term: _Term) -> None:
    """Reject or warn of a number that ends a line and would multiply the operator that starts the next."""
    if term.interpretation.offsets:
        raise InputError(_NUMBER_ENDS_LINE_MESSAGE.format(format_value(token.text, 20)))
    if term.shares_line and not term.follows_coefficient:
        term.add_warning(_NUMBER_ENDS_LINE_WARNING, token)


def _check_bracket(before: Token, following: list[Token], term: _Term) -> None:
    """ZZ(0, 1) could name qubits, and X(t) a time, so both are rejected. X0 (1) and 2 (1/2) only get a warning."""
    pattern = _pattern(following)
    after_operator = term.operators and not term.ends_in_number
    names_qubits = pattern.startswith("(0,") or (pattern.startswith("(0)") and before.kind == "string")
    if after_operator and (names_qubits or pattern.startswith(("(t)", "(job)"))):
        raise InputError("the bracket after an operator is ambiguous; write a + or a *, or name one qubit, as in X(0)")
    is_number = re.match(r"\([-+]?[0.]\)", pattern)
    if (after_operator and is_number) or (before.kind == "number" and (is_number or pattern.startswith("(0/0)"))):
        term.add_warning(_FACTOR_WARNING, following[0])


def _check_adjacent_operator(before: Token, token: Token, term: _Term) -> None:
    """Reject two Pauli strings that fit the space side by side, as they could be meant for different qubits."""
    are_strings = before.kind == "string" and (token.kind == "string" or token.text == BARE_I)
    if are_strings and len(before.canonical + token.canonical) <= term.interpretation.sites:
        raise InputError(
            f"{format_value(token.text, 20)} may act on a qubit that its term has named already, "
            "or on the next; write one "
            "string, as in XZ, or name the qubits, as in X1 Z0"
        )
    if _sites(token, term) & term.sites:
        term.add_warning(_SAME_QUBIT_WARNING, token)
    elif (before.kind, token.kind) == ("bra", "ket") or (term.operators and term.ends_in_number):
        term.add_warning(_FACTOR_WARNING, token)


def _implicit_sign(before: Token, following: list[Token], is_operator: bool, term: _Term) -> str:
    """The sign implied between two juxtaposed values."""
    token = following[0]
    name = format_value(token.text, 20)
    if token.starts_line and is_operator and not term.operators:
        _check_number_before_line(token, term)
        return "*"
    if token.starts_line and not is_operator:
        is_coefficient = _PRINTED_COEFFICIENT.match(_pattern(following))
        if term.operators or (is_coefficient and term.is_constant):
            return "+"
        _check_line_as_factor(following, term)
    elif token.starts_line and (before.kind, token.kind) != ("ket", "bra"):
        raise InputError(_NEW_LINE_MESSAGE.format(name))
    if token.kind == "number":
        message = f"expected +, -, * or /, found {name}"
        if term.operators:
            message += "; a coefficient goes before its operator, or after it in every line of a table"
        raise InputError(message)
    _check_bracket(before, following, term)
    if is_operator:
        _check_adjacent_operator(before, token, term)
    elif term.after_division and token.kind == "unit":  # t/50 ns, pi/2 Mrad/s; the other choice has the wrong dimension
        return "*" if token.canonical in RADIANS else "/"
    elif term.after_division:
        raise InputError(f"the division before {name} is ambiguous; add brackets or a *")
    elif term.after_root_or_power and token.canonical in ("pi", "t", "job") and before != sign(")"):
        term.add_warning(_ROOT_WARNING, token)
    elif term.operators and not term.trailing_number:
        term.trailing_number = following
    return "*"


def _record_factor(token: Token, after: Token, is_operator: bool, term: _Term) -> None:
    term.ends_in_number = not is_operator
    if not is_operator:
        if not term.operators:
            term.has_coefficient = True
        return
    if term.trailing_number and term.has_coefficient and _PRINTED_COEFFICIENT.match(_pattern(term.trailing_number)):
        raise InputError("a number stands between two operators; put a + before it for a sum, or a * for a product")
    if term.trailing_number:
        term.add_warning(_FACTOR_WARNING, term.trailing_number[0])
    if token.kind == "string" and after in _POWERS:
        raise InputError(f"a superscript on {format_value(token.text, 20)} is ambiguous; write X0 for a qubit, or X*X")
    if re.match("S_?[xyzXYZ]", token.text):
        term.add_warning(_SPIN_WARNING, token)
    elif re.fullmatch("I_?[xyz]", token.text):
        term.add_warning(_NMR_WARNING, token)
    term.operators += 1
    term.sites |= _sites(token, term)
    term.trailing_number = []
    _record_identity(token.text == BARE_I, token, term)


def _record_identity(is_bare: bool, token: Token, term: _Term) -> None:
    term.bare_identity |= is_bare
    if term.bare_identity and term.operators > 1:
        term.add_warning(IDENTITY_FACTOR_WARNING, token)


def _tensor_product(before: Token, after: Token, term: _Term) -> Token:
    if not {before.kind, after.kind} <= {"pauli", "ladder"}:
        raise InputError("⊗ joins only Pauli letters or kets, as in X⊗Z; otherwise name the sites, as in (X1 + Y1)*Z0")
    if _sites(after, term) & term.sites:
        raise InputError(
            f"⊗ joins different qubits, but {format_value(after.text, 20)} acts on one that is named already"
        )
    return sign("*")


def insert_implicit_signs(text: str, operators: bool, sites: int = 0, offsets: bool = False) -> Interpretation:
    """Tokenise an expression for a space with this many sites, and make every sign explicit.

    Two expressions with the same resulting tokens and no warnings have the same meaning.
    """
    tokens = [END, *tokenise(text, operators), END]
    interpretation = Interpretation(sites, offsets)
    if offsets and resembles_table(text):
        interpretation.warnings[ONE_LINE_TABLE_WARNING] = tokens[1]
    positions = _operator_positions(tokens)
    terms = [_Term(interpretation)]

    def add_sign(token: Token, binary: bool, line_start: list[Token]) -> None:
        if binary and token.text in ("+", "-", ","):
            last = terms[-1]
            last.close()
            index = len(interpretation.tokens)
            shares_line = bool(last.operators) and not token.starts_line
            terms[-1] = _Term(
                interpretation,
                sign_index=index,
                line_start=line_start,
                follows_coefficient=last.has_coefficient,
                shares_line=shares_line,
                start=index + 1,
            )
        elif token.text in ("*", "/", "@"):
            terms[-1].after_division = token.text == "/"
            terms[-1].after_root_or_power = False
        elif token in _POWERS:
            terms[-1].after_root_or_power = True
        interpretation.tokens.append(token)

    for position, token in enumerate(tokens[1:-1], 1):
        before = tokens[position - 1]
        after = tokens[position + 1]
        if _starts_value(token):
            is_operator = position in positions
            if _ends_value(before):
                following = tokens[position : position + _LOOK_AHEAD]
                implied = _implicit_sign(before, following, is_operator, terms[-1])
                add_sign(sign(implied), True, following)
            if before not in _POWERS:  # an exponent is part of its factor
                _record_factor(token, after, is_operator, terms[-1])
            if token == sign("√"):
                terms[-1].after_root_or_power = True
            elif token == sign("("):
                terms.append(_Term(interpretation, start=len(interpretation.tokens) + 1))
            interpretation.tokens.append(token)
        elif token.text == "⊗":
            add_sign(_tensor_product(before, after, terms[-1]), True, [])
        else:
            if token.text == ")" and len(terms) > 1:
                inner = terms.pop()
                inner.close()
                _record_identity(inner.bare_identity and not inner.sign_index, token, terms[-1])  # (I/2)*Y
            if token.text == "+" and before.kind == "ladder" and after == before and tokens[position + 2] != sign("†"):
                terms[-1].add_warning(_ADJOINT_WARNING, before)
            add_sign(token, _ends_value(before), [])
    terms[-1].close()
    interpretation.tokens.append(END)
    return interpretation

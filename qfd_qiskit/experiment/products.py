"""What it means when two things stand side by side with no sign between them. What has two readings is refused."""

from dataclasses import dataclass, field

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment.tokens import END, OPERATOR_KINDS, Token, sign, tokens_of

TOO_DEEP = f"nesting is past the limit of {limits.NESTING} levels"
_POWERS = (sign("^"), sign("**"))
_EVERY_SITE = "all"
_NEW_LINE = "a new line may mean a sum or a product; put a + or a * before {}"


@dataclass
class _Term:
    """What is known of the product that is being read, within one pair of brackets."""

    lone_qubit: bool  # the space has one site
    operators: int = 0  # factors that are operators, kets or bras
    sites: set[str] = field(default_factory=set)  # that its Paulis act on
    ends_in_number: bool = False
    stray_number: bool = False  # one stands after an operator, with no sign
    bare_identity: bool = False
    divided: bool = False  # its last factor is a divisor
    rooted: bool = False  # its last factor stands under a √
    own_line: Token | None = None  # its first token, if only a new line parts it from the term before

    def close(self) -> None:
        if self.own_line and not self.operators:
            raise InputError(_NEW_LINE.format(shown(self.own_line.text, 20)))


def _starts_value(token: Token) -> bool:
    return token.kind not in ("sign", "end") or token.text in ("(", "√")


def _ends_value(token: Token) -> bool:
    return token.kind not in ("sign", "end", "function") or token.text in (")", "†")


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
    """On a lone qubit, X Y can only be a matrix product, so there a letter clashes with itself alone."""
    if token.kind == "string":
        return {token.meaning if term.lone_qubit else _EVERY_SITE}
    return {token.meaning[1:]} if token.kind == "pauli" else set()


def _refuse_label_in_brackets(before: Token, following: list[Token], term: _Term) -> None:
    """X0 (1) may name a qubit, X(t) a time, 1.5(2) an error, and 1½ a sum."""
    shape = "".join("0" if each.kind == "number" else each.meaning for each in following)
    if before.kind == "number" and shape.startswith(("(0)", "(0/0)")):
        raise InputError(f"a number in brackets after {shown(before.text, 20)} is ambiguous; write a * or one number")
    if term.operators and not term.ends_in_number and shape.startswith(("(0)", "(-0)", "(0,", "(t)", "(job)")):
        raise InputError("the bracket after an operator is ambiguous; write a + or a *, or name one qubit, as in X(0)")


def _refuse_operator_beside(before: Token, token: Token, term: _Term) -> None:
    sites, name = _sites(token, term), shown(token.text, 20)
    if sites and term.sites and (sites & term.sites or _EVERY_SITE in sites | term.sites):
        raise InputError(
            f"{name} acts on a qubit that its term has named already; write a + for a sum, a * for a matrix "
            "product, or different qubits, as in Z0 Z1"
        )
    if (before.kind, token.kind) == ("bra", "ket") or (term.operators and term.ends_in_number):
        raise InputError(f"expected +, - or * before {name}, which may start a new term")


def _joint(before: Token, following: list[Token], is_operator: bool, term: _Term) -> str:
    """The sign that is left out between two values."""
    token = following[0]
    name = shown(token.text, 20)
    if token.starts_line and bool(term.operators) != is_operator:
        return "+" if term.operators else "*"
    if token.starts_line:
        raise InputError(_NEW_LINE.format(name))
    if token.kind == "number":
        raise InputError(f"expected +, -, * or /, found {name}")
    _refuse_label_in_brackets(before, following, term)
    if is_operator:
        _refuse_operator_beside(before, token, term)
    elif term.divided and token.kind == "unit":  # t/50 ns; the other reading would have another dimension
        return "/"
    elif term.divided or (term.rooted and token.meaning in ("pi", "t", "job")):
        raise InputError(
            f"the {'division' if term.divided else 'root'} before {name} is ambiguous; add brackets or a *"
        )
    elif term.operators:
        term.stray_number = True
    return "*"


def _count_factor(token: Token, after: Token, is_operator: bool, term: _Term) -> None:
    term.ends_in_number = not is_operator
    if not is_operator:
        return
    if term.stray_number:
        raise InputError("a number stands between two operators; put a + before it for a sum, or a * for a product")
    term.operators += 1
    term.sites |= _sites(token, term)
    term.bare_identity |= token.kind == "identity" and token.text == "I"
    if term.bare_identity and term.operators > 1:
        raise InputError("I times an operator is ambiguous; write i for the imaginary unit, and leave the identity out")
    if token.kind == "string" and after in _POWERS:
        raise InputError(f"a raised number on {shown(token.text, 20)} is ambiguous; name a qubit as in X0")


def _tensor_product(before: Token, after: Token, term: _Term) -> Token:
    if not {before.kind, after.kind} <= {"pauli", "ladder"}:
        raise InputError("⊗ joins only Pauli letters or kets, as in X⊗Z; otherwise name the sites, as in (X1 + Y1)*Z0")
    _refuse_operator_beside(before, after, term)
    return sign("*")


def explicit(text: str, operators: bool, lone_qubit: bool = False) -> list[Token]:
    """An expression's tokens with every sign written out. Two texts with the same tokens mean the same."""
    tokens, result, terms = [END, *tokens_of(text, operators), END], list[Token](), [_Term(lone_qubit)]
    places = _operator_places(tokens)

    def add_sign(token: Token, binary: bool, own_line: Token | None = None) -> None:
        result.append(token)
        if binary and token.text in ("+", "-", ","):
            terms[-1].close()
            terms[-1] = _Term(lone_qubit, own_line=own_line)
        elif token.text in ("*", "/", "@"):
            terms[-1].divided, terms[-1].rooted = token.text == "/", False

    for place, token in enumerate(tokens[1:-1], 1):
        before, after = tokens[place - 1], tokens[place + 1]
        if _starts_value(token):
            if _ends_value(before):
                add_sign(sign(_joint(before, tokens[place : place + 5], place in places, terms[-1])), True, token)
            if before not in _POWERS:  # an exponent is part of its factor
                _count_factor(token, after, place in places, terms[-1])
            terms[-1].rooted |= token == sign("√")
            terms += [_Term(lone_qubit)] * (token == sign("("))
            result.append(token)
        elif token.text == "⊗":
            add_sign(_tensor_product(before, after, terms[-1]), True)
        else:
            if token.text == ")" and len(terms) > 1:
                terms.pop().close()
            add_sign(token, _ends_value(before))
    terms[-1].close()
    return [*result, END]

"""A recursive-descent parser for numbers, operators and kets. Nothing in an expression is ever executed."""

import re

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.experiment import symbols
from qfd_qiskit.experiment.algebra import Linear, Value, add, divide, multiply, scalar
from qfd_qiskit.experiment.text import plain
from qfd_qiskit.physics.coefficient import FUNCTIONS, Coefficient, apply
from qfd_qiskit.physics.space import Space, tensor

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | \|(?P<ket>[^|<>]{1,40})>
    | <(?P<bra>[^|<>]{1,40})\|
    | (?P<name>π|[^\W\dπ][^\Wπ]*)
    | (?P<sign>\*\*|[-+*/^(),√])
    )""",
    re.VERBOSE,
)
_NUMBERS: dict[str, complex] = {"pi": np.pi, "π": np.pi, "j": 1j, "i": 1j}
_CLOCKS = ("t", "job")
_COMMA = "a comma is out of place; write decimals with a point, and no thousands separator"


def _tokens(text: str) -> list[tuple[str, str]]:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"{len(text):,} characters are past the limit of {limits.EXPRESSION_CHARACTERS:,}")
    text = re.sub(r"(?<=[^\W\d])\s*⊗\s*(?=[^\W\d])", "", plain(text))
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match or not match.lastgroup:
            raise InputError(
                f"unexpected {shown(text[position:].lstrip()[0])}; an expression holds only numbers, "
                "operators, kets and known functions"
            )
        tokens.append((match.lastgroup, match[match.lastgroup]))
        position = match.end()
    return [*tokens, ("end", "")]


class _Parser:
    """sum = product {± product};  product = signed {[* /] signed};  signed = {±} atom [^ signed]."""

    def __init__(self, text: str, spaces: list[Space], clocks: bool) -> None:
        self.tokens = _tokens(text)[::-1]
        self.spaces = spaces
        self.clocks = clocks
        self.depth = 0
        self.walks = 0

    def take(self, *signs: str) -> str | None:
        kind, text = self.tokens[-1]
        return self.tokens.pop()[1] if kind == "sign" and text in signs else None

    def unexpected(self, wanted: str) -> InputError:
        kind, text = self.tokens[-1]
        found = "the end" if kind == "end" else shown(text, 20)
        return InputError(_COMMA if text == "," else f"expected {wanted}, found {found}")

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")

    def whole(self) -> Value:
        value = self.sum()
        if self.tokens[-1][0] != "end":
            raise self.unexpected("+, -, * or /")
        return value

    def sum(self) -> Value:
        value = self.product()
        while sign := self.take("+", "-"):
            value = add(value, multiply(1.0 if sign == "+" else -1.0, self.product()))
        return value

    def product(self) -> Value:
        value, divided = self.signed(), False
        while True:
            sign = self.take("*", "/")
            kind, text = self.tokens[-1]
            if not sign and kind not in ("name", "ket", "bra") and text not in ("(", "√"):
                return value
            factor = self.signed()
            if divided and not sign and not isinstance(factor, Linear):
                raise InputError(f"the division before {shown(text, 20)} is ambiguous; add brackets or a *")
            divided = sign == "/"
            value = divide(value, factor) if divided else multiply(value, factor)

    def signed(self) -> Value:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"nesting is past the limit of {limits.NESTING} levels")
        if sign := self.take("+", "-"):
            value = multiply(1.0 if sign == "+" else -1.0, self.signed())
        else:
            value = self.atom()
            if self.take("^", "**"):
                value = apply("^", scalar(value, "a power's base"), scalar(self.signed(), "an exponent"))
        self.depth -= 1
        return value

    def atom(self) -> Value:
        if self.take("("):
            value = self.sum()
            self.close()
            return value
        if self.take("√"):
            return apply("sqrt", scalar(self.signed(), "the argument of √"))
        if self.tokens[-1][0] in ("sign", "end"):
            raise self.unexpected("a number or an operator" if self.spaces else "a number")
        kind, text = self.tokens.pop()
        if kind == "number":
            if not np.isfinite(float(text)):
                raise InputError(f"{shown(text, 20)} is too large")
            return float(text)
        if kind == "name":
            return self.named(text)
        if not self.spaces:
            raise InputError(f"expected a number, found a {kind}")
        ket = tensor(symbols.label_factors(text, self.spaces[0]))[:, None]
        return Linear(ket if kind == "ket" else ket.conj().T)

    def named(self, name: str) -> Value:
        lower = name.lower()
        if lower in FUNCTIONS or lower == "walk":
            return self.call(lower)
        if lower in _CLOCKS:
            if not self.clocks:
                raise InputError(f"only disturbance.hamiltonian may depend on {lower}")
            return Coefficient(lower)
        if lower in _NUMBERS and not (name == "I" and self.spaces and self.tokens[-1][0] != "ket"):
            return _NUMBERS[lower]
        if self.spaces and (matrix := symbols.pauli(name, self.spaces)) is not None:
            return Linear(matrix)
        known = [*FUNCTIONS, "pi"] + ["walk", *_CLOCKS] * self.clocks + list("XYZ") * bool(self.spaces)
        raise InputError(f"unknown name {shown(name, 20)}; {suggest(name, known)}")

    def call(self, function: str) -> Value:
        if not self.take("("):
            raise self.unexpected(f"'(' after {function}")
        argument = scalar(self.sum(), f"the argument of {function}")
        if function != "walk":
            self.close()
            return apply(function, argument)
        if not isinstance(argument, Coefficient):
            raise InputError("the argument of walk must depend on t or job")
        self.walks += 1
        walk: tuple[int | None, int] = (None, self.walks)
        if self.take(","):
            if not re.fullmatch("[0-9]{1,18}", self.tokens[-1][1]):
                raise self.unexpected("a whole number as the seed of walk")
            walk = (int(self.tokens.pop()[1]), 0)
        self.close()
        return Coefficient("walk", (argument,), walk)


def parse(text: str, spaces: list[Space], clocks: bool = False) -> Value:
    """An expression's value on ``spaces[0]``. With no space, only numbers are allowed."""
    with np.errstate(all="ignore"):
        value = _Parser(text, spaces, clocks).whole()
    if isinstance(value, Linear):
        matrices = [value.constant, *(matrix for _, matrix in value.varying)]
        if not all(np.abs(matrix).max() < 1e100 for matrix in matrices):
            raise InputError("its numbers are too large")
    return value


def number(value: object) -> complex:
    """A finite number, from a number or from text such as ``1e3``, ``pi/4`` or ``0.6 - 0.8i``."""
    if isinstance(value, str):
        if re.fullmatch(r"\s*[-+]?(nan|inf|infinity)\s*", value[:99], re.IGNORECASE):
            raise InputError(f"must be a finite number, got {shown(value)}")
        try:
            value = parse(re.sub(r"(?<=\d)_(?=\d)", "", value), [])
        except InputError as error:
            raise InputError(f"must be a number, got {shown(value)}: {error}") from None
    if isinstance(value, bool) or not isinstance(value, int | float | complex):
        raise InputError(f"must be a number, got {shown(value)}")
    if not (abs(value.real) < 1e100 and abs(value.imag) < 1e100):
        raise InputError(f"must be a finite number under 1e100, got {shown(value)}")
    return complex(value)

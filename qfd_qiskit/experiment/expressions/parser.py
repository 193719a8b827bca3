"""A recursive-descent parser for numbers, operators and kets. Nothing in an expression is ever executed."""

import re
from dataclasses import dataclass, replace

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, suggest, warn
from qfd_qiskit.experiment.expressions import algebra, quantity, symbols
from qfd_qiskit.experiment.expressions.algebra import MatrixValue, Value
from qfd_qiskit.experiment.expressions.implicit_products import (
    IDENTITY_FACTOR_WARNING,
    NESTING_MESSAGE,
    insert_implicit_signs,
)
from qfd_qiskit.experiment.expressions.quantity import RATE, ROOT_OF_RATE, TIME, Quantity
from qfd_qiskit.experiment.expressions.tokens import BARE_I, OPERATOR_KINDS, Token
from qfd_qiskit.experiment.units import HERTZ, RADIANS, SECONDS, Units
from qfd_qiskit.physics.coefficient import FUNCTIONS, Coefficient
from qfd_qiskit.physics.space import Space, tensor

_VARIABLES = ("t", "job")
_COMMA_MESSAGE = "a comma is out of place; write decimals with a point, and no thousands separator"
MISPLACED_UNIT = "is out of place: units belong on times, on rates such as loop.u_max, and in the drift and the jumps"


@dataclass(frozen=True)
class ExpectedUnits:
    """The units to convert a value to, and the power of time that its dimension must be."""

    units: Units
    dimension: float


def _with_sign(sign: str, value: Quantity) -> Quantity:
    return quantity.multiply(Quantity(1.0 if sign == "+" else -1.0), value)


class _Parser:
    """sum = product {± product};  product = signed {[* / @] signed};  signed = {±} atom {†} [^ signed]."""

    def __init__(
        self,
        tokens: list[Token],
        spaces: list[Space],
        time_dependent: bool,
        expected: ExpectedUnits | None,
        offsets: bool = False,
    ) -> None:
        self.tokens = tokens[::-1]
        self.spaces = spaces
        self.time_dependent = time_dependent
        self.expected = expected
        self.offsets = offsets
        # If tau has no unit, an expression must have units either everywhere or nowhere.
        self.in_units = bool(expected and expected.units.time) or any(token.kind == "unit" for token in self.tokens)
        self.depth = 0
        self.walks = 0

    def take(self, *signs: str) -> str | None:
        token = self.tokens[-1]
        return self.tokens.pop().text if token.kind == "sign" and token.text in signs else None

    def unexpected(self, wanted: str) -> InputError:
        token = self.tokens[-1]
        found = "the end" if token.kind == "end" else format_value(token.text, 20)
        return InputError(_COMMA_MESSAGE if token.text == "," else f"expected {wanted}, found {found}")

    def close_bracket(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")

    def parse_all(self) -> Value:
        result = self.sum()
        if self.tokens[-1].kind != "end":
            raise self.unexpected("+, -, * or /")
        if self.expected and self.in_units:
            return result.require_dimension(self.expected.dimension, "its size")
        return result.value

    def sum(self) -> Quantity:
        result = self.product()
        while sign := self.take("+", "-"):
            result = quantity.add(result, _with_sign(sign, self.product()))
        return result

    def product(self) -> Quantity:
        result = self.signed()
        while sign := self.take("*", "/", "@"):
            operation = quantity.divide if sign == "/" else quantity.multiply
            result = operation(result, self.signed())
        return result

    def signed(self) -> Quantity:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(NESTING_MESSAGE)
        if sign := self.take("+", "-"):
            result = _with_sign(sign, self.signed())
        else:
            result = self.atom()
            while self.take("†"):
                result = replace(result, value=algebra.adjoint(result.value))
            if self.take("^", "**"):
                result = quantity.power(result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Quantity:
        if self.take("("):
            result = self.sum()
            self.close_bracket()
            return result
        if self.take("√"):
            return quantity.function("sqrt", self.signed())
        if self.tokens[-1].kind in ("sign", "end"):
            raise self.unexpected("a number or an operator" if self.spaces else "a number")
        token = self.tokens.pop()
        if token.kind in OPERATOR_KINDS:
            return Quantity(MatrixValue(self.matrix(token)), takes_offset=self.offsets or token.kind == "ladder")
        if token.kind == "function":
            return self.function_call(token)
        if token.kind == "unit":
            return self.unit(token)
        if token.kind == "name":
            return self.variable_or_constant(token)
        if not np.isfinite(float(token.text)):
            raise InputError(f"{format_value(token.text, 20)} is too large")
        return Quantity(float(token.text))

    def matrix(self, token: Token) -> np.ndarray:
        is_vector = token.kind in ("ket", "bra")
        if not self.spaces:
            found = f"a {token.kind}" if is_vector else format_value(token.text, 20)
            raise InputError(f"expected a number, found {found}")
        if self.spaces[0].is_wide:
            return algebra.as_matrix(symbols.wide_operator(token.kind, token.canonical, self.spaces[0]))
        if is_vector:
            ket = tensor(symbols.label_factors(token.canonical, self.spaces[0]))[:, None]
            return ket if token.kind == "ket" else ket.conj().T
        if token.kind == "pauli":
            return symbols.pauli(token.canonical, self.spaces[0])
        if token.kind == "ladder":
            return symbols.ladder(token.canonical, self.spaces)
        return symbols.pauli_string(token.canonical, self.spaces)

    def unit(self, token: Token) -> Quantity:
        name = token.canonical
        if not self.expected:
            raise InputError(f"{token.text} {MISPLACED_UNIT}")
        if name in RADIANS:
            return Quantity(RADIANS[name])
        return Quantity(self.expected.units.size(name), TIME if name in SECONDS else RATE, has_hertz=name in HERTZ)

    def variable_or_constant(self, token: Token) -> Quantity:
        name = token.canonical
        if name in _VARIABLES:
            if not self.time_dependent:
                raise InputError(f"only disturbance.hamiltonian may depend on {name}")
            return Quantity(Coefficient(name), TIME if name == "t" and self.in_units else 0.0)
        if name == "pi":
            return Quantity(np.pi, has_pi=True)
        if name == "i":
            return Quantity(1j)
        known = ["X", "Y", "Z", "adag"] if self.spaces else []
        known += [*FUNCTIONS, "pi"]
        if self.time_dependent:
            known += ["walk", *_VARIABLES]
        if self.expected:
            known += ["MHz", "kHz", "ns", "us"]
        raise InputError(f"unknown name {format_value(token.text, 20)}; {suggest(name, known)}")

    def function_call(self, token: Token) -> Quantity:
        function = token.canonical
        if not self.take("("):
            raise self.unexpected(f"'(' after {function}")
        argument = self.sum()
        if function != "walk":
            self.close_bracket()
            return quantity.function(function, argument)
        position = argument.require_dimension(0, "the argument of walk")
        if not isinstance(position, Coefficient):
            raise InputError("the argument of walk must be a number that depends on t or job")
        self.walks += 1
        walk: tuple[int | None, int] = (None, self.walks)
        if self.take(","):
            if not re.fullmatch("[0-9]{1,18}", self.tokens[-1].text):
                raise self.unexpected("a whole number as the seed of walk")
            walk = (int(self.tokens.pop().text), 0)
        self.close_bracket()
        return Quantity(Coefficient("walk", (position,), walk))


def _differ_beyond_phase(one: np.ndarray, other: np.ndarray) -> bool:
    phase = np.exp(1j * np.angle(np.vdot(other, one)))
    return one.shape == other.shape and bool(np.abs(one - phase * other).max() > 1e-9 * np.abs(one).max())


def _reject_ambiguous_identity(
    value: MatrixValue, tokens: list[Token], spaces: list[Space], expected: ExpectedUnits | None
) -> None:
    """In a ket or a jump operator, a factor I could be the imaginary unit. Elsewhere Hermiticity rules that out."""
    if value.kind == "an operator" and not (expected and expected.dimension == ROOT_OF_RATE):
        return
    imaginary = [Token("name", "i", "i") if token.text == BARE_I else token for token in tokens]
    try:
        other = _Parser(imaginary, spaces, False, expected).parse_all()
    except InputError:
        return
    if isinstance(other, MatrixValue) and _differ_beyond_phase(value.constant, other.constant):
        raise InputError("I as a factor is ambiguous; write i for the imaginary unit, and leave the identity out")


def parse(
    text: str,
    spaces: list[Space],
    time_dependent: bool = False,
    expected: ExpectedUnits | None = None,
    offsets: bool = False,
) -> Value:
    """Evaluate an expression on ``spaces[0]``. Operators need ``spaces``, and units need ``expected``.

    With ``offsets``, a number that is added to any operator is that multiple of the identity.
    """
    limit = limits.WIDE_EXPRESSION_CHARACTERS if spaces and spaces[0].is_wide else limits.EXPRESSION_CHARACTERS
    if len(text) > limit:
        raise InputError(f"{len(text):,} characters are past the limit of {limit:,}")
    interpretation = insert_implicit_signs(text, bool(spaces), spaces[0].sites if spaces else 0, offsets)
    with np.errstate(all="ignore"):
        value = _Parser(interpretation.tokens, spaces, time_dependent, expected, offsets).parse_all()
        if isinstance(value, MatrixValue) and IDENTITY_FACTOR_WARNING in interpretation.warnings:
            _reject_ambiguous_identity(value, interpretation.tokens, spaces, expected)
    if isinstance(value, MatrixValue):
        matrices = [value.constant, *(matrix for _, matrix in value.varying)]
        if not all(algebra.largest_entry(matrix) < 1e100 for matrix in matrices):
            raise InputError("its numbers are too large")
    for message, token in interpretation.warnings.items():
        warn(f"in {format_value(text)}, {message.format(format_value(token.text, 20))}")
    return value


def number(value: object, expected: ExpectedUnits | None = None) -> complex:
    """A finite number, from a number or from text such as ``1e3``, ``pi/4`` or ``0.6 - 0.8i``."""
    if isinstance(value, str):
        if re.fullmatch(r"\s*[-+]?(nan|inf|infinity)\s*", value[:99], re.IGNORECASE):
            raise InputError(f"must be a finite number, got {format_value(value)}")
        try:
            value = parse(re.sub(r"(?<=\d)_(?=\d)", "", value), [], expected=expected)
        except InputError as error:
            raise InputError(f"must be a number, got {format_value(value)}: {error}") from None
    elif expected and expected.units.time and isinstance(value, int | float | complex):
        Quantity(value).require_dimension(expected.dimension, f"has the entry {format_value(value)}, whose size")
    if isinstance(value, bool) or not isinstance(value, int | float | complex):
        raise InputError(f"must be a number, got {format_value(value)}")
    if not (abs(value.real) < 1e100 and abs(value.imag) < 1e100):
        raise InputError(f"must be a finite number under 1e100, got {format_value(value)}")
    return complex(value)

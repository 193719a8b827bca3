"""Values with their dimension, and the arithmetic that checks it."""

from dataclasses import dataclass, replace

import numpy as np

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.expressions import algebra
from qfd_qiskit.experiment.expressions.algebra import Linear, Value
from qfd_qiskit.experiment.units import DOUBLE_COUNT
from qfd_qiskit.physics.coefficient import Coefficient, apply

TIME, RATE, ROOT_OF_RATE = 1.0, -1.0, -0.5
_WORDS = {0.0: "a bare number", TIME: "a time", RATE: "a frequency", ROOT_OF_RATE: "the root of a rate"}
_EXAMPLES = {RATE: "5 MHz*Z/2, or (1/2) MHz*X", ROOT_OF_RATE: "sqrt(1/(50 us))*a"}


@dataclass(frozen=True)
class Quantity:
    """A value, the power of time in its unit, and what its factors were."""

    value: Value
    dimension: float = 0.0
    has_pi: bool = False
    has_hertz: bool = False
    has_ladder: bool = False

    @property
    def is_zero(self) -> bool:
        """Zero is the same in every unit."""
        if isinstance(self.value, Linear):
            return not self.value.varying and not self.value.constant.any()
        return self.value == 0

    def joined(self, other: "Quantity", value: Value, dimension: float) -> "Quantity":
        marks = self.has_pi or other.has_pi, self.has_hertz or other.has_hertz, self.has_ladder or other.has_ladder
        return Quantity(value, round(dimension, 9), *marks)

    def of(self, dimension: float, role: str) -> Value:
        """The value, which must have that dimension."""
        if self.dimension != dimension and not self.is_zero:
            example = f", as in {_EXAMPLES[dimension]}" if dimension in _EXAMPLES else ""
            why = ", which is ambiguous beside units" * (not self.dimension)
            raise InputError(f"{role} must be {_words(dimension)}{example}, not {_words(self.dimension)}{why}")
        return self.value


def _words(dimension: float) -> str:
    return _WORDS.get(dimension, f"a time to the power {dimension:g}")


def _beside(value: Value, other: Quantity) -> Value:
    """A number that is added to ladder operators, as in n - 1, is that multiple of the identity."""
    if other.has_ladder and isinstance(other.value, Linear) and not isinstance(value, Linear):
        return algebra.multiply(value, Linear(np.eye(len(other.value.constant), dtype=complex)))
    return value


def add(left: Quantity, right: Quantity) -> Quantity:
    value = algebra.add(_beside(left.value, right), _beside(right.value, left))
    if left.dimension != right.dimension and not (left.is_zero or right.is_zero):
        raise InputError(f"cannot add {_words(left.dimension)} and {_words(right.dimension)}; give each its unit")
    return left.joined(right, value, right.dimension if left.is_zero else left.dimension)


def multiply(left: Quantity, right: Quantity) -> Quantity:
    if (left.has_pi and right.has_hertz) or (left.has_hertz and right.has_pi):
        raise InputError(DOUBLE_COUNT)
    return left.joined(right, algebra.multiply(left.value, right.value), left.dimension + right.dimension)


def divide(left: Quantity, right: Quantity) -> Quantity:
    if left.has_hertz and right.has_pi:
        raise InputError(DOUBLE_COUNT)
    result = left.joined(right, algebra.divide(left.value, right.value), left.dimension - right.dimension)
    return replace(result, has_hertz=left.has_hertz and not right.has_hertz)


def power(base: Quantity, exponent: Quantity) -> Quantity:
    times = exponent.of(0, "an exponent")
    value = algebra.power(base.value, times)
    if not base.dimension:
        return Quantity(value, has_ladder=base.has_ladder)
    if isinstance(times, Coefficient | Linear) or times.imag:
        raise InputError("a value with a unit needs a fixed, real exponent")
    return replace(base, value=value, dimension=round(base.dimension * times.real, 9))


def function(name: str, argument: Quantity) -> Quantity:
    role = f"the argument of {name}"
    kept = {"sqrt": argument.dimension / 2, "abs": argument.dimension, "step": 0.0, "sign": 0.0}
    value = algebra.scalar(argument.value if name in kept else argument.of(0, role), role)
    dimension = kept.get(name, 0.0)
    return Quantity(apply(name, value), dimension, has_hertz=argument.has_hertz and bool(dimension))

"""Values with a physical dimension, and arithmetic that checks it."""

from dataclasses import dataclass, replace

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.expressions import algebra
from qfd_qiskit.experiment.expressions.algebra import MatrixValue, Value
from qfd_qiskit.experiment.units import DOUBLE_TWO_PI_HINT
from qfd_qiskit.physics.coefficient import Coefficient, apply

TIME = 1.0
RATE = -1.0
ROOT_OF_RATE = -0.5
_DIMENSION_NAMES = {0.0: "a bare number", TIME: "a time", RATE: "a frequency", ROOT_OF_RATE: "the root of a rate"}
_EXAMPLES = {RATE: "5 MHz*Z/2, or (1/2) MHz*X", ROOT_OF_RATE: "sqrt(1/(50 us))*a"}


@dataclass(frozen=True)
class Quantity:
    """A value, the power of time in its unit, and which kinds of factor it contains."""

    value: Value
    dimension: float = 0.0
    has_pi: bool = False
    has_hertz: bool = False
    takes_offset: bool = False

    @property
    def is_zero(self) -> bool:
        """Zero is the same in every unit."""
        if isinstance(self.value, MatrixValue):
            return not self.value.varying and not self.value.constant.any()
        return self.value == 0

    def combine(self, other: "Quantity", value: Value, dimension: float) -> "Quantity":
        return Quantity(
            value,
            round(dimension, 9),
            has_pi=self.has_pi or other.has_pi,
            has_hertz=self.has_hertz or other.has_hertz,
            takes_offset=self.takes_offset or other.takes_offset,
        )

    def require_dimension(self, dimension: float, role: str) -> Value:
        """Return the value, after checking that it has this dimension."""
        if self.dimension != dimension and not self.is_zero:
            example = f", as in {_EXAMPLES[dimension]}" if dimension in _EXAMPLES else ""
            why = "" if self.dimension else ", which is ambiguous beside units"
            raise InputError(
                f"{role} must be {_dimension_name(dimension)}{example}, not {_dimension_name(self.dimension)}{why}"
            )
        return self.value


def _dimension_name(dimension: float) -> str:
    return _DIMENSION_NAMES.get(dimension, f"a time to the power {dimension:g}")


def _promote_to_identity(value: Value, other: Quantity) -> Value:
    """A number that is added to ladder operators (n - 1) or within an energy is that multiple of the identity."""
    if other.takes_offset and isinstance(other.value, MatrixValue) and not isinstance(value, MatrixValue):
        return algebra.multiply(value, MatrixValue(algebra.identity_like(other.value.constant)))
    return value


def add(left: Quantity, right: Quantity) -> Quantity:
    value = algebra.add(_promote_to_identity(left.value, right), _promote_to_identity(right.value, left))
    if left.dimension != right.dimension and not (left.is_zero or right.is_zero):
        raise InputError(
            f"cannot add {_dimension_name(left.dimension)} and {_dimension_name(right.dimension)}; give each its unit"
        )
    return left.combine(right, value, right.dimension if left.is_zero else left.dimension)


def multiply(left: Quantity, right: Quantity) -> Quantity:
    if (left.has_pi and right.has_hertz) or (left.has_hertz and right.has_pi):
        raise InputError(DOUBLE_TWO_PI_HINT)
    return left.combine(right, algebra.multiply(left.value, right.value), left.dimension + right.dimension)


def divide(left: Quantity, right: Quantity) -> Quantity:
    if left.has_hertz and right.has_pi:
        raise InputError(DOUBLE_TWO_PI_HINT)
    result = left.combine(right, algebra.divide(left.value, right.value), left.dimension - right.dimension)
    return replace(result, has_hertz=left.has_hertz and not right.has_hertz)


def power(base: Quantity, exponent: Quantity) -> Quantity:
    order = exponent.require_dimension(0, "an exponent")
    value = algebra.power(base.value, order)
    if not base.dimension:
        return Quantity(value, takes_offset=base.takes_offset)
    if isinstance(order, Coefficient | MatrixValue) or order.imag:
        raise InputError("a value with a unit needs a fixed, real exponent")
    return replace(base, value=value, dimension=round(base.dimension * order.real, 9))


def function(name: str, argument: Quantity) -> Quantity:
    role = f"the argument of {name}"
    result_dimensions = {"sqrt": argument.dimension / 2, "abs": argument.dimension, "step": 0.0, "sign": 0.0}
    if name not in result_dimensions:
        argument.require_dimension(0, role)
    value = algebra.scalar(argument.value, role)
    dimension = result_dimensions.get(name, 0.0)
    return Quantity(apply(name, value), dimension, has_hertz=argument.has_hertz and bool(dimension))

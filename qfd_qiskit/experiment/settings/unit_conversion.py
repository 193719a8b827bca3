"""Converting settings with units to plain numbers, in one unit of time and in radians per that unit."""

from contextlib import suppress
from inspect import signature
from math import isclose, pi
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.controllers import GRADIENT, LAWS
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.expressions.tokens import END, sign, tokenise
from qfd_qiskit.experiment.settings.schema import LoopTable, Settings
from qfd_qiskit.experiment.units import DOUBLE_TWO_PI_HINT, HERTZ, RADIANS, SECONDS, Units, best_unit, round_conversion

_GAINS = ("gain", "probe", "kappa", "alpha")
RATE_GAINS = [law for law, (_, keys) in LAWS.items() if set(keys) & set(_GAINS)]  # laws whose traced gains are rates
# A tau outside this range is converted to a more suitable unit, because tolerances assume numbers near 1.
_TAU_RANGE = (1e-3, 1e4)
_DEFAULTS = LoopTable()


def _split_unit(text: str) -> tuple[float, str]:
    number, unit = text.split()
    return float(number), unit


def _convert_rate(value: Any, units: Units) -> Any:
    if isinstance(value, list):
        return [_convert_rate(rate, units) for rate in value]
    if not isinstance(value, str):
        if value and units.time:
            raise InputError(
                f'needs a unit, such as "20 MHz", as loop.tau has one and a bare rate is ambiguous; '
                f"got {format_value(value)}"
            )
        return value
    number, unit = _split_unit(value)
    if unit in HERTZ:
        return number * units.size(unit)
    angle, _, time = unit.partition("/")
    return number * RADIANS[angle] / units.size(time)


def units_of(written: Settings) -> Units:
    tau = written.loop.tau
    hold = written.device.hold_seconds
    if not isinstance(tau, str):
        return Units(hold / tau if hold else None)
    number, time = _split_unit(tau)
    seconds = number * SECONDS[time]
    if not _TAU_RANGE[0] <= number <= _TAU_RANGE[1]:
        time = best_unit(seconds, SECONDS)
    bounds = written.loop.u_max
    first_bound = bounds[0] if isinstance(bounds, list) and bounds else bounds
    frequency = str(first_bound).rpartition(" ")[2]
    if frequency not in HERTZ:
        frequency = best_unit(1 / (2 * pi * seconds), HERTZ)
    return Units(SECONDS[time], time, frequency)


def _warn_if_hold_times_differ(written: Settings, seconds: float) -> None:
    disturbance = written.disturbance
    hold = written.device.hold_seconds
    has_dynamics = disturbance.hamiltonian or disturbance.t1 or disturbance.t2 or disturbance.jumps
    if hold and not isclose(hold, seconds) and has_dynamics:
        warn(
            f"loop.tau is {written.loop.tau} but device.hold_time is {hold * 1e9:g} ns. The file's drift and decay "
            "act for tau in each hold, while a device's own act for hold_time, over which it gives the bias in Hz; "
            "make the two equal to use one time scale"
        )


def _in_hertz(rate: Any) -> bool:
    return any(map(_in_hertz, rate)) if isinstance(rate, list) else str(rate).rpartition(" ")[2] in HERTZ


def _has_factor_pi(operator: Any) -> bool:
    """Whether pi appears in an expression or a matrix entry, other than in the argument of a function."""
    if not isinstance(operator, str):
        return isinstance(operator, list) and any(map(_has_factor_pi, operator))
    with suppress(InputError):  # the error is reported with its key when the operator is parsed
        tokens = tokenise(operator[: limits.EXPRESSION_CHARACTERS], operators=True)
        depth = 0
        for before, token in zip([END, *tokens], tokens, strict=False):
            if depth or before.kind == "function":
                if token == sign("("):
                    depth += 1
                elif token == sign(")"):
                    depth -= 1
            elif token.canonical == "pi":
                return True
    return False


def _check_double_two_pi(written: Settings) -> None:
    """Catch a factor pi in an operator that another key multiplies by hertz, which the parser cannot see."""
    if _in_hertz(written.disturbance.scale) and _has_factor_pi(written.disturbance.hamiltonian):
        raise InputError(
            f"disturbance.hamiltonian has a factor pi, and disturbance.scale is in hertz: {DOUBLE_TWO_PI_HINT}"
        )
    if _in_hertz(written.loop.u_max):
        for name, operator in written.controls.items():
            if _has_factor_pi(operator):
                warn(f"controls.{name} has a factor pi, and loop.u_max is in hertz: {DOUBLE_TWO_PI_HINT}")


def _scaled_defaults(written: Settings, tau: float) -> dict[str, dict[str, float]]:
    """Default rates, scaled to give the same rotation angle per hold as the dimensionless defaults."""
    scale = _DEFAULTS.tau / tau
    gains = {}
    scaled_from_energy = written.controller.law == GRADIENT and written.observable.hamiltonian is not None
    if written.controller.law in LAWS and not scaled_from_energy:
        law, keys = LAWS[written.controller.law]
        gains = {name: signature(law).parameters[name].default * scale for name in _GAINS if name in keys}
    return {"loop": {"tau": tau, "u_max": LoopTable.model_fields["u_max"].default * scale}, "controller": gains}


def convert_to_numbers(written: Settings, units: Units) -> Settings:
    """The settings with tau, the bounds, the gains and the drift's scale as numbers in the given units."""
    _check_double_two_pi(written)
    numbers: dict[str, dict[str, Any]] = {"loop": {}, "controller": {}, "disturbance": {}}
    if units.time:
        number, unit = _split_unit(str(written.loop.tau))
        numbers |= _scaled_defaults(written, round_conversion(number * units.size(unit)))
        _warn_if_hold_times_differ(written, number * SECONDS[unit])
    tables = written.as_tables()
    rates = [("loop", "u_max"), *(("controller", name) for name in _GAINS)]
    if isinstance(written.disturbance.scale, str):
        rates.append(("disturbance", "scale"))
    for table, name in rates:
        if name in tables[table]:
            with errors_for_key(f"{table}.{name}"):
                numbers[table][name] = _convert_rate(tables[table][name], units)
    return written.with_converted_values(numbers)

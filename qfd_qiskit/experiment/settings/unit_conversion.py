"""From settings with units to settings in plain numbers, in one unit of time and radians per that unit."""

from contextlib import suppress
from inspect import signature
from math import isclose, pi
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS
from qfd_qiskit.errors import InputError, shown, warn
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.expressions.tokens import END, sign, tokens_of
from qfd_qiskit.experiment.settings.schema import LoopTable, Settings
from qfd_qiskit.experiment.units import DOUBLE_COUNT, HERTZ, RADIANS, SECONDS, Units, best_unit, rounded

_GAINS = ("gain", "probe", "kappa", "alpha")
RATE_GAINS = [law for law, (_, keys) in LAWS.items() if set(keys) & set(_GAINS)]  # laws whose traced gains are rates
# A tau outside this range of its own unit is counted in a better one, since tolerances expect numbers near 1.
_MODERATE = (1e-3, 1e4)
_DEFAULTS = LoopTable()


def _parts(text: str) -> tuple[float, str]:
    number, unit = text.split()
    return float(number), unit


def _rate(value: Any, units: Units) -> Any:
    if isinstance(value, list):
        return [_rate(each, units) for each in value]
    if not isinstance(value, str):
        if value and units.time:
            raise InputError(
                f'needs a unit, such as "20 MHz", as loop.tau has one and a bare rate is ambiguous; got {shown(value)}'
            )
        return value
    number, unit = _parts(value)
    angle, _, time = unit.partition("/")
    return number * units.size(unit) if unit in HERTZ else number * RADIANS[angle] / units.size(time)


def units_of(written: Settings) -> Units:
    tau, hold = written.loop.tau, written.device.hold_seconds
    if not isinstance(tau, str):
        return Units(hold and hold / tau)
    number, time = _parts(tau)
    seconds = number * SECONDS[time]
    if not _MODERATE[0] <= number <= _MODERATE[1]:
        time = best_unit(seconds, SECONDS)
    bounds = written.loop.u_max
    named = str(bounds[0] if isinstance(bounds, list) and bounds else bounds).rpartition(" ")[2]
    return Units(SECONDS[time], time, named if named in HERTZ else best_unit(1 / (2 * pi * seconds), HERTZ))


def _warn_of_two_lengths(written: Settings, seconds: float) -> None:
    hidden, hold = written.disturbance, written.device.hold_seconds
    if hold and not isclose(hold, seconds) and (hidden.hamiltonian or hidden.t1 or hidden.t2 or hidden.jumps):
        warn(
            f"loop.tau is {written.loop.tau} but device.hold_time is {hold * 1e9:g} ns. The file's drift and decay "
            "act for tau in each hold, while a device's own act for hold_time, over which it gives the bias in Hz; "
            "make the two equal to have one clock"
        )


def _in_hertz(rate: Any) -> bool:
    return any(map(_in_hertz, rate)) if isinstance(rate, list) else str(rate).rpartition(" ")[2] in HERTZ


def _has_factor_pi(operator: Any) -> bool:
    """Whether pi stands in an expression or a matrix entry, other than in the argument of a function."""
    if not isinstance(operator, str):
        return isinstance(operator, list) and any(map(_has_factor_pi, operator))
    with suppress(InputError):  # it is reported, with its key, when the operator is read
        tokens, depth = tokens_of(operator[: limits.EXPRESSION_CHARACTERS], operators=True), 0
        for before, token in zip([END, *tokens], tokens, strict=False):
            if depth or before.kind == "function":
                depth += (token == sign("(")) - (token == sign(")"))
            elif token.meaning == "pi":
                return True
    return False


def _check_double_counts(written: Settings) -> None:
    """Hertz in one key multiply the operator in another, where no expression can see them meet a pi."""
    if _in_hertz(written.disturbance.scale) and _has_factor_pi(written.disturbance.hamiltonian):
        raise InputError(f"disturbance.hamiltonian has a factor pi, and disturbance.scale is in hertz: {DOUBLE_COUNT}")
    if _in_hertz(written.loop.u_max):
        for name in (name for name, operator in written.controls.items() if _has_factor_pi(operator)):
            warn(f"controls.{name} has a factor pi, and loop.u_max is in hertz: {DOUBLE_COUNT}")


def _defaults(written: Settings, tau: float) -> dict[str, dict[str, float]]:
    """The rates that turn the state as far in a hold of tau as the bare defaults do in a hold of theirs."""
    pace, gains = _DEFAULTS.tau / tau, {}
    if written.controller.law in LAWS:
        law, keys = LAWS[written.controller.law]
        gains = {name: signature(law).parameters[name].default * pace for name in _GAINS if name in keys}
    return {"loop": {"tau": tau, "u_max": LoopTable.model_fields["u_max"].default * pace}, "controller": gains}


def in_numbers(written: Settings, units: Units) -> Settings:
    """The settings with tau, the bounds, the gains and the drift's scale as numbers in the given units."""
    _check_double_counts(written)
    numbers: dict[str, dict[str, Any]] = {"loop": {}, "controller": {}, "disturbance": {}}
    if units.time:
        number, unit = _parts(str(written.loop.tau))
        numbers |= _defaults(written, rounded(number * units.size(unit)))
        _warn_of_two_lengths(written, number * SECONDS[unit])
    tables = written.as_tables()
    rates = [("loop", "u_max"), *(("controller", name) for name in _GAINS)]
    for table, name in rates + [("disturbance", "scale")] * isinstance(written.disturbance.scale, str):
        if name in tables[table]:
            with key(f"{table}.{name}"):
                numbers[table][name] = _rate(tables[table][name], units)
    return written.worked_out(numbers)

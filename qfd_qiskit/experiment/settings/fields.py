"""Validators for the values in experiment tables. Each accepts typed text, and its error names the broken rule."""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from pydantic import PlainValidator

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.expressions.parser import number
from qfd_qiskit.experiment.operators import ROUNDING
from qfd_qiskit.experiment.text import normalise_symbols, normalise_word, seconds_in
from qfd_qiskit.experiment.units import DOUBLE_TWO_PI_HINT, HERTZ, RADIANS, SECONDS, canonical_unit

Validator = Callable[[Any], Any]

_WHOLE_NUMBER_ERROR = 1e-13  # the relative error of a whole number that was computed, as by numpy.geomspace
_INTERVAL_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}

# Matches a misspelt unit, or a unit that is not at the end.
_MALFORMED_UNIT = r"(?i)(s|secs?|seconds?|hz|hertz)\W*$|(?<![a-z])[munpµμ]?s\b|hz\b"


def real(value: object) -> float:
    result = number(value)
    if abs(result.imag) > ROUNDING * abs(result.real):
        raise InputError(f"must be real, got {format_value(value)}")
    return result.real


def positive(value: object) -> float:
    result = real(value)
    if result <= 0:
        raise InputError(f"must be positive, got {format_value(value)}")
    if result < 1e-100:
        raise InputError(f"must be at least 1e-100, got {format_value(value)}")
    return result


def between(minimum: float, maximum: float) -> Validator:
    def read(value: object) -> float:
        result = real(value)
        if not minimum <= result <= maximum:
            raise InputError(f"must be between {minimum:g} and {maximum:g}, got {format_value(value)}")
        return result

    return read


def integer(minimum: int, maximum: int) -> Validator:
    def read(value: object) -> int:
        if isinstance(value, str) and value.strip().isdecimal() and len(value) < 50:
            value = int(value)  # exact, where a float would round a long seed
        result = value if type(value) is int else real(value)
        if abs(result - round(result)) > _WHOLE_NUMBER_ERROR * abs(result):
            raise InputError(f"must be a whole number, got {format_value(value)}")
        result = round(result)
        if result < minimum:
            rule = "positive" if minimum == 1 else f"at least {minimum}"
            raise InputError(f"must be {rule}, got {format_value(value)}")
        if result > maximum:
            raise InputError(f"is past the limit of {maximum:,}, got {format_value(value)}")
        return int(result)

    return read


def flag(value: object) -> bool:
    text = normalise_word(str(value)[:20]) if isinstance(value, str | int) else ""
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"must be true or false, got {format_value(value)}")
    return text in ("true", "yes", "on", "1")


def choice(known: Iterable[str]) -> Validator:
    names = {normalise_word(name): name for name in known}

    def read(value: object) -> str:
        if not isinstance(value, str) or normalise_word(value) not in names:
            raise InputError(f"is unknown, got {format_value(value)}; {suggest(str(value).strip(), names.values())}")
        return names[normalise_word(value)]

    return read


def text(value: object) -> str:
    if not isinstance(value, str | int | float) or len(str(value)) > 200:
        raise InputError(f"must be text of at most 200 characters, got {format_value(value)}")
    printable = "".join(character if character.isprintable() else " " for character in str(value))
    return " ".join(printable.split())


def duration(value: object) -> str:
    """A positive time with a unit, stored as text in seconds so that it reads back unchanged."""
    seconds = seconds_in(value)
    if seconds is None or not 0 < seconds <= 1:
        raise InputError(
            f'must be a positive time of at most 1 s with a unit, such as "2us", got {format_value(value)}'
        )
    return f"{seconds!r} s"


def interval(value: object) -> str:
    """A wall-clock time, stored as text in seconds."""
    match = re.fullmatch(
        r"(\d+\.?\d*|\.\d+)\s*(min(?:ute)?s?|h(?:ou)?r?s?|d(?:ays?)?|sec(?:ond)?s?)",
        normalise_symbols(str(value)[:99]).lower(),
    )
    seconds = seconds_in(value) if match is None else float(match[1]) * _INTERVAL_UNITS[match[2][0]]
    if seconds is None or not 0 < seconds <= limits.INTERVAL_SECONDS:
        raise InputError(
            f'must be a positive time of at most 7 days with a unit, such as "10 min", got {format_value(value)}'
        )
    return f"{seconds!r} s"


def _split_unit(value: object) -> tuple[str, str] | None:
    """The number and the unit of ``20 ns``, ``1/4 MHz``, ``3 rad/us``, ``3/us`` or ``3 us^-1``, if it has one."""
    if not isinstance(value, str) or len(value) >= 100:
        return None
    written = re.sub(r"(?i)[\s*]*([a-zμ]?s)(?:\^|\*\*)(?:-1|\(-1\))$", r"/\1", normalise_symbols(value))
    if re.search("(?i)hz", written) and re.search("(?i)pi|π", written):
        raise InputError(f"cannot be read, got {format_value(value)}: {DOUBLE_TWO_PI_HINT}")
    pattern = r"(.*?[^\s*])[\s*]*?(?:(?:([kmg]?rad)\s*)?(/)\s*)?(?<![a-zμ])([a-zμ]+)"
    match = re.fullmatch(pattern, written, re.IGNORECASE)
    if not match:
        return None
    size, angle, slash, written_unit = match.groups()
    unit = canonical_unit(written_unit)
    if not unit:
        return None
    if slash:
        unit = f"{canonical_unit(angle or 'rad')}/{unit}"
    return size, unit


def _or_with_unit(read: Validator, units: list[str], kind: str) -> Validator:
    """Also accept a number with one of the units. It is stored as text: the number, a space and the unit."""

    def validate(value: object) -> Any:
        parts = _split_unit(value)
        if parts is None and not (isinstance(value, str) and re.search(_MALFORMED_UNIT, value[:100])):
            return read(value)
        if parts is None or parts[1] not in units:
            raise InputError(f"must be {kind}, got {format_value(value)}")
        size, unit = parts
        return repr(read(size)).removesuffix(".0") + f" {unit}"

    return validate


def time(read: Validator) -> Validator:
    return _or_with_unit(read, list(SECONDS), 'a time, such as "20 ns"')


def rate(read: Validator) -> Validator:
    units = [*HERTZ, *(f"{angle}/{time}" for angle in RADIANS for time in SECONDS)]
    return _or_with_unit(read, units, 'a frequency, such as "20 MHz" or "0.1 rad/ns"')


def or_keyword(keyword: str, read: Validator) -> Validator:
    def validate(value: object) -> Any:
        word = normalise_word(value) if isinstance(value, str) else ""
        if word.replace("_", "").isalpha() and word != "pi":
            if word != keyword:
                raise InputError(f"must be a number or {keyword!r}, got {format_value(value)}")
            return keyword
        return read(value)

    return validate


def listed(read: Validator, maximum: int = 1000) -> Validator:
    """Accept a list, or a single item as a list of one."""

    def read_list(value: object) -> list[Any]:
        items = value if isinstance(value, list) else [value]
        if len(items) > maximum:
            raise InputError(f"has {len(items):,} items, past the limit of {maximum:,}")
        return [read(item) for item in items]

    return read_list


def one_or_list(read: Validator) -> Validator:
    return lambda value: listed(read)(value) if isinstance(value, list) else read(value)


def validated_by(read: Validator) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else read(value))


Flag = Annotated[bool, validated_by(flag)]
Positive = Annotated[float, validated_by(positive)]
# These are text while they have a unit. unit_conversion.py turns them into numbers for an Experiment.
Time = Annotated[float, validated_by(time(positive))]
Rate = Annotated[float, validated_by(rate(positive))]
RateOrList = Annotated[float | list[float], validated_by(one_or_list(rate(positive)))]

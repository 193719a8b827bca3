"""Field types for experiment tables. Each takes a value as people type it and names the rule it breaks."""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from pydantic import PlainValidator

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.experiment.expressions.parser import number
from qfd_qiskit.experiment.text import plain, seconds_in, word
from qfd_qiskit.experiment.units import DOUBLE_COUNT, HERTZ, RADIANS, SECONDS, unit_named

Reader = Callable[[Any], Any]

_CLOCK_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}

# How a unit ends that is misspelt, or a unit that does not stand last.
_OTHER_UNIT = r"(?i)(s|secs?|seconds?|hz|hertz)\W*$|(?<![a-z])[munpµμ]?s\b|hz\b"


def real(value: object) -> float:
    result = number(value)
    if result.imag:
        raise InputError(f"must be real, got {shown(value)}")
    return result.real


def positive(value: object) -> float:
    if (result := real(value)) <= 0:
        raise InputError(f"must be positive, got {shown(value)}")
    if result < 1e-100:
        raise InputError(f"must be at least 1e-100, got {shown(value)}")
    return result


def between(least: float, most: float) -> Reader:
    def read(value: object) -> float:
        if not least <= (result := real(value)) <= most:
            raise InputError(f"must be between {least:g} and {most:g}, got {shown(value)}")
        return result

    return read


def whole(least: int, most: int) -> Reader:
    def read(value: object) -> int:
        if isinstance(value, str) and value.strip().isdecimal() and len(value) < 50:
            value = int(value)  # exact, where a float would round a long seed
        result = value if type(value) is int else real(value)
        if result != int(result):
            raise InputError(f"must be a whole number, got {shown(value)}")
        if result < least:
            raise InputError(f"must be {'positive' if least == 1 else f'at least {least}'}, got {shown(value)}")
        if result > most:
            raise InputError(f"is past the limit of {most:,}, got {shown(value)}")
        return int(result)

    return read


def flag(value: object) -> bool:
    text = word(str(value)[:20]) if isinstance(value, str | int) else ""
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"must be true or false, got {shown(value)}")
    return text in ("true", "yes", "on", "1")


def choice(known: Iterable[str]) -> Reader:
    names = {word(name): name for name in known}

    def read(value: object) -> str:
        if not isinstance(value, str) or word(value) not in names:
            raise InputError(f"is unknown, got {shown(value)}; {suggest(str(value).strip(), names.values())}")
        return names[word(value)]

    return read


def text(value: object) -> str:
    if not isinstance(value, str | int | float) or len(str(value)) > 200:
        raise InputError(f"must be text of at most 200 characters, got {shown(value)}")
    return " ".join("".join(each if each.isprintable() else " " for each in str(value)).split())


def duration(value: object) -> str:
    """A positive time with a unit, kept in seconds with that unit so that it reads back the same."""
    seconds = seconds_in(value)
    if seconds is None or not 0 < seconds <= 1:
        raise InputError(f'must be a positive time of at most 1 s with a unit, such as "2us", got {shown(value)}')
    return f"{seconds!r} s"


def interval(value: object) -> str:
    """A time on the clock, kept in seconds."""
    match = re.fullmatch(
        r"(\d+\.?\d*|\.\d+)\s*(min(?:ute)?s?|h(?:ou)?r?s?|d(?:ays?)?|sec(?:ond)?s?)", plain(str(value)[:99]).lower()
    )
    seconds = float(match[1]) * _CLOCK_SECONDS[match[2][0]] if match else seconds_in(value)
    if seconds is None or not 0 < seconds <= limits.INTERVAL_SECONDS:
        raise InputError(f'must be a positive time of at most 7 days with a unit, such as "10 min", got {shown(value)}')
    return f"{seconds!r} s"


def _with_unit(value: object) -> tuple[str, str] | None:
    """The number and the unit of ``20 ns``, ``1/4 MHz``, ``3 rad/us``, ``3/us`` or ``3 us^-1``, if it has one."""
    if not isinstance(value, str) or len(value) >= 100:
        return None
    written = re.sub(r"(?i)[\s*]*([a-zμ]?s)(?:\^|\*\*)(?:-1|\(-1\))$", r"/\1", plain(value))
    if re.search("(?i)hz", written) and re.search("(?i)pi|π", written):
        raise InputError(f"cannot be read, got {shown(value)}: {DOUBLE_COUNT}")
    pattern = r"(.*?[^\s*])[\s*]*?(?:(?:([kmg]?rad)\s*)?(/)\s*)?(?<![a-zμ])([a-zμ]+)"
    match = re.fullmatch(pattern, written, re.IGNORECASE)
    if not match or not (unit := unit_named(match[4])):
        return None
    return match[1], f"{unit_named(match[2] or 'rad')}/{unit}" if match[3] else unit


def _or_with_unit(read: Reader, units: list[str], kind: str) -> Reader:
    """A bare number, or text that reads back the same: the number, a space and one of the units."""

    def either(value: object) -> Any:
        parts = _with_unit(value)
        if parts is None and not (isinstance(value, str) and re.search(_OTHER_UNIT, value[:100])):
            return read(value)
        if parts is None or parts[1] not in units:
            raise InputError(f"must be {kind}, got {shown(value)}")
        return f"{read(parts[0])!r}".removesuffix(".0") + f" {parts[1]}"

    return either


def time(read: Reader) -> Reader:
    return _or_with_unit(read, list(SECONDS), 'a time, such as "20 ns"')


def rate(read: Reader) -> Reader:
    units = [*HERTZ, *(f"{angle}/{time}" for angle in RADIANS for time in SECONDS)]
    return _or_with_unit(read, units, 'a frequency, such as "20 MHz" or "0.1 rad/ns"')


def or_keyword(keyword: str, read: Reader) -> Reader:
    def either(value: object) -> Any:
        if isinstance(value, str) and word(value).replace("_", "").isalpha() and word(value) != "pi":
            if word(value) != keyword:
                raise InputError(f"must be a number or {keyword!r}, got {shown(value)}")
            return keyword
        return read(value)

    return either


def listed(read: Reader, most: int = 1000) -> Reader:
    """A list, which may be given as its only item."""

    def each(value: object) -> list[Any]:
        items = value if isinstance(value, list) else [value]
        if len(items) > most:
            raise InputError(f"has {len(items):,} items, past the limit of {most:,}")
        return [read(item) for item in items]

    return each


def one_or_each(read: Reader) -> Reader:
    return lambda value: listed(read)(value) if isinstance(value, list) else read(value)


def read_by(read: Reader) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else read(value))


Flag = Annotated[bool, read_by(flag)]
Positive = Annotated[float, read_by(positive)]
# These hold text while they have a unit. An experiment's settings have them as numbers: see unit_conversion.py.
Time = Annotated[float, read_by(time(positive))]
Rate = Annotated[float, read_by(rate(positive))]
RateEach = Annotated[float | list[float], read_by(one_or_each(rate(positive)))]

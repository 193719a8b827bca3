"""Numbers as text, with the digits that their uncertainty supports."""

import math

_ROUNDING = 1e-9  # a standard error below this is rounding error, as with exact V
_SMALL_VALUE = 1e-3
_SMALL_ERROR = 1e-5  # below this and _SMALL_VALUE, a power of ten is easier to read than the zeros


def _decimals(sigma: float) -> int:
    """The decimal place of the error's second significant digit. It is negative for an error of 100 or more."""
    return 1 - int(f"{sigma:.1e}".partition("e")[2])


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals):z,.{max(decimals, 0)}f}"


def round_like(value: float, sigma: float | None, digits: int = 4) -> str:
    """The value alone, to the precision of a standard error, or to that many digits without one."""
    if not sigma or not _ROUNDING <= sigma < math.inf:
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:z,.12g}"
    return _fixed(value, _decimals(sigma))


def round_to_error(value: float, sigma: float | None, digits: int = 4) -> str:
    """The value and its standard error, rounded to two significant digits of the error."""
    if not sigma or not _ROUNDING <= sigma < math.inf:
        return round_like(value, None, digits)
    size = max(abs(value), sigma)
    if size < _SMALL_VALUE and sigma < _SMALL_ERROR:
        power = math.floor(math.log10(size))
        return f"({round_to_error(value / 10**power, sigma / 10**power)})e{power:03d}"
    return f"{round_like(value, sigma)} ± {round_like(sigma, sigma)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def duration_text(seconds: float) -> str:
    """An estimated duration, to about two digits."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{round_like(seconds / size, None, 2)} {unit}"
    return f"{round_like(seconds, None, 2)} s"

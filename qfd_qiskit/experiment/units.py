"""Units of time and frequency, and an experiment's internal units."""

from dataclasses import dataclass
from math import pi

from qfd_qiskit.errors import InputError, warn

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0, "mHz": 1e-3}
RADIANS = {"Grad": 1e9, "Mrad": 1e6, "krad": 1e3, "rad": 1.0, "mrad": 1e-3}
_SPELLINGS = {name.lower(): name for name in [*SECONDS, *HERTZ, *RADIANS]} | {"mhz": "MHz", "mrad": "Mrad", "μs": "us"}
_MILLI = {"mHz": "millihertz; megahertz is MHz", "mrad": "milliradians; megaradians are Mrad"}

DOUBLE_TWO_PI_HINT = "a frequency in hertz gets its own factor of 2π, so leave pi out: 5 MHz is 2π·5e6 rad/s"


def canonical_unit(name: str) -> str | None:
    """A unit's canonical spelling, or None. Letter case matters only in mHz and mrad, where m means milli."""
    if name in _MILLI:
        warn(f"{name} is read as {_MILLI[name]}")
        return name
    return _SPELLINGS.get(name.lower())


def round_conversion(value: float) -> float:
    """Remove the rounding error of a unit conversion, so that 2 us is exactly 2000 ns."""
    return float(f"{value:.15g}")


def best_unit(size: float, units: dict[str, float]) -> str:
    """The largest unit in which a value is at least 1, or else the smallest unit."""
    return next((name for name, unit in units.items() if size >= unit), list(units)[-1])


@dataclass(frozen=True)
class Units:
    """An experiment's unit of time. Rates are in radians per that unit."""

    seconds: float | None = None  # the unit's length in seconds, if loop.tau or device.hold_time gives it
    time: str | None = None  # its name, if loop.tau has a unit; rates and times then need units too
    frequency: str = "Hz"  # the unit in which inputs and biases are shown

    def size(self, unit: str) -> float:
        """The value of one ``unit``, as a time or an angular rate in these units."""
        if self.seconds is None:
            raise InputError(f'{unit} needs a unit on loop.tau, such as "20 ns", or else device.hold_time')
        if unit in SECONDS:
            return round_conversion(SECONDS[unit] / self.seconds)
        return 2 * pi * HERTZ[unit] * self.seconds

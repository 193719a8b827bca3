"""Units of time and frequency, and the ones in which an experiment counts."""

from dataclasses import dataclass
from math import pi

from qfd_qiskit.errors import InputError, warn

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0, "mHz": 1e-3}
RADIANS = {"Grad": 1e9, "Mrad": 1e6, "krad": 1e3, "rad": 1.0, "mrad": 1e-3}
_SPELLINGS = {name.lower(): name for name in [*SECONDS, *HERTZ, *RADIANS]} | {"mhz": "MHz", "mrad": "Mrad", "μs": "us"}
_MILLI = {"mHz": "millihertz; megahertz is MHz", "mrad": "milliradians; megaradians are Mrad"}

DOUBLE_COUNT = "hertz count cycles and bring their own factor of 2π, so leave pi out: 5 MHz is 2π·5e6 rad/s"


def unit_named(name: str) -> str | None:
    """A unit's one spelling. Letter case counts only in mHz and mrad, which are thousandths."""
    if name in _MILLI:
        warn(f"{name} is read as {_MILLI[name]}")
        return name
    return _SPELLINGS.get(name.lower())


def rounded(value: float) -> float:
    """Without the last bit of error that a change of unit leaves, so that 2 us is 2000 ns."""
    return float(f"{value:.15g}")


def best_unit(size: float, units: dict[str, float]) -> str:
    """The largest unit in which a size is at least 1, or else the smallest."""
    return next((name for name, unit in units.items() if size >= unit), list(units)[-1])


@dataclass(frozen=True)
class Units:
    """An experiment's unit of time. Rates are in radians per that unit."""

    seconds: float | None = None  # in that unit, if loop.tau or device.hold_time tells
    time: str | None = None  # its name, if loop.tau has a unit. Bare rates and times are then refused
    frequency: str = "Hz"  # the unit in which inputs and biases are shown

    def size(self, unit: str) -> float:
        """One ``unit``, as a time or a rate in these units."""
        if self.seconds is None:
            raise InputError(f'{unit} needs a unit on loop.tau, such as "20 ns", or else device.hold_time')
        return rounded(SECONDS[unit] / self.seconds) if unit in SECONDS else 2 * pi * HERTZ[unit] * self.seconds

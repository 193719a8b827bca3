"""Reading the sizes of a simulated chip's hidden errors, as a user gives them."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.experiment.text import hertz

_FREQUENCIES = ("detuning", "detuning_walk", "zz", "quasi_static", "parity")
_ANGLES = ("cz_phases", "spectator_phases", "pulse_phase", "measurement_phases", "swap_angle")
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?\s*$", re.IGNORECASE)

# The errors that are off by default, with the sizes that ``all_errors`` gives them. They are assumptions.
OPTIONAL_ERRORS = {
    "spectator_phases": 0.02,
    "pulse_phase": 0.015,
    "measurement_phases": 0.2,
    "swap_angle": 0.01,
    "preparation_error": 0.003,
}


def _from_text(text: str, name: str) -> float:
    if name in _FREQUENCIES:
        return hertz(text)
    if name in _ANGLES:
        text = _RADIANS.sub("", text)
    elif _RADIANS.search(text):
        raise InputError(f"must be a number without a unit, got {format_value(text)}")
    return fields.real(text)


def size_or_values(given: ArrayLike, name: str) -> np.ndarray:
    """One size that is not negative, or an array of values, for the error with this name."""
    if isinstance(given, str):
        given = _from_text(given, name)
    if isinstance(given, bool | np.bool_) and given:
        raise InputError("must be a size, got True; all_errors=True turns on every error at a plausible size")
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    is_negative_size = values.ndim == 0 and values < 0
    if is_negative_size or not np.isfinite(values).all():
        raise InputError(f"must be a size that is not negative, or an array of numbers, got {format_value(given)}")
    return values


def read_size(name: str, given: ArrayLike) -> np.ndarray:
    """The size or the values of the error with this name."""
    with errors_for_key(name):
        values = size_or_values(given, name)
        if name == "preparation_error" and not ((values >= 0) & (values < 0.5)).all():
            raise InputError(f"must be a probability below 0.5, got {format_value(given)}")
    return values


def read_sizes(given: Mapping[str, ArrayLike | None], all_errors: bool) -> dict[str, np.ndarray]:
    """The sizes for ``draw_parameters``. None leaves "zz" and the optional errors at their defaults."""
    with errors_for_key("all_errors"):
        defaults = OPTIONAL_ERRORS if fields.flag(plain_value(all_errors)) else {}
    sizes = {name: np.array(size) for name, size in defaults.items()}
    for name, size in given.items():
        if size is not None:
            sizes[name] = read_size(name, size)
        elif name != "zz" and name not in OPTIONAL_ERRORS:
            raise InputError(f"{name} must be a size that is not negative, or an array of numbers, got None")
    sizes["rzz_phases"] = sizes["cz_phases"]
    return sizes

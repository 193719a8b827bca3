"""The instructions that measure or reset a qubit.

IBM's devices offer other calibrations of these under the same name with a number: ``measure_2``, ``reset_2`` and
``measure_reset_2``. The name's first word does not say what an instruction does, since ``measure_reset`` does both.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from qfd_qiskit.errors import InputError, format_value


class _Effect(NamedTuple):
    measures: bool  # it writes the qubit's value to a classical bit
    resets: bool  # it leaves the qubit in |0⟩


_EFFECTS = {
    "measure": _Effect(measures=True, resets=False),
    "reset": _Effect(measures=False, resets=True),
    "measure_reset": _Effect(measures=True, resets=True),
}
_NEITHER = _Effect(measures=False, resets=False)


@lru_cache(maxsize=256)
def _effect(name: str) -> _Effect:
    return _EFFECTS.get(re.sub(r"_\d+$", "", name), _NEITHER)


def measures(name: str) -> bool:
    """Whether the instruction writes its qubit's value to a classical bit."""
    return _effect(name).measures


@lru_cache(maxsize=256)
def resets(name: str) -> bool:
    """Whether the instruction leaves its qubit in |0⟩."""
    return _effect(name).resets


@lru_cache(maxsize=256)
def only_measures(name: str) -> bool:
    """Whether the instruction measures its qubit, and leaves it in the measured state."""
    return measures(name) and not resets(name)


def measures_or_resets(name: str) -> bool:
    return measures(name) or resets(name)


def refuse_unknown_measurement(name: str) -> None:
    """Refuse an instruction that is named like a measurement or a reset, but whose effect is not known."""
    if name.startswith(("measure_", "reset_")) and not measures_or_resets(name):
        raise InputError(
            f"the effect of the instruction {format_value(name)} is not known; the known measurements and resets are "
            f"{', '.join(_EFFECTS)}, each also with a number, as in measure_2"
        )

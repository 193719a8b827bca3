"""Readable labels for the keys that a study varies, and for their values."""

from collections.abc import Iterable, Mapping
from typing import Any

from qfd_qiskit.experiment.units import SECONDS, best_unit
from qfd_qiskit.studies.quantities import to_si

_LONGEST = 40  # characters of a value within a sentence
_RATE = "rad / unit time"
_TIME = "dimensionless"
_DESCRIPTIONS = {  # the description, and the unit of a value that is given without one
    "loop.shots": ("shots per circuit", ""),
    "loop.max_shots": ("limit on the shots of a repeat", ""),
    "loop.min_shots": ("minimum shots per circuit", ""),
    "loop.tau": ("hold time τ", _TIME),
    "loop.steps": ("number of steps", ""),
    "loop.horizon": ("holds in a sequence", ""),
    "loop.u_max": ("bound on the inputs", _RATE),
    "loop.goal": ("goal for V", ""),
    "loop.mitigate_readout": ("readout mitigation", ""),
    "system.initial": ("initial state", ""),
    "system.target": ("target state", ""),
    "disturbance.hamiltonian": ("drift Hamiltonian", ""),
    "disturbance.scale": ("scale of the drift", ""),
    "disturbance.t1": ("relaxation time T₁", _TIME),
    "disturbance.t2": ("coherence time T₂", _TIME),
    "disturbance.jumps": ("jump operators", ""),
    "disturbance.readout": ("readout error", "probability"),
    "disturbance.flag_readout": ("readout error of the flags", "probability"),
    "disturbance.bounded_error": ("bound on the error in V", ""),
    "disturbance.amplitude_error": ("relative amplitude error", ""),
    "disturbance.actual_initial": ("actual initial state", ""),
    "disturbance.bath_initial": ("initial state of the bath", ""),
    "disturbance.zz": ("ZZ coupling", ""),
    "observable.hamiltonian": ("Hamiltonian H", ""),
    "controller.law": ("control law", ""),
    "controller.probe": ("probe amplitude", _RATE),
    "controller.kappa": ("gain κ", _RATE),
    "controller.alpha": ("gain increment α", ""),
    "controller.circuits": ("circuits per job", ""),
    "shots": ("shots per circuit", ""),
    "max_shots": ("limit on the shots of a repeat", ""),
    "correction.every": ("holds between corrections", ""),
    "correction.strength": ("strength of the correction", ""),
}


def key_description(key: str) -> str:
    table, _, name = key.partition(".")
    if table == "controls":
        return f"operator of control {name}"
    words = (name or table).removeprefix("chip.").replace("_", " ").replace(".", " ")
    return _DESCRIPTIONS.get(key, (words, ""))[0]


def key_label(key: str, values: Iterable[Any]) -> str:
    """An axis label. It has no unit if the values have their own, which the ticks then show."""
    unit = _DESCRIPTIONS.get(key, ("", ""))[1]
    have_units = any(to_si(value)[1] for value in values)
    if have_units or not unit:
        return key_description(key)
    return f"{key_description(key)} ({unit})"


def value_text(value: Any) -> str:
    seconds, unit = to_si(value)
    if unit == "s" and value.endswith(" s"):  # t1, t2 and hold_time are stored in seconds
        unit = best_unit(seconds, SECONDS)
        return f"{seconds / SECONDS[unit]:.6g} {unit}"
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def short_key(key: str) -> str:
    return key.removeprefix("device.")


def point_text(row: Mapping[str, Any], keys: Iterable[str]) -> str:
    """A point's values within a sentence."""
    values = {key: " ".join(value_text(row.get(key)).split()) for key in keys}
    shown = {key: text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…" for key, text in values.items() if text}
    return ", ".join(f"{short_key(key)} = {text}" for key, text in shown.items())

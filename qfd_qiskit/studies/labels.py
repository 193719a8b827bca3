"""Readable labels for the keys that a study varies."""

from collections.abc import Iterable
from typing import Any

from qfd_qiskit.studies.analysis import to_si

_RATE = "rad / unit time"
_TIME = "dimensionless"
_DESCRIPTIONS = {  # the description, and the unit of a value that is given without one
    "loop.shots": ("shots per circuit", ""),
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
    "correction.every": ("holds between corrections", ""),
    "correction.strength": ("strength of the correction", ""),
}


def key_description(key: str) -> str:
    table, _, name = key.partition(".")
    if table == "controls":
        return f"operator of control {name}"
    return _DESCRIPTIONS.get(key, (name.replace("_", " "), ""))[0]


def key_label(key: str, values: Iterable[Any]) -> str:
    """An axis label. It has no unit if the values have their own, which the ticks then show."""
    unit = _DESCRIPTIONS.get(key, ("", ""))[1]
    have_units = any(to_si(value)[1] for value in values)
    if have_units or not unit:
        return key_description(key)
    return f"{key_description(key)} ({unit})"

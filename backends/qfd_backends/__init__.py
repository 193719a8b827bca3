"""Backends that run circuits. Each registers under the entry-point group ``qfd_qiskit.backends``.

``SimulatedDevice`` is a Qiskit backend for use on its own. ``ChipParameters`` has its true values, and
``RandomWalk``, ``Sinusoid`` and ``Step`` make them drift. All are imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qfd_backends.device.simulation.chip.device import SimulatedDevice
    from qfd_backends.device.simulation.chip.drift import RandomWalk, Sinusoid, Step
    from qfd_backends.device.simulation.chip.parameters import ChipParameters

__all__ = ["ChipParameters", "RandomWalk", "SimulatedDevice", "Sinusoid", "Step"]

_MODULES = {
    "ChipParameters": "parameters",
    "RandomWalk": "drift",
    "SimulatedDevice": "device",
    "Sinusoid": "drift",
    "Step": "drift",
}


def __getattr__(name: str) -> type:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"qfd_backends.device.simulation.chip.{_MODULES[name]}")
    found: type = getattr(module, name)
    return found

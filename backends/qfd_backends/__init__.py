"""Backends that run circuits. Each registers under the entry-point group ``qfd_qiskit.backends``.

``SimulatedDevice`` is a Qiskit backend for use on its own. It is imported on first use.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qfd_backends.device.simulation.chip.device import SimulatedDevice

__all__ = ["SimulatedDevice"]


def __getattr__(name: str) -> Any:
    if name == "SimulatedDevice":
        from qfd_backends.device.simulation.chip.device import SimulatedDevice

        return SimulatedDevice
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

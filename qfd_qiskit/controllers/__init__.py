"""The laws. Nothing in this package may import the plant, the experiment or a backend."""

from qfd_qiskit.controllers.base import Controller, Problem
from qfd_qiskit.controllers.paper import DoubleProbe, Gradient, Sign
from qfd_qiskit.controllers.tracking import Tracking

# Each law with the keys of [controller] that its constructor takes.
LAWS: dict[str, tuple[type[Controller], tuple[str, ...]]] = {
    "tracking": (Tracking, ("probe_pairs",)),
    "gradient": (Gradient, ("gain", "probe", "probe_pairs")),
    "double-probe": (DoubleProbe, ("kappa", "alpha", "update", "channels")),
    "sign": (Sign, ("kappa", "alpha", "update")),
}

__all__ = ["LAWS", "Controller", "DoubleProbe", "Gradient", "Problem", "Sign", "Tracking"]

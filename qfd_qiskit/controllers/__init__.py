"""The control laws. Nothing in this package may import the plant, the experiment or a backend."""

from qfd_qiskit.controllers.base import Controller, Problem
from qfd_qiskit.controllers.paper import DoubleProbe, Gradient, Sign
from qfd_qiskit.controllers.revising import HorizonProblem, RevisingController
from qfd_qiskit.controllers.tracking import Tracking

# The laws that append one hold per step, each with the [controller] keys that its constructor accepts.
LAWS: dict[str, tuple[type[Controller], tuple[str, ...]]] = {
    "tracking": (Tracking, ("probe_pairs",)),
    "gradient": (Gradient, ("gain", "probe", "probe_pairs")),
    "double-probe": (DoubleProbe, ("kappa", "alpha", "update", "channels")),
    "sign": (Sign, ("kappa", "alpha", "update")),
}
GRADIENT = "gradient"
TRACKING = "tracking"
LEARNING = "learning"  # the law that revises a whole sequence; it needs Numba, so it is imported on demand

__all__ = [
    "GRADIENT",
    "LAWS",
    "LEARNING",
    "TRACKING",
    "Controller",
    "DoubleProbe",
    "Gradient",
    "HorizonProblem",
    "Problem",
    "RevisingController",
    "Sign",
    "Tracking",
]

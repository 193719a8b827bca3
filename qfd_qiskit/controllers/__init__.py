"""The laws. Nothing in this package may import the plant, the experiment or a backend."""

from qfd_qiskit.controllers.base import Controller, Problem
from qfd_qiskit.controllers.paper import DoubleProbe, Gradient, Sign
from qfd_qiskit.controllers.revising import HorizonProblem, RevisingController
from qfd_qiskit.controllers.tracking import Tracking

# The laws whose history grows, each with the keys of [controller] that its constructor takes.
LAWS: dict[str, tuple[type[Controller], tuple[str, ...]]] = {
    "tracking": (Tracking, ("probe_pairs",)),
    "gradient": (Gradient, ("gain", "probe", "probe_pairs")),
    "double-probe": (DoubleProbe, ("kappa", "alpha", "update", "channels")),
    "sign": (Sign, ("kappa", "alpha", "update")),
}
LEARNING = "learning"  # the law that revises its history. Its package needs a compiler, so it is loaded on demand

__all__ = [
    "LAWS",
    "LEARNING",
    "Controller",
    "DoubleProbe",
    "Gradient",
    "HorizonProblem",
    "Problem",
    "RevisingController",
    "Sign",
    "Tracking",
]

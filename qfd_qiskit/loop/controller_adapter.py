"""Adapting a user's own controller, which may be any object with ``ask`` and ``tell``, to ``Controller``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers import Controller, HorizonProblem, Problem, RevisingController
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.sequences import Sequences


class ControllerAdapter(Controller):
    """Passes each call on to a user's object, and supplies the optional methods that it lacks.

    Nothing is checked or clipped here: the loop validates whatever a controller returns.
    """

    def __init__(self, wrapped: Any, problem: Problem, keys: np.ndarray) -> None:
        super().__init__(problem, keys)
        self._wrapped = wrapped

    def ask(self) -> Any:
        return self._wrapped.ask()

    def decide(self, values: ArrayLike, errors: ArrayLike | None) -> np.ndarray:
        inputs: np.ndarray = self._wrapped.tell(values, errors)
        return inputs

    def tell(self, values: ArrayLike, errors: ArrayLike | None = None) -> np.ndarray:
        return self.decide(values, errors)

    @property
    def sequence(self) -> ArrayLike:
        """With a horizon, the current sequence."""
        sequence: ArrayLike = self._wrapped.sequence
        return sequence

    @sequence.setter
    def sequence(self, inputs: ArrayLike) -> None:
        self._wrapped.sequence = inputs

    def played(self, sequences: Sequences) -> None:
        if played := getattr(self._wrapped, "played", None):
            played(sequences)

    def diagnostics(self) -> dict[str, np.ndarray]:
        return getattr(self._wrapped, "diagnostics", dict)()

    def describe(self) -> Mapping[str, object]:
        return getattr(self._wrapped, "describe", dict)()

    def law_name(self) -> str:
        return type(self._wrapped).__name__


def as_controller(own: Any, problem: Problem, keys: np.ndarray) -> Controller:
    """The controller for what the user gave: an object with ask and tell, or a class or function that makes one."""
    revises = isinstance(problem, HorizonProblem)
    given_class = own if isinstance(own, type) else type(own)
    if issubclass(given_class, RevisingController) and not revises:
        raise InputError("this controller revises a sequence, so it needs loop.horizon")
    is_factory = isinstance(own, type) or (callable(own) and not hasattr(own, "tell"))
    controller = own(problem, keys) if is_factory else own
    if not (hasattr(controller, "ask") and hasattr(controller, "tell")):
        raise InputError(
            f"controller needs the methods ask and tell, got {format_value(controller)}; name a law with law="
        )
    if revises and not hasattr(controller, "sequence"):
        raise InputError("with a horizon, a controller must revise a sequence: subclass RevisingController")
    if isinstance(controller, Controller):
        controller.estimate_range = None  # the loop computes the estimates itself, so they need no check
        if isinstance(controller, RevisingController) or not revises:
            return controller
    return ControllerAdapter(controller, problem, keys)

"""The protocol of a law that revises a whole sequence of holds at each step."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from qfd_qiskit.controllers.base import Controller, Problem
from qfd_qiskit.errors import InputError
from qfd_qiskit.sequences import Sequences


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonProblem(Problem):
    """A ``Problem`` with the rest of what the user intends. It tells nothing of the disturbance either."""

    start: np.ndarray  # (d, d) the nominal start's density matrix
    allowed: np.ndarray  # (N, m) whether each hold may use each control
    levels: tuple[int, ...]  # of each site, site 0 first
    waits: bool = False  # each hold is a delay and then its gates, as on a device with device.hold_time

    @property
    def horizon(self) -> int:
        return len(self.allowed)

    @property
    def bounds(self) -> np.ndarray:
        """(N, m): u_max where a hold may use a control, and 0 where it may not."""
        return self.allowed * self.u_max

    def fingerprint(self) -> dict[str, float]:
        """A number for each part, by which a saved state is known to belong here."""
        parts: dict[str, Any] = {
            "controls": self.operators,
            "tau": self.tau,
            "bounds and layers": self.bounds,
            "start": self.start,
        }
        flat = {name: np.ravel(part) for name, part in (parts | {"target": self.cost}).items()}
        return {name: float((each @ np.exp(1j * np.arange(1, len(each) + 1))).real) for name, each in flat.items()}


class RevisingController(Controller):
    """A law for B independent loops, each of which keeps one ``sequence`` (B, N, m) of N holds.

    Each step, ``ask`` gives P probes, which are whole sequences of up to N holds. Measure V after ``sequence`` and
    after each probe, all from the start, and pass these 1 + P estimates to ``tell``. It returns the new sequence.
    """

    problem: HorizonProblem

    def __init__(self, problem: HorizonProblem, keys: np.ndarray) -> None:
        super().__init__(problem, keys)
        self.sequence = np.zeros((len(keys), *problem.allowed.shape))

    @abstractmethod
    def ask(self) -> Any:
        """This step's probes: ``Sequences``, or an array (B, P, N, m). Asking again gives the same probes."""

    @abstractmethod
    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The new sequence (B, N, m), from estimates of V and their standard errors, both (B, 1 + P)."""

    def played(self, sequences: Sequences) -> None:
        """Take, before ``tell``, the 1 + P sequences that were really played. A resume gives the journal's."""
        self.sequence = sequences.inputs[:, 0]

    def _adopted(self, inputs: np.ndarray) -> np.ndarray:
        if np.shape(inputs) != self.sequence.shape:
            raise InputError(f"decide must return the shape {self.sequence.shape}, got {np.shape(inputs)}")
        self.sequence = np.clip(inputs, -self.problem.bounds, self.problem.bounds)
        return self.sequence.copy()

    def _arrays(self) -> dict[str, np.ndarray]:
        return super()._arrays() | {"sequence": self.sequence}

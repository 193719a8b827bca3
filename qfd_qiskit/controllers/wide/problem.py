"""What a controller may know of a wide system."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from qfd_qiskit.controllers.base import Problem


class ControlErrors(Protocol):
    """H_k|target⟩ = Σ_e amplitudes[e, k]·|e⟩ for the nominal controls, over the states in which some check fails."""

    @property
    def amplitudes(self) -> sparse.csr_array:
        """(errors, m) complex."""

    @property
    def failures(self) -> sparse.csr_array:
        """(checks, errors) 1 if the check fails in that state."""

    @property
    def mask(self) -> sparse.csr_array:
        """(checks, m) nonzero if a term of the control anticommutes with the check."""

    @property
    def norms(self) -> np.ndarray:
        """(m,) the Frobenius norms, in units of the identity's."""


@dataclass(frozen=True, eq=False)
class WideProblem(Problem):
    """Its ``operators``, ``cost`` and ``target`` are empty, since no such matrices are built."""

    errors: ControlErrors | None = None  # for a target, and None for an energy

    @classmethod
    def of(cls, names: tuple[str, ...], tau: float, u_max: np.ndarray, errors: ControlErrors | None) -> "WideProblem":
        return cls(names, np.empty((len(names), 0, 0)), tau, u_max, np.empty((0, 0)), np.empty((0, 0)), errors=errors)

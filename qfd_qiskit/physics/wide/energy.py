"""A sum of Pauli strings whose energy is the Lyapunov function."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from qfd_qiskit.physics.wide.observable import ParityObservable
from qfd_qiskit.physics.wide.paulis import PauliSum
from qfd_qiskit.physics.wide.target import Check

SAME_ENERGY = 1e-6  # of the spectrum's width
Source = Literal["exact", "given", "bound"]


@dataclass(frozen=True, eq=False)
class PauliEnergy:
    """H, with the energies at which V is 0 and 1. Each is an eigenvalue, the user's own figure, or a bound."""

    qubits: int
    operator: PauliSum  # the traceless part of H
    offset: float
    lowest: float
    highest: float
    lowest_is: Source
    highest_is: Source
    has_unit: bool  # H was written with units, and is in radians per unit of time

    @property
    def width(self) -> float:
        return self.highest - self.lowest

    @property
    def is_diagonal(self) -> bool:
        return self.operator.is_diagonal

    @property
    def has_ratio(self) -> bool:
        """Whether 1 − V is an approximation ratio, which takes the ground energy."""
        return self.lowest_is != "bound"

    def from_value(self, value: np.ndarray | float) -> np.ndarray:
        """The energy at which the Lyapunov function has the given value."""
        return self.lowest + self.width * np.asarray(value)

    @cached_property
    def observable(self) -> ParityObservable:
        """A term c·P is −|c| if its check passes, and +|c| if it fails."""
        coefficients = np.real(list(self.operator.terms.values()))
        signs = np.where(coefficients > 0, -1, 1).tolist()
        checks = [Check(sign, pauli) for sign, pauli in zip(signs, self.operator.terms, strict=True)]
        sizes = np.abs(coefficients)
        offset = (self.offset - sizes.sum() - self.lowest) / self.width
        return ParityObservable.of(checks, 2 * sizes / self.width, self.qubits, offset)

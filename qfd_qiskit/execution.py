"""The interface for running whole circuits on a device, which tuning and certification use: circuits in, bits out.

A backend class offers it through the class method ``executor(settings, context)``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Pub(NamedTuple):
    """A circuit in the device's instruction set, with a row of values for each set of its parameters."""

    circuit: QuantumCircuit
    values: np.ndarray = np.zeros((1, 0))


class Samples(NamedTuple):
    """A job's results."""

    bits: list[np.ndarray]  # for each pub, (rows, shots, clbits) with classical bit 0 first
    info: dict[str, Any]  # for the journal


class Executor(ABC):
    """Runs the numbered jobs of one run within its budget. Its constructor uses neither the network nor the disk."""

    paid: bool

    @abstractmethod
    def connect(self, qubits: int, fractional_gates: bool) -> Any:
        """Return the ``BackendV2``, which has at least that many qubits if it was to be chosen."""

    @abstractmethod
    def static_zz(self) -> dict[tuple[int, int], float]:
        """The published ZZ rates in hertz, by coupler."""

    @abstractmethod
    def plan(self, first: Sequence[Pub], later: Sequence[Pub], steps: range, shots: int) -> dict[str, Any]:
        """The size and cost of these steps, where step 0 runs ``first`` and every other runs ``later``."""

    @abstractmethod
    def run(self, step: int, pubs: Sequence[Pub], shots: int) -> Samples:
        """Run a step's job, or retrieve it if it was sent before a resume."""

    @abstractmethod
    def settle(self) -> None:
        """Fetch any usage that is still pending."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Entries for the summary, with "qpu_seconds" among them."""

    @abstractmethod
    def close(self) -> None:
        """Release the connection."""

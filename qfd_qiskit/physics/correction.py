"""Correction by weak measurement: the one definition, from which both the channel and the circuits are made."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.plant import confusion_matrix
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.physics.stabilizers import lightest_paulis, matrix_of


@dataclass(frozen=True, eq=False)
class Correction:
    """Each check raises its flag through √s·Π₋, or stays quiet through Π₊ + √(1−s)·Π₋, where Π₋ projects on its
    violation. The lightest Pauli with the syndrome that was read is then applied.
    """

    every: int
    strength: float
    checks: tuple[str, ...]  # commuting and independent
    misreading: np.ndarray  # (checks, 2): P(read 1 | 0) and P(read 0 | 1) of each flag, on a simulator
    frame: np.ndarray | None = None  # (2, 2) U, for a qubit that no Pauli fixes: each Pauli P stands for U P U†

    def opens(self, hold: Any) -> Any:
        """Whether it acts before a hold, counted from 0, and so before that step's probes. Also takes an array."""
        return (hold > 0) & (hold % self.every == 0)

    def rounds(self, holds: int) -> int:
        """How often it acts in a circuit of so many holds."""
        return max(holds - 1, 0) // self.every

    @cached_property
    def recoveries(self) -> list[str]:
        """The Pauli for each syndrome."""
        return lightest_paulis(self.checks)

    def operator(self, pauli: str) -> np.ndarray:
        matrix = matrix_of(pauli)
        return matrix if self.frame is None else self.frame @ matrix @ dagger(self.frame)

    def _measurement(self) -> np.ndarray:
        """(syndromes, d, d): the Kraus operator of each set of flags."""
        pairs = []
        for check in map(self.operator, self.checks):
            violated = (np.eye(len(check)) - check) / 2
            quiet = np.eye(len(check)) - violated + np.sqrt(1 - self.strength) * violated
            pairs.append(np.array([quiet, np.sqrt(self.strength) * violated]))
        return reduce(lambda low, high: (high[:, None] @ low).reshape(-1, *low.shape[1:]), pairs)

    @cached_property
    def channel(self) -> Channel:
        """On the system alone."""
        measurement, confusion = self._measurement(), confusion_matrix(self.misreading)
        read, raised = np.nonzero(confusion)
        recoveries = np.array([self.operator(pauli) for pauli in self.recoveries])
        kraus = np.sqrt(confusion[read, raised])[:, None, None] * recoveries[read] @ measurement[raised]
        return Channel(kraus, np.tensordot(confusion[1:].sum(axis=0), dagger(measurement) @ measurement, 1))

    @cached_property
    def perfect(self) -> Channel:
        """At full strength, with no flag misread."""
        return replace(self, strength=1.0, misreading=0 * self.misreading).channel

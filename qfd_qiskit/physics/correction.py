"""Error correction by weak stabilizer measurement. The channel and the circuits are both built from this definition.

For one qubit, a round is amplitude damping towards the target with the probability s. The law is not told of the
correction. Related work: Verstraete, Wolf and Cirac, Nat. Phys. 5, 633 (2009).
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import overload

import numpy as np

from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.plant import confusion_matrix
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.physics.stabilizers import matrix_of, minimum_weight_recoveries


@dataclass(frozen=True, eq=False)
class Correction:
    """One round measures each check with strength s, and applies the minimum-weight Pauli for the observed syndrome.

    With Π₋ the projector onto a check's −1 eigenspace, the Kraus operator is √s·Π₋ if the check raises its flag, and Π₊
    + √(1−s)·Π₋ if it does not.
    """

    every: int
    strength: float
    checks: tuple[str, ...]  # commuting and independent
    flag_readout: np.ndarray  # (checks, 2): P(read 1 | 0) and P(read 0 | 1) of each flag, on a simulator
    frame: np.ndarray | None = None  # (2, 2) U for a one-qubit target that no Pauli stabilises; P becomes U P U†

    @overload
    def opens(self, hold: int) -> bool: ...

    @overload
    def opens(self, hold: np.ndarray) -> np.ndarray: ...

    def opens(self, hold: int | np.ndarray) -> bool | np.ndarray:
        """Whether a round precedes this hold, counted from 0, and so also that step's probes. Accepts an array."""
        return (hold > 0) & (hold % self.every == 0)

    def rounds(self, holds: int) -> int:
        """The number of rounds in a circuit with this many holds."""
        return max(holds - 1, 0) // self.every

    @cached_property
    def recoveries(self) -> list[str]:
        """The recovery Pauli for each syndrome."""
        return minimum_weight_recoveries(self.checks)

    def operator(self, pauli: str) -> np.ndarray:
        matrix = matrix_of(pauli)
        return matrix if self.frame is None else self.frame @ matrix @ dagger(self.frame)

    def _measurement_operators(self) -> np.ndarray:
        """(syndromes, d, d): the Kraus operator for each pattern of flags."""
        pairs = []
        for check in map(self.operator, self.checks):
            violated = (np.eye(len(check)) - check) / 2
            no_flag = np.eye(len(check)) - violated + np.sqrt(1 - self.strength) * violated
            pairs.append(np.array([no_flag, np.sqrt(self.strength) * violated]))
        return reduce(lambda low, high: (high[:, None] @ low).reshape(-1, *low.shape[1:]), pairs)

    @cached_property
    def channel(self) -> Channel:
        """The channel of one round, on the system without its bath."""
        measurement = self._measurement_operators()
        confusion = confusion_matrix(self.flag_readout)
        read, raised = np.nonzero(confusion)
        recoveries = np.array([self.operator(pauli) for pauli in self.recoveries])
        kraus = np.sqrt(confusion[read, raised])[:, None, None] * recoveries[read] @ measurement[raised]
        flag_probabilities = confusion[1:].sum(axis=0)  # that any flag is read, for each true pattern
        return Channel(kraus, np.tensordot(flag_probabilities, dagger(measurement) @ measurement, 1))

    @cached_property
    def perfect(self) -> Channel:
        """The channel of one round at full strength and without readout error on the flags."""
        return replace(self, strength=1.0, flag_readout=0 * self.flag_readout).channel

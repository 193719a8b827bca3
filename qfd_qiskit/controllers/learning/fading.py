"""How the coherences of a few qubits fade in long waits, each at a rate of its own.

One decay for the whole of V is exact for one qubit on the equator. For two it is not, and a fit would take the
difference for a drift.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.revising import HorizonProblem

_QUBITS = (2, 3)


def masks_of(problem: HorizonProblem, pure: bool) -> np.ndarray:
    """(3·qubits, d, d), or none: the entries of the state that each rate takes from.

    First come those in which a qubit differs, which fade with its T2. Then those in which it is 1 on both sides, and
    last its population of 1, which both fade with its T1.
    """
    size, qubits = len(problem.cost), len(problem.levels)
    if not (problem.waits and pure and set(problem.levels) == {2} and qubits in _QUBITS):
        return np.empty((0, size, size))
    bits = (np.arange(size) >> np.arange(qubits)[:, None]) & 1
    excited = bits[:, None] * bits[..., None]
    return np.concatenate([bits[:, None] ^ bits[..., None], excited * (1 - np.eye(size)), excited * np.eye(size)])


@dataclass(frozen=True)
class Fading:
    masks: np.ndarray
    cost: np.ndarray  # (d, d)
    basis: np.ndarray  # (d, d) the columns in which final states are given

    def seen(self, rates: np.ndarray, shares: np.ndarray, finals: np.ndarray) -> tuple[np.ndarray, ...]:
        """For rates (n, R) over the horizon, and final states (n, C, d) after those shares of it (n, C): the cost's
        mean (n, C), its derivatives by the rates (n, C, R), and the faded cost times each state (n, C, d).
        """
        states, exponents = finals @ self.basis.T, np.tensordot(rates, self.masks, 1)[:, None] * shares[..., None, None]
        pulls = self.cost * np.exp(-exponents.clip(-10)) * states[..., None, :]
        entries = (states.conj()[..., None] * pulls).real
        by_rates = -shares[..., None] * np.tensordot(entries, self.masks, ((2, 3), (1, 2)))
        return entries.sum(axis=(2, 3)), by_rates, pulls.sum(axis=3) @ self.basis.conj()

"""The decay of two or three qubits during delays, with separate rates for each qubit.

    ρ_ab → ρ_ab · exp(−(L/N) Σ_r γ_r M_r[a, b])

for a sequence of L out of N holds. One decay rate for all of V is exact for one qubit on the equator. For two it is
not, and a fit would mistake the difference for a drift.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.revising import HorizonProblem

_QUBIT_COUNTS = (2, 3)


def decay_masks(problem: HorizonProblem, pure: bool) -> np.ndarray:
    """M_r as (3·qubits, d, d), or empty where one rate serves: the entries of ρ on which each rate acts.

    First come the coherences of each qubit, which decay with its T2. Then come the other qubits' coherences while it is
    in |1⟩, and last its population of |1⟩, which both decay with its T1.
    """
    size = len(problem.cost)
    qubits = len(problem.levels)
    if not (problem.waits and pure and set(problem.levels) == {2} and qubits in _QUBIT_COUNTS):
        return np.empty((0, size, size))
    bits = (np.arange(size) >> np.arange(qubits)[:, None]) & 1
    excited = bits[:, None] * bits[..., None]
    coherences = bits[:, None] ^ bits[..., None]
    return np.concatenate([coherences, excited * (1 - np.eye(size)), excited * np.eye(size)])


@dataclass(frozen=True)
class Decoherence:
    masks: np.ndarray  # (R, d, d)
    cost: np.ndarray  # (d, d)
    basis: np.ndarray  # (d, d) the columns in which final states are given

    def expectation(self, rates: np.ndarray, fractions: np.ndarray, finals: np.ndarray) -> tuple[np.ndarray, ...]:
        """For rates γ (n, R), fractions L/N (n, C) and final states (n, C, d): the mean cost (n, C), its derivatives
        by the rates (n, C, R), and the decayed cost operator times each state (n, C, d).
        """
        states = finals @ self.basis.T
        exponents = np.tensordot(rates, self.masks, 1)[:, None] * fractions[..., None, None]
        products = self.cost * np.exp(-exponents.clip(-10)) * states[..., None, :]
        entries = (states.conj()[..., None] * products).real
        by_rates = -fractions[..., None] * np.tensordot(entries, self.masks, ((2, 3), (1, 2)))
        return entries.sum(axis=(2, 3)), by_rates, products.sum(axis=3) @ self.basis.conj()

"""FALQON (Magann et al., arXiv:2103.08619) in NumPy and Qiskit alone, as a peer that shares no code with the package.

A layer is exp(−iτβM)·exp(−iτH). The next β is −gain·⟨i[M, H]⟩, estimated from shots, and the first is 0.
"""

from functools import reduce

import numpy as np
from qiskit.quantum_info import SparsePauliOp

_TO_Z = {"X": np.array([[1, 1], [1, -1]]) / np.sqrt(2), "Y": np.array([[1, -1j], [1, 1j]]) / np.sqrt(2)}
_ORDERS = 300  # random orders in which the terms are grouped, of which the best is kept


def commutator_groups(hamiltonian: SparsePauliOp, mixer: SparsePauliOp) -> list[tuple[list[str], list]]:
    """The terms of i[M, H] in few groups that commute qubit by qubit, each with its basis."""
    terms = (1j * (mixer @ hamiltonian - hamiltonian @ mixer)).simplify().to_list()
    generator = np.random.default_rng(0)
    candidates = []
    for _ in range(_ORDERS):
        groups: list[tuple[list[str], list]] = []
        for label, weight in (terms[index] for index in generator.permutation(len(terms))):
            for basis, members in groups:
                if all("I" in (a, b) or a == b for a, b in zip(basis, label, strict=True)):
                    basis[:] = [b if a == "I" else a for a, b in zip(basis, label, strict=True)]
                    members.append((label, weight.real))
                    break
            else:
                groups.append((list(label), [(label, weight.real)]))
        candidates.append(groups)
    return min(candidates, key=len)


class Falqon:
    def __init__(self, hamiltonian: SparsePauliOp, mixer: SparsePauliOp, initial: np.ndarray) -> None:
        self.initial = initial
        self.energies, self.states = np.linalg.eigh(hamiltonian.to_matrix())
        self.mixer_levels, self.mixer_states = np.linalg.eigh(mixer.to_matrix())
        self.circuits = []  # for each, its basis change and the value of each outcome
        for basis, members in commutator_groups(hamiltonian, mixer):
            rotation = reduce(np.kron, [_TO_Z.get(axis, np.eye(2)) for axis in basis])
            diagonal = [(label.replace("X", "Z").replace("Y", "Z"), weight) for label, weight in members]
            self.circuits.append((rotation, SparsePauliOp.from_list(diagonal).to_matrix(sparse=True).diagonal().real))

    def ratios(self, tau: float, gains: np.ndarray, layers: int, shots: int, seed: int) -> np.ndarray:
        """(layers + 1, gains): the true approximation ratio (E_max − E)/(E_max − E_min) after each layer."""
        generator = np.random.default_rng(seed)
        betas = np.zeros(len(gains))
        to_energy = self.states.conj().T
        to_mixer = self.mixer_states.conj().T @ (self.states * np.exp(-1j * tau * self.energies)) @ to_energy
        states = np.tile(self.initial[:, None], len(gains))
        energies = [self.energies @ np.abs(to_energy @ states) ** 2]
        for _ in range(layers):
            states = self.mixer_states @ (np.exp(-1j * tau * np.outer(self.mixer_levels, betas)) * (to_mixer @ states))
            energies.append(self.energies @ np.abs(to_energy @ states) ** 2)
            betas = np.zeros(len(gains))
            for rotation, values in self.circuits:
                probabilities = np.abs(rotation @ states).T ** 2
                counts = generator.multinomial(shots, probabilities / probabilities.sum(axis=1, keepdims=True))
                betas -= gains * (counts @ values) / shots
        return (self.energies[-1] - np.array(energies)) / np.ptp(self.energies)

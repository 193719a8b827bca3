"""Batched evolution of any system, with dense matrices."""

import numpy as np

from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.observable import Observable
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import dagger

_ENTRIES = 2**18  # matrix entries evolved at once, which bounds memory


class DenseEngine:
    """States are ρ (B, D, D) in a mixed plant, and else its factor (B, D, rank)."""

    axis = 0  # of the loops

    def __init__(self, plant: Plant, observable: Observable, rows: int, channel: Channel | None = None) -> None:
        self.plant = plant
        self.observable = observable
        start = plant.initial @ dagger(plant.initial) if plant.is_mixed else plant.initial
        self.start = np.broadcast_to(start, (rows, *start.shape))
        if channel:
            self.corrected, self.flag_chances = channel.after, channel.flag_chance

    def advance(self, state: np.ndarray, inputs: np.ndarray, step: int, job: int) -> np.ndarray:
        return self.plant.evolve(state, inputs, step, job)

    def densities(self, state: np.ndarray) -> np.ndarray:
        """The system's states (..., d, d)."""
        return self.plant.reduced(state if self.plant.is_mixed else state @ dagger(state))

    def probabilities(
        self, state: np.ndarray, probes: np.ndarray, step: int, probed: np.ndarray | None = None
    ) -> np.ndarray:
        """(B, 1 + P, S, K) for the state itself and after each probe, which starts from ``probed`` if that is given."""
        group = max(1, _ENTRIES // (len(state) * self.plant.space.dimension**2))
        parts = [self._outcomes(state[:, None])]
        state = state if probed is None else probed
        for first in range(0, probes.shape[1], group):
            inputs = probes[:, first : first + group]
            states = np.broadcast_to(state[:, None], (*inputs.shape[:2], *state.shape[1:]))
            parts.append(self._outcomes(self.plant.evolve(states, inputs, step, step)))
        return np.concatenate(parts, axis=1)

    def _outcomes(self, states: np.ndarray) -> np.ndarray:
        if self.plant.is_mixed:
            return self.observable.probabilities(self.densities(states))
        split = states.reshape(*states.shape[:2], -1, self.plant.system.dimension, states.shape[-1])
        amplitudes = np.tensordot(split, self.observable.rows, (3, 2))  # (B, C, bath, rank, S, K)
        return np.square(np.abs(amplitudes)).sum(axis=(2, 3)).clip(0, 1)

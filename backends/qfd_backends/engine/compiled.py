"""Any system's states as real vectors, with the loops on the last axis."""

from functools import partial

import numpy as np

from qfd_backends.engine import history
from qfd_backends.engine.generator import pattern_of, rows_of
from qfd_backends.engine.kernel import Moves, held
from qfd_qiskit import limits
from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.observable import Observable
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import dagger

_ENTRIES = 2**22  # of the states that are worked out at once, which bounds memory
_CUT_TOGETHER = 256  # holds under a drift in t, for the same reason


def _packed(hermitian: np.ndarray) -> np.ndarray:
    """(..., D²) for matrices (..., D, D). The trace of a product of two is the dot product of theirs."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


class CompiledEngine:
    """States are (1, D², B) in a mixed plant, and else (rank, 2D, B), as ``generator`` describes."""

    axis = 2  # of the loops

    def __init__(self, plant: Plant, observable: Observable, rows: int, channel: Channel | None = None) -> None:
        self.plant, self.channel, self._pattern, self._rows = plant, channel, pattern_of(plant), rows_of(channel)
        self._outcomes = observable.rows.shape[:2]
        amplitudes = observable.rows.reshape(-1, plant.system.dimension)
        if plant.is_mixed:
            start = _packed(plant.initial @ dagger(plant.initial))[None]
            effects = amplitudes.conj()[:, :, None] * amplitudes[:, None]
            self._reading = _packed(np.kron(np.eye(2**plant.bath_qubits), effects))
        else:
            start, wide = (
                np.vstack([plant.initial.real, plant.initial.imag]).T,
                np.kron(np.eye(2**plant.bath_qubits), amplitudes),
            )
            self._reading = np.block([[wide.real, -wide.imag], [wide.imag, wide.real]])
        self.start = np.repeat(start[..., None], rows, axis=2)

    def _moves(self, first: int, opened: np.ndarray, job: int) -> Moves:
        """Those of the holds from number ``first`` on, as one run."""
        hold, lengths, values = self.plant.pieces_of(first + np.arange(len(opened)), job)
        opened = opened[hold] & np.append(True, hold[1:] > hold[:-1])
        fields = (hold, opened, lengths, np.hstack([values.real, values.imag]))
        return Moves(*(each.reshape(len(each), 1, *each.shape[1:]) for each in fields))

    def _held(self, moves: Moves, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """(R, n, S·P, B) under inputs (H, m, P, B)."""
        arrays = (np.require(each, float, ["C", "W"]) for each in (state, inputs))
        return np.asarray(held(self._pattern, self._rows, moves, *arrays)).reshape(*state.shape[:2], -1, state.shape[2])

    def advance(self, state: np.ndarray, holds: np.ndarray, opened: np.ndarray, first: int, job: int) -> np.ndarray:
        """After holds (H, B, m), from hold number ``first`` on. The channel acts before the ``opened`` ones (H,)."""
        group = _CUT_TOGETHER if self.plant.drift.uses("t") else limits.STEPS
        for start in range(0, len(holds), group):
            part = slice(start, start + group)
            kernel = partial(self._held, inputs=holds[part].swapaxes(1, 2)[:, :, None])
            state = history.after(kernel, self._moves(first + start, opened[part], job), state, self.plant.is_mixed)
        return state

    def matrices(self, state: np.ndarray) -> np.ndarray:
        """Of system and bath: ρ (B, D, D) in a mixed plant, and else its factor (B, D, rank)."""
        size = self.plant.space.dimension
        if not self.plant.is_mixed:
            return (state[:, :size] + 1j * state[:, size:]).T
        square = state[0].T.reshape(-1, size, size)
        return ((1 + 1j) * square + (1 - 1j) * square.swapaxes(1, 2)) / 2

    def densities(self, state: np.ndarray) -> np.ndarray:
        """The system's states (B, d, d)."""
        own = self.matrices(state)
        return self.plant.reduced(own if self.plant.is_mixed else own @ dagger(own))

    def flag_chances(self, state: np.ndarray) -> np.ndarray:
        return self.channel.flag_chance(self.matrices(state)) if self.channel else np.zeros(state.shape[-1])

    def _read(self, states: np.ndarray) -> np.ndarray:
        """(S·K, ...) for states (R, n, ...)."""
        read = self._reading @ states.reshape(*states.shape[:2], -1)
        if not self.plant.is_mixed:
            read = np.square(read, out=read).reshape(-1, int(np.prod(self._outcomes)), read.shape[-1])
        return read.sum(axis=0).reshape(-1, *states.shape[2:])

    def probabilities(self, state: np.ndarray, probes: np.ndarray, step: int, opened: bool = False) -> np.ndarray:
        """(B, 1 + P, S, K) for the state itself and after each probe, before which the channel acts if ``opened``."""
        result = np.empty((len(probes), 1 + probes.shape[1], int(np.prod(self._outcomes))))
        result[:, 0], group = self._read(state).T, max(1, _ENTRIES // state.size)
        for first in range(0, probes.shape[1], group):
            moves = self._moves(step, np.array([opened]), step)
            states = self._held(moves, state, probes.T[None, :, first : first + group])
            result[:, 1 + first : 1 + first + group] = self._read(states).T
        return result.clip(0, 1, out=result).reshape(*result.shape[:2], *self._outcomes)

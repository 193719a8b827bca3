"""Any system's states as real vectors, with the loops on the last axis."""

import numpy as np

from qfd_backends.engine.generator import Generator
from qfd_backends.engine.kernel import held
from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.observable import Observable
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import dagger

_ENTRIES = 2**22  # of the states that are worked out at once, which bounds memory


def _packed(hermitian: np.ndarray) -> np.ndarray:
    """(..., D²) for matrices (..., D, D). The trace of a product of two is the dot product of theirs."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


class CompiledEngine:
    """States are (1, D², B) in a mixed plant, and else (rank, 2D, B), as ``generator`` describes."""

    axis = 2  # of the loops

    def __init__(self, plant: Plant, observable: Observable, rows: int, channel: Channel | None = None) -> None:
        self.plant, self.channel, self._generator = plant, channel, Generator(plant)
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
        self._steady = None if plant.drift.coefficients else self._pieces(0, 0)

    def _pieces(self, step: int, job: int) -> tuple[np.ndarray, np.ndarray]:
        lengths, hamiltonians = zip(*self.plant.pieces(step, job), strict=True)
        return self._generator.drifts(np.array(hamiltonians)), np.array(lengths, dtype=float)

    def _held(self, state: np.ndarray, inputs: np.ndarray, step: int, job: int) -> np.ndarray:
        arrays = (np.require(each, float, ["C", "W"]) for each in (state, inputs))
        return np.asarray(held(self._generator.pattern, *(self._steady or self._pieces(step, job)), *arrays))

    def advance(self, state: np.ndarray, inputs: np.ndarray, step: int, job: int) -> np.ndarray:
        return self._held(state, inputs.T[None, :, None], step, job)[:, :, 0]

    def advance_all(self, state: np.ndarray, holds: np.ndarray, first: int, job: int) -> np.ndarray:
        """After holds (H, B, m), from hold number ``first`` on: in one call, unless the drift differs among them."""
        if not self.plant.drift.uses("t"):
            return self._held(state, holds.swapaxes(1, 2)[:, :, None], first, job)[:, :, 0]
        for step, inputs in enumerate(holds, first):
            state = self.advance(state, inputs, step, job)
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

    def corrected(self, state: np.ndarray) -> np.ndarray:
        return _packed(self.channel.after(self.matrices(state))).T[None] if self.channel else state

    def flag_chances(self, state: np.ndarray) -> np.ndarray:
        return self.channel.flag_chance(self.matrices(state)) if self.channel else np.zeros(state.shape[-1])

    def _read(self, states: np.ndarray) -> np.ndarray:
        """(S·K, ...) for states (R, n, ...)."""
        read = self._reading @ states.reshape(*states.shape[:2], -1)
        if not self.plant.is_mixed:
            read = np.square(read, out=read).reshape(-1, int(np.prod(self._outcomes)), read.shape[-1])
        return read.sum(axis=0).reshape(-1, *states.shape[2:])

    def probabilities(
        self, state: np.ndarray, probes: np.ndarray, step: int, probed: np.ndarray | None = None
    ) -> np.ndarray:
        """(B, 1 + P, S, K) for the state itself and after each probe, which starts from ``probed`` if that is given."""
        result = np.empty((len(probes), 1 + probes.shape[1], int(np.prod(self._outcomes))))
        result[:, 0], group = self._read(state).T, max(1, _ENTRIES // state.size)
        for first in range(0, probes.shape[1], group):
            states = self._held(
                state if probed is None else probed, probes.T[None, :, first : first + group], step, step
            )
            result[:, 1 + first : 1 + first + group] = self._read(states).T
        return result.clip(0, 1, out=result).reshape(*result.shape[:2], *self._outcomes)

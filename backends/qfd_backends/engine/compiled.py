"""Batched time evolution of any system, with states stored as real vectors and the batch on the last axis."""

from functools import partial

import numpy as np
from scipy import sparse

from qfd_backends.engine.generator import build_generator, channel_matrix
from qfd_backends.engine.segments import propagate_in_segments
from qfd_backends.engine.taylor import TimeSlices, propagate
from qfd_qiskit import limits
from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.observable import Observable
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import dagger

_MAX_STATE_ENTRIES = 2**22  # state entries computed at once, which bounds memory
_HOLDS_PER_CHUNK = 256  # holds sliced at once under a time-dependent drift, which also bounds memory


def _vectorise(hermitian: np.ndarray) -> np.ndarray:
    """Real vectors (..., D²) for Hermitian matrices (..., D, D), such that Tr(AB) is their dot product."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


class CompiledEngine:
    """States have shape (1, D², B) for a mixed plant and (rank, 2D, B) otherwise; see ``generator``."""

    batch_axis = 2  # the axis of a state that runs over the B independent loops

    def __init__(self, plant: Plant, observable: Observable, rows: int, channel: Channel | None = None) -> None:
        self.plant = plant
        self.channel = channel
        self._generator = build_generator(plant)
        self._channel_matrix = channel_matrix(channel)
        self._outcome_shape = observable.rows.shape[:2]
        amplitudes = observable.rows.reshape(-1, plant.system.dimension)
        if plant.is_mixed:
            start = _vectorise(plant.initial @ dagger(plant.initial))[None]
            effects = amplitudes.conj()[:, :, None] * amplitudes[:, None]
            self._measurement = _vectorise(np.kron(np.eye(2**plant.bath_qubits), effects))
        else:
            start = np.vstack([plant.initial.real, plant.initial.imag]).T
            extended = np.kron(np.eye(2**plant.bath_qubits), amplitudes)
            self._measurement = np.block([[extended.real, -extended.imag], [extended.imag, extended.real]])
        if np.count_nonzero(self._measurement) <= len(self._measurement):  # no basis change, so entries are selected
            self._measurement = sparse.csr_array(self._measurement)
        self.start = np.repeat(start[..., None], rows, axis=2)

    def _time_slices(self, first: int, corrected: np.ndarray, job: int) -> TimeSlices:
        """The time slices of the holds from index ``first`` on, as a single segment."""
        hold, lengths, values = self.plant.pieces_of(first + np.arange(len(corrected)), job)
        starts_hold = np.append(True, hold[1:] > hold[:-1])
        corrected = corrected[hold] & starts_hold
        fields = (hold, corrected, lengths, np.hstack([values.real, values.imag]))
        return TimeSlices(*(field.reshape(len(field), 1, *field.shape[1:]) for field in fields))

    def _propagate(self, slices: TimeSlices, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Propagate a state through the slices under inputs (H, m, P, B). The result is (R, n, S·P, B)."""
        state = np.require(state, float, ["C", "W"])
        inputs = np.require(inputs, float, ["C", "W"])
        result = np.asarray(propagate(self._generator, self._channel_matrix, slices, state, inputs))
        return result.reshape(*state.shape[:2], -1, state.shape[2])

    def advance(self, state: np.ndarray, holds: np.ndarray, corrected: np.ndarray, first: int, job: int) -> np.ndarray:
        """Apply holds (H, B, m), numbered from ``first``. A correction precedes those marked in ``corrected``."""
        chunk_size = _HOLDS_PER_CHUNK if self.plant.drift.uses("t") else limits.STEPS
        for start in range(0, len(holds), chunk_size):
            part = slice(start, start + chunk_size)
            kernel = partial(self._propagate, inputs=holds[part].swapaxes(1, 2)[:, :, None])
            slices = self._time_slices(first + start, corrected[part], job)
            state = propagate_in_segments(kernel, slices, state, self.plant.is_mixed)
        return state

    def after_hold(self, vector: np.ndarray, inputs: np.ndarray, step: int, job: int) -> np.ndarray:
        """(P, D): a closed plant's state vector (D,) after hold number ``step``, for each row of inputs (P, m)."""
        state = np.concatenate([vector.real, vector.imag])[None, :, None]
        slices = self._time_slices(step, np.array([False]), job)
        real, imaginary = np.split(self._propagate(slices, state, inputs.T[None, :, :, None])[0, :, :, 0], 2)
        return np.asarray(real + 1j * imaginary).T

    def matrices(self, state: np.ndarray) -> np.ndarray:
        """The state of system and bath: ρ (B, D, D) for a mixed plant, otherwise A (B, D, rank) with ρ = AA†."""
        size = self.plant.space.dimension
        if not self.plant.is_mixed:
            return (state[:, :size] + 1j * state[:, size:]).T
        square = state[0].T.reshape(-1, size, size)
        return ((1 + 1j) * square + (1 - 1j) * square.swapaxes(1, 2)) / 2

    def densities(self, state: np.ndarray) -> np.ndarray:
        """The system's reduced density matrices (B, d, d)."""
        matrices = self.matrices(state)
        return self.plant.reduced(matrices if self.plant.is_mixed else matrices @ dagger(matrices))

    def flag_probabilities(self, state: np.ndarray) -> np.ndarray:
        """The probability (B,) that a correction round on this state raises a flag."""
        return self.channel.flag_probability(self.matrices(state)) if self.channel else np.zeros(state.shape[-1])

    def _outcome_probabilities(self, states: np.ndarray) -> np.ndarray:
        """Outcome probabilities (S·K, ...) for states (R, n, ...)."""
        columns = states.reshape(*states.shape[:2], -1)
        if sparse.issparse(self._measurement):  # then it multiplies only matrices
            values = np.array([self._measurement @ column for column in columns])
        else:
            values = self._measurement @ columns
        if not self.plant.is_mixed:
            values = np.square(values, out=values).reshape(-1, int(np.prod(self._outcome_shape)), values.shape[-1])
        return values.sum(axis=0).reshape(-1, *states.shape[2:])

    def probabilities(self, state: np.ndarray, probes: np.ndarray, step: int, corrected: bool = False) -> np.ndarray:
        """Outcome probabilities (B, 1 + P, S, K) of the state itself and after each probe.

        If ``corrected``, a correction round precedes each probe.
        """
        result = np.empty((len(probes), 1 + probes.shape[1], int(np.prod(self._outcome_shape))))
        result[:, 0] = self._outcome_probabilities(state).T
        chunk_size = max(1, _MAX_STATE_ENTRIES // state.size)
        for first in range(0, probes.shape[1], chunk_size):
            slices = self._time_slices(step, np.array([corrected]), step)
            states = self._propagate(slices, state, probes.T[None, :, first : first + chunk_size])
            result[:, 1 + first : 1 + first + chunk_size] = self._outcome_probabilities(states).T
        return result.clip(0, 1, out=result).reshape(*result.shape[:2], *self._outcome_shape)

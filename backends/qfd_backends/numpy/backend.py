"""The ``numpy`` backend: exact holds and true draws for thousands of loops at once."""

from typing import Any

import numpy as np

from qfd_backends.numpy.dense import DenseEngine
from qfd_backends.numpy.qubit import QubitEngine
from qfd_backends.simulation import Simulator
from qfd_qiskit.backend import Context, Job, Outcome, Truth
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import BLOCH
from qfd_qiskit.seeds import Stream
from qfd_qiskit.sequences import Sequences


class NumpyBackend(Simulator):
    """Exact simulation without circuits; the fastest, and the default for studies."""

    corrects = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        if context.noise_model is not None:
            raise InputError("a NoiseModel needs the aer backend, as numpy runs no gates")
        engine = QubitEngine if self.plant.space.dimension == 2 else DenseEngine
        self.engine = engine(self.plant, experiment.observable, context.seeds.rows, self.channel)
        self.state = self.engine.start

    @classmethod
    def batching(cls, experiment: Experiment) -> tuple[int, int]:
        size = experiment.plant.space.dimension
        if experiment.revises:  # the law takes the time, and does so by the repeat on larger systems
            return max(1, 200 // size**2), 1
        if size == 2 and experiment.observable.width == 1:
            return 250, 16
        return max(1, min(25, 2**13 // (size**2 * len(experiment.u_max)))), 1

    def _grown(self, job: Job) -> np.ndarray:
        """Probabilities (B, 1 + P, S, K) of the history and of each probe after it."""
        carried, holds = self.holds_to_apply()
        state = self.state if carried else self.engine.start
        for step, inputs in holds:
            if self.opens(step):
                self.flag_chances, state = self.engine.flag_chances(state), self.engine.corrected(state)
            state = self.engine.advance(state, inputs, step, job.step)
        self.state = state
        probed = self.engine.corrected(state) if self.opens(job.step) else None
        return self.engine.probabilities(state, job.probes, job.step, probed)

    def _replayed(self, sequences: Sequences, job: int) -> np.ndarray:
        """The same of whole sequences, which the engine takes as so many more loops."""
        rows, count, horizon, controls = sequences.shape
        inputs, before = sequences.inputs.reshape(-1, horizon, controls), (slice(None),) * self.engine.axis
        states = self.engine.start.repeat(count, axis=self.engine.axis)
        for step in range(horizon):
            playing: Any = (*before, np.flatnonzero(sequences.lengths > step))
            states[playing] = self.engine.advance(states[playing], inputs[playing[-1], step], step, job)
        self.state = states.take(range(0, rows * count, count), self.engine.axis)
        ideal = self.engine.probabilities(states, np.empty((rows * count, 0, controls)), job)
        return ideal.reshape(rows, count, *ideal.shape[2:])

    def measure(self, job: Job) -> Outcome:
        ideal = self._grown(job) if job.sequences is None else self._replayed(job.sequences, job.step)
        read = ideal if self.confusion is None else np.tensordot(self.confusion, ideal.T, 1).T
        if not self.experiment.loop.mitigate_readout:
            return Outcome(self._draw(read, job), self._truth(ideal), flagged=self.flagged(job))
        confusion = np.eye(ideal.shape[-1]) if self.confusion is None else self.confusion
        calibration = np.broadcast_to(confusion.T[[0, -1], None], (len(ideal), 2, *ideal.shape[2:]))
        counts = self._draw(np.concatenate([read, calibration], axis=1), job)
        return Outcome(counts[:, :-2], self._truth(ideal), counts[:, -2:, 0], flagged=self.flagged(job))

    def _truth(self, ideal: np.ndarray) -> Truth:
        if isinstance(self.engine, DenseEngine):
            return self.truth(self.engine.densities(self.state))
        if self.experiment.observable.is_infidelity:
            populations = 0.5 + np.multiply.outer([0.5, -0.5], self.state[2])
            return Truth(ideal[:, 0], bloch=self.state.T, populations=populations.T)
        return self.truth((np.eye(2) + np.tensordot(self.state.T, BLOCH, 1)) / 2)

    def _draw(self, probabilities: np.ndarray, job: Job) -> np.ndarray:
        if job.shots is None:
            return probabilities
        counts = np.empty_like(probabilities)
        shots = job.shots[:, None, None]
        for rows, generator in self.context.seeds.generators(Stream.SHOTS, job.step):
            block = probabilities[rows]
            if block.shape[-1] == 2:
                counts[rows, ..., 1] = generator.binomial(shots[rows], block[..., 1])
            else:
                counts[rows] = generator.multinomial(shots[rows], block / block.sum(axis=-1, keepdims=True))
        if counts.shape[-1] == 2:
            counts[..., 0] = shots - counts[..., 1]
        return counts

"""The ``numpy`` backend: exact holds and true draws for thousands of loops at once."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfd_backends.numpy.qubit import QubitEngine
from qfd_backends.simulation import Simulator
from qfd_qiskit.backend import Context, Job, Outcome, Truth
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.seeds import Stream
from qfd_qiskit.sequences import Sequences

if TYPE_CHECKING:
    from qfd_backends.engine import CompiledEngine

_PLAIN = np.array([False])  # one hold, with no correction before it


class NumpyBackend(Simulator):
    """Exact simulation without circuits; the fastest, and the default for studies."""

    corrects = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        if context.noise_model is not None:
            raise InputError("a NoiseModel needs the aer backend, as numpy runs no gates")
        arguments = (self.plant, experiment.observable, context.seeds.rows, self.channel)
        self.engine: QubitEngine | CompiledEngine
        if self.plant.space.dimension == 2 and not self.replays:
            self.engine = QubitEngine(*arguments)
        else:
            from qfd_backends import engine

            self.engine = engine.CompiledEngine(*arguments)
        self.state = self.engine.start

    @classmethod
    def batching(cls, experiment: Experiment) -> tuple[int, int]:
        size = experiment.plant.space.dimension
        if experiment.revises:  # the law takes the time, and does so by the repeat on larger systems
            return max(1, 200 // size**2), 1
        if size == 2 and experiment.observable.width == 1:
            return 250, 16
        block = max(1, min(25, 2**13 // (size**2 * len(experiment.u_max))))  # stored studies' streams go by block
        return block, max(1, min(20, 2**18 // (block * size**2 * len(experiment.u_max))))

    def _grown(self, job: Job) -> np.ndarray:
        """Probabilities (B, 1 + P, S, K) of the history and of each probe after it."""
        self.state = state = self.through_history(self.engine, self.state, job.step)
        return self.engine.probabilities(state, job.probes, job.step, self.opens(job.step))

    def _replayed(self, sequences: Sequences, job: int) -> np.ndarray:
        """The same of whole sequences, which the engine takes as so many more loops."""
        rows, count, horizon, controls = sequences.shape
        inputs, before = sequences.inputs.reshape(-1, horizon, controls), (slice(None),) * self.engine.axis
        states = self.engine.start.repeat(count, axis=self.engine.axis)
        for step in range(horizon):
            playing: Any = (*before, np.flatnonzero(sequences.lengths > step))
            states[playing] = self.engine.advance(states[playing], inputs[None, playing[-1], step], _PLAIN, step, job)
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
        if not self.context.traced:
            return Truth(ideal[:, 0])
        return self.truth(self.engine.densities(self.state), ideal[:, 0])

    def _draw(self, probabilities: np.ndarray, job: Job) -> np.ndarray:
        if job.shots is None:
            return probabilities
        counts = np.empty_like(probabilities)
        shots, generators = job.shots[:, None, None], self.context.seeds.generators(Stream.SHOTS, job.step)
        if counts.shape[-1] == 2:
            for rows, generator in generators:
                counts[rows, ..., 1] = generator.binomial(shots[rows], probabilities[rows, ..., 1])
            counts[..., 0] = shots - counts[..., 1]
            return counts
        shares = probabilities / np.einsum("...k->...", probabilities)[..., None]
        for rows, generator in generators:
            counts[rows] = generator.multinomial(shots[rows], shares[rows])
        return counts

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"state": self.state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.state = snapshot["state"]

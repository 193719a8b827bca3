"""The ``numpy`` backend: exact time evolution and sampled shots, for thousands of loops at once."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfd_backends.numpy.bloch import BlochEngine
from qfd_backends.simulator import Simulator
from qfd_qiskit.backend import Context, Job, Outcome, Truth
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.seeds import Stream
from qfd_qiskit.sequences import Sequences

if TYPE_CHECKING:
    from qfd_backends.engine import CompiledEngine

_UNCORRECTED = np.array([False])  # one hold, with no correction before it


class NumpyBackend(Simulator):
    """Exact simulation without circuits; the fastest, and the default for studies.

    A single qubit evolves in closed form as a Bloch vector. Larger systems, and drifts that depend on ``job``, use
    the compiled engine. Counts are sampled from the exact outcome probabilities. Select this backend by the name
    ``"numpy"``.

    Args:
        experiment: The experiment to simulate.
        context: The seeds, which also set the number of loops in the batch.

    Raises:
        InputError: If a noise model is given, or the disturbance has a key that only fake devices support.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "numpy", steps=2)
        >>> result.summary["backend"], result.summary["jobs"]
        ('numpy', 3)
    """

    corrects = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        if context.noise_model is not None:
            raise InputError("a NoiseModel needs the aer backend, as numpy runs no gates")
        arguments = (self.plant, experiment.observable, context.seeds.rows, self.channel)
        self.engine: BlochEngine | CompiledEngine
        if self.plant.space.dimension == 2 and not self.replays:
            self.engine = BlochEngine(*arguments)
        else:
            from qfd_backends import engine

            self.engine = engine.CompiledEngine(*arguments)
        self.state = self.engine.start

    @classmethod
    def batching(cls, experiment: Experiment) -> tuple[int, int]:
        """Choose how a study batches its repeats.

        Args:
            experiment: The experiment at one point of the study.

        Returns:
            The number of repeats in a block, and the largest number of blocks worth running at once.
        """
        size = experiment.plant.space.dimension
        if experiment.revises:  # the controller dominates the cost, which grows with the system's size
            return max(1, 200 // size**2), 1
        if size == 2 and experiment.observable.width == 1:
            return 250, 16
        if experiment.energy and not experiment.plant.is_mixed:  # state vectors, so more loops fit
            entries = size * len(experiment.observable.settings) * len(experiment.u_max)
            block = max(1, min(25, 2**16 // entries))
            return block, max(1, min(20, 2**16 // (block * entries)))
        # Random streams are keyed by block, so stored studies depend on this block size.
        block = max(1, min(25, 2**13 // (size**2 * len(experiment.u_max))))
        return block, max(1, min(20, 2**18 // (block * size**2 * len(experiment.u_max))))

    def _probe_probabilities(self, job: Job) -> np.ndarray:
        """Outcome probabilities (B, 1 + P, S, K) after the history, and after the history plus each probe."""
        self.state = self.evolve_history(self.engine, self.state, job.step)
        return self.engine.probabilities(self.state, job.probes, job.step, self.corrects_before(job.step))

    def _sequence_probabilities(self, sequences: Sequences, job: int) -> np.ndarray:
        """Outcome probabilities (B, 1 + P, S, K) after whole sequences, each of which is one batch member."""
        rows, count, horizon, controls = sequences.shape
        inputs = sequences.inputs.reshape(-1, horizon, controls)
        leading_axes = (slice(None),) * self.engine.batch_axis
        states = self.engine.start.repeat(count, axis=self.engine.batch_axis)
        for step in range(horizon):
            running = np.flatnonzero(sequences.lengths > step)
            active: Any = (*leading_axes, running)
            states[active] = self.engine.advance(states[active], inputs[None, running, step], _UNCORRECTED, step, job)
        self.state = states.take(range(0, rows * count, count), self.engine.batch_axis)
        ideal = self.engine.probabilities(states, np.empty((rows * count, 0, controls)), job)
        return ideal.reshape(rows, count, *ideal.shape[2:])

    def measure(self, job: Job) -> Outcome:
        """Compute one step's outcome probabilities for all loops, and sample the shots.

        Args:
            job: The step's probes or sequences, and its shots.

        Returns:
            The counts (probabilities, if the job has no shots) and the exact state's traced quantities.
        """
        if job.sequences is None:
            ideal = self._probe_probabilities(job)
        else:
            ideal = self._sequence_probabilities(job.sequences, job.step)
        observed = ideal if self.confusion is None else np.tensordot(self.confusion, ideal.T, 1).T
        if not self.experiment.loop.mitigate_readout:
            return Outcome(self._draw(observed, job), self._truth(ideal), flagged=self.flagged_fraction(job))
        confusion = np.eye(ideal.shape[-1]) if self.confusion is None else self.confusion
        calibration = np.broadcast_to(confusion.T[[0, -1], None], (len(ideal), 2, *ideal.shape[2:]))
        counts = self._draw(np.concatenate([observed, calibration], axis=1), job)
        return Outcome(counts[:, :-2], self._truth(ideal), counts[:, -2:, 0], flagged=self.flagged_fraction(job))

    def _truth(self, ideal: np.ndarray) -> Truth:
        if not self.context.traced:
            return Truth(ideal[:, 0])
        return self.truth(self.engine.densities(self.state), ideal[:, 0])

    def _draw(self, probabilities: np.ndarray, job: Job) -> np.ndarray:
        """Sample counts from the probabilities, or return those unchanged if the job has no shots."""
        if job.shots is None:
            return probabilities
        counts = np.empty_like(probabilities)
        shots = job.shots[:, None, None]
        generators = self.context.seeds.generators(Stream.SHOTS, job.step)
        if counts.shape[-1] == 2:
            for rows, generator in generators:
                counts[rows, ..., 1] = generator.binomial(shots[rows], probabilities[rows, ..., 1])
            counts[..., 0] = shots - counts[..., 1]
            return counts
        normalised = probabilities / np.einsum("...k->...", probabilities)[..., None]
        for rows, generator in generators:
            counts[rows] = generator.multinomial(shots[rows], normalised[rows])
        return counts

    def snapshot(self) -> dict[str, Any]:
        """Return the state and the pending holds, for a checkpoint."""
        return super().snapshot() | {"state": self.state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Continue from a ``snapshot``."""
        super().restore(snapshot)
        self.state = snapshot["state"]

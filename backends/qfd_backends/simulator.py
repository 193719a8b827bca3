"""The base class of the exact simulators, ``aer`` and ``numpy``."""

from typing import Any, Protocol

import numpy as np

from qfd_backends.flags import sample_flagged_fraction
from qfd_qiskit import limits
from qfd_qiskit.backend import Backend, Context, Job, Truth
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.plant import confusion_matrix
from qfd_qiskit.physics.space import BLOCH


class Engine(Protocol):
    """What evolves a batch of states, in a representation of its own."""

    start: np.ndarray

    def advance(self, state: np.ndarray, holds: np.ndarray, corrected: np.ndarray, first: int, job: int) -> np.ndarray:
        """Apply holds (H, B, m), numbered from ``first``. A correction precedes those marked in ``corrected``."""

    def flag_probabilities(self, state: np.ndarray) -> np.ndarray:
        """The probability (B,) that a correction round on this state raises a flag."""


def refuse_device_keys(experiment: Experiment, backend: str) -> None:
    if keys := experiment.settings.disturbance.fake_device_keys:
        raise InputError(
            f"disturbance.{keys[0]} is for fake devices, such as fake_fez; on {backend}, "
            "write it as a term of disturbance.hamiltonian"
        )


class Simulator(Backend):
    """A backend that knows the state. It keeps the state between jobs, unless the drift depends on ``job``."""

    revises = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        refuse_device_keys(experiment, context.name)
        self.plant = experiment.plant
        self.confusion = confusion_matrix(self.plant.readout) if self.plant.readout.any() else None
        self.replays = self.plant.drift.uses("job") and not experiment.revises
        self._pending = np.empty((1, context.seeds.rows, len(experiment.u_max)))  # pending inputs; doubles when full
        self._applied = 0  # the number of holds already applied to the cached state
        self.history_length = 0
        self.correction = experiment.correction
        self.channel = self.correction.channel.with_bath(self.plant.bath_qubits) if self.correction else None
        self.flag_probabilities: np.ndarray | None = None  # (B,), in the history's latest correction round

    def hold(self, inputs: np.ndarray) -> None:
        """Append one hold with inputs (B, m) to the history. The next job applies it."""
        pending = self.history_length - self._applied
        if pending == len(self._pending):
            self._pending = np.concatenate([self._pending, np.empty_like(self._pending)])
        self._pending[pending] = inputs
        self.history_length += 1

    def take_pending_holds(self) -> tuple[int, np.ndarray]:
        """Return the index of the first hold that this job must apply, and the inputs (H, B, m) from there on."""
        first = self._applied
        if not self.replays:
            self._applied = self.history_length
        return first, self._pending[: self.history_length - first]

    def evolve_history(self, engine: Engine, cached: np.ndarray, job: int) -> np.ndarray:
        """Return an engine's state at the end of the history, and update the latest round's flag probabilities."""
        first, holds = self.take_pending_holds()
        state = cached if first else engine.start
        steps = first + np.arange(len(holds))
        corrected = self.correction.opens(steps) if self.correction else np.zeros(len(holds), bool)
        latest = np.flatnonzero(corrected).max(initial=0)
        if corrected.any():
            state = engine.advance(state, holds[:latest], corrected[:latest], first, job)
            self.flag_probabilities = engine.flag_probabilities(state)
        return engine.advance(state, holds[latest:], corrected[latest:], first + latest, job)

    def snapshot(self) -> dict[str, Any]:
        """Return the pending holds and the flag probabilities, for a checkpoint."""
        pending = self._pending[: self.history_length - self._applied]
        return {"applied": self._applied, "waiting": pending, "flag_chances": self.flag_probabilities}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Continue from a ``snapshot``."""
        self._applied = snapshot["applied"]
        self.history_length = self._applied
        self.flag_probabilities = snapshot["flag_chances"]
        for inputs in snapshot["waiting"]:
            self.hold(inputs)

    def corrects_before(self, hold: int) -> bool:
        """Whether a correction round precedes the hold with this index."""
        return self.correction is not None and self.correction.opens(hold)

    def flagged_fraction(self, job: Job) -> np.ndarray | None:
        """Sample the fraction of shots (B,) flagged in the latest correction round; None before the first."""
        if self.flag_probabilities is None:
            return None
        shots = None if job.shots is None else job.shots * len(self.experiment.observable.settings)
        return sample_flagged_fraction(self.flag_probabilities, shots, self.context.seeds, job.step)

    def _encoded_fidelities(self, densities: np.ndarray) -> np.ndarray | None:
        """Fidelity (B, 2) with the encoded state, before and after an ideal correction round."""
        encoded = self.experiment.encoded if self.correction else None
        if self.correction is None or encoded is None:
            return None
        corrected = self.correction.perfect.apply(densities)
        return 1 - encoded.infidelity(np.stack([densities, corrected], axis=1))

    def truth(self, densities: np.ndarray, probabilities: np.ndarray | None = None) -> Truth:
        """Compute the traced quantities from density matrices (B, d, d) of the system, or of its qubit embedding."""
        experiment = self.experiment
        if probabilities is None:
            probabilities = experiment.observable.probabilities(densities)
        if densities.shape[-1] > experiment.space.dimension:
            densities = densities[:, experiment.space.indices[:, None], experiment.space.indices]
        size = densities.shape[-1]
        infidelity = None if experiment.observable.is_infidelity else experiment.target.infidelity(densities)
        bloch = np.einsum("aij,bji->ba", BLOCH, densities).real if size == 2 else None
        populations = np.einsum("bii->bi", densities).real if size <= limits.TRACED_POPULATIONS else None
        return Truth(probabilities, infidelity, bloch, populations, self._encoded_fidelities(densities), densities)

"""What the exact simulators share."""

from typing import Any

import numpy as np

from qfd_backends.flags import drawn_share
from qfd_qiskit import limits
from qfd_qiskit.backend import Backend, Context, Job, Truth
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.plant import confusion_matrix
from qfd_qiskit.physics.space import BLOCH


class Simulator(Backend):
    """A backend that knows the state, and carries it forward unless the drift depends on ``job``."""

    revises = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        if keys := experiment.settings.disturbance.for_fakes:
            raise InputError(
                f"disturbance.{keys[0]} is for fake devices, such as fake_fez; on {context.name}, "
                "write it as a term of disturbance.hamiltonian"
            )
        self.plant = experiment.plant
        self.confusion = confusion_matrix(self.plant.readout) if self.plant.readout.any() else None
        self.replays = self.plant.drift.uses("job") and not experiment.revises
        self._holds = np.empty((1, context.seeds.rows, len(experiment.u_max)))  # grows by doubling
        self._applied = 0  # holds that the carried state has been through
        self.held_count = 0
        self.correction = correction = experiment.correction
        self.channel = correction.channel.beside(self.plant.bath_qubits) if correction else None
        self.flag_chances: np.ndarray | None = None  # (B,) in the history's latest round

    def hold(self, inputs: np.ndarray) -> None:
        waiting = self.held_count - self._applied
        if waiting == len(self._holds):
            self._holds = np.concatenate([self._holds, np.empty_like(self._holds)])
        self._holds[waiting] = inputs
        self.held_count += 1

    def holds_to_apply(self) -> tuple[int, np.ndarray]:
        """The number of the first hold that this job must apply, and the inputs (H, B, m) from there on."""
        first = self._applied
        if not self.replays:
            self._applied = self.held_count
        return first, self._holds[: self.held_count - first]

    def through_history(self, engine: Any, carried: np.ndarray, job: int) -> np.ndarray:
        """An engine's state at the end of the history. It stops once on the way, to see what the latest round flags."""
        first, holds = self.holds_to_apply()
        state, steps = carried if first else engine.start, first + np.arange(len(holds))
        opened = self.correction.opens(steps) if self.correction else np.zeros(len(holds), bool)
        latest = np.flatnonzero(opened).max(initial=0)
        if opened.any():
            state = engine.advance(state, holds[:latest], opened[:latest], first, job)
            self.flag_chances = engine.flag_chances(state)
        return np.asarray(engine.advance(state, holds[latest:], opened[latest:], first + latest, job))

    def snapshot(self) -> dict[str, Any]:
        waiting = self._holds[: self.held_count - self._applied]
        return {"applied": self._applied, "waiting": waiting, "flag_chances": self.flag_chances}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.held_count = self._applied = snapshot["applied"]
        self.flag_chances = snapshot["flag_chances"]
        for inputs in snapshot["waiting"]:
            self.hold(inputs)

    def opens(self, hold: int) -> bool:
        """Whether the channel acts before that hold."""
        return self.correction is not None and self.correction.opens(hold)

    def flagged(self, job: Job) -> np.ndarray | None:
        if self.flag_chances is None:
            return None
        shots = None if job.shots is None else job.shots * len(self.experiment.observable.settings)
        return drawn_share(self.flag_chances, shots, self.context.seeds, job.step)

    def _encoded(self, densities: np.ndarray) -> np.ndarray | None:
        if not (self.correction and (kept := self.experiment.encoded)):
            return None
        return 1 - kept.infidelity(np.stack([densities, self.correction.perfect.after(densities)], axis=1))

    def truth(self, densities: np.ndarray, probabilities: np.ndarray | None = None) -> Truth:
        """What the trace records of the states (B, d, d) of the system, or of the qubits that embed it."""
        experiment = self.experiment
        if probabilities is None:
            probabilities = experiment.observable.probabilities(densities)
        if densities.shape[-1] > experiment.space.dimension:
            densities = densities[:, experiment.space.indices[:, None], experiment.space.indices]
        return Truth(
            probabilities,
            None if experiment.observable.is_infidelity else experiment.target.infidelity(densities),
            np.einsum("aij,bji->ba", BLOCH, densities).real if densities.shape[-1] == 2 else None,
            np.einsum("bii->bi", densities).real if densities.shape[-1] <= limits.TRACED_POPULATIONS else None,
            self._encoded(densities),
            densities,
        )

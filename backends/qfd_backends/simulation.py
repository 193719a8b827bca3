"""What the exact simulators share."""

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
        self._carries = not (self.plant.drift.uses("job") or experiment.revises)
        self._holds: list[tuple[int, np.ndarray]] = []
        self.held_count = 0
        self.correction = correction = experiment.correction
        self.channel = correction.channel.beside(self.plant.bath_qubits) if correction else None
        self.flag_chances: np.ndarray | None = None  # (B,) in the history's latest round

    def hold(self, inputs: np.ndarray) -> None:
        self._holds.append((self.held_count, inputs))
        self.held_count += 1

    def holds_to_apply(self) -> tuple[bool, list[tuple[int, np.ndarray]]]:
        """Whether to go on from the last job's state or to start afresh, and the (step, inputs) to apply."""
        holds = self._holds
        if self._carries:
            self._holds = []
        return self._carries, holds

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

    def truth(self, densities: np.ndarray) -> Truth:
        """What the trace records of the states (B, d, d) of the system, or of the qubits that embed it."""
        experiment = self.experiment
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

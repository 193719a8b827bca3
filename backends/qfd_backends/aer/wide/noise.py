"""Each qubit's relaxation, dephasing and readout error in a wide run."""

from typing import NamedTuple

import numpy as np

from qfd_qiskit.physics.wide.plant import PauliPlant

_SIGNS = np.array([1.0, -1.0])  # of the bits 0 and 1


class Measurement(NamedTuple):
    """Each qubit is measured along its axis. A result z = ±1 is then read as ±1 with the mean contrast·z + offset."""

    axes: np.ndarray  # (S, qubits, 3)
    contrast: np.ndarray  # (S, qubits)
    offset: np.ndarray  # (S, qubits)

    def mean_values(self, setting: int) -> np.ndarray:
        """(qubits, 2) the mean of what is read, for the bits 0 and 1."""
        return np.outer(self.contrast[setting], _SIGNS) + self.offset[setting, :, None]

    def read(self, setting: int, bits: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Bits (shots, qubits) as they are read."""
        flips = (1 - self.mean_values(setting) * _SIGNS) / 2
        if not flips.any():
            return bits
        return bits ^ (generator.random(bits.shape) < np.where(bits, flips[:, 1], flips[:, 0]))


def ideal_measurement(axes: np.ndarray) -> Measurement:
    return Measurement(axes, np.ones(axes.shape[:2]), np.zeros(axes.shape[:2]))


def with_readout_error(measurement: Measurement, readout: np.ndarray) -> Measurement:
    up, down = readout.T
    contrast = 1 - up - down
    return Measurement(measurement.axes, contrast * measurement.contrast, contrast * measurement.offset + down - up)


def _survivals(plant: PauliPlant) -> tuple[np.ndarray, np.ndarray]:
    """The factors by which one hold shrinks each qubit's excited population, and its coherence."""
    return np.exp(-plant.tau / plant.t1), np.exp(-plant.tau / plant.t2)


def after_decay(axes: np.ndarray, plant: PauliPlant) -> Measurement:
    """The measurement that is equivalent to one hold's decay followed by an ideal one, so it needs no trajectory."""
    if not plant.is_open:
        return ideal_measurement(axes)
    population, coherence = _survivals(plant)
    shrunk = axes * np.column_stack([coherence, coherence, population])
    lengths = np.linalg.norm(shrunk, axis=-1)
    tilted = np.divide(shrunk, lengths[..., None], out=axes.copy(), where=lengths[..., None] > 0)
    return Measurement(tilted, lengths, (1 - population) * axes[..., 2])


def decay_channels(plant: PauliPlant) -> dict[int, list[np.ndarray]]:
    """The Kraus operators of one hold's decay, for each qubit that has any."""
    channels = {}
    for qubit, (population, coherence) in enumerate(zip(*_survivals(plant), strict=True)):
        if coherence < 1:
            no_jump = [[1, 0], [0, coherence]]
            relaxation = [[0, np.sqrt(1 - population)], [0, 0]]
            dephasing = [[0, 0], [0, np.sqrt(max(population - coherence**2, 0))]]
            operators = np.array([no_jump, relaxation, dephasing], dtype=complex)
            channels[qubit] = [operator for operator in operators if operator.any()]
    return channels

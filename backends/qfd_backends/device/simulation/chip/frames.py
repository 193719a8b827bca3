"""Pauli frames: each shot's random errors, carried to the end of the circuit as one Pauli operator.

A rotation by θ about P turns an anticommuting error E into cos θ·E ± i·sin θ·P·E. The frame takes the second term with
the probability sin²θ. That is exact for a Clifford gate, and is the Pauli twirl of the error for any other. Frames
pass unchanged through coherent errors, which are small.
"""

import math

import numpy as np

from qfd_backends.device.simulation.chip.separation import ControlledZ, PauliNoise, Rotation, Step, X, Z

_Rows = dict[int, np.ndarray]  # for each qubit, one part of the frame in every shot


def _add_noise(x: _Rows, z: _Rows, noise: PauliNoise, shots: int, random: np.random.Generator) -> None:
    probabilities = list(noise.probabilities.values())
    draws = random.random(shots)
    hit = np.flatnonzero(draws < sum(probabilities))
    if not len(hit):
        return
    choices = np.searchsorted(np.cumsum(probabilities)[:-1], draws[hit])
    paulis = np.array(list(noise.probabilities))[choices]
    for place, qubit in enumerate(noise.qubits):
        on_qubit = paulis >> (2 * place)
        z[qubit][hit] ^= (on_qubit & Z) != 0
        x[qubit][hit] ^= (on_qubit & X) != 0


def _rotate(x: _Rows, z: _Rows, rotation: Rotation, random: np.random.Generator) -> None:
    probability = math.sin(rotation.angle) ** 2 if rotation.intended else rotation.turns % 2
    if not probability:
        return
    parallel = x if rotation.axis == "X" else z
    transverse = z if rotation.axis == "X" else x
    anticommuting = transverse[rotation.qubits[0]]
    if len(rotation.qubits) == 2:
        anticommuting = anticommuting ^ transverse[rotation.qubits[1]]
    candidates = np.flatnonzero(anticommuting)
    turned = candidates[random.random(len(candidates)) < probability]
    for qubit in rotation.qubits:
        parallel[qubit][turned] ^= True


def sample_frames(
    steps: list[Step], qubits: list[int], shots: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The X and the Z parts of the frames, each with shape (qubits, shots)."""
    xs = np.zeros((len(qubits), shots), dtype=bool)
    zs = np.zeros((len(qubits), shots), dtype=bool)
    x = dict(zip(qubits, xs, strict=True))
    z = dict(zip(qubits, zs, strict=True))
    for step in steps:
        if isinstance(step, PauliNoise):
            _add_noise(x, z, step, shots, random)
        elif isinstance(step, ControlledZ):
            first, second = step.qubits
            z[first] ^= x[second]
            z[second] ^= x[first]
        elif isinstance(step, Rotation):
            _rotate(x, z, step, random)
    return xs, zs

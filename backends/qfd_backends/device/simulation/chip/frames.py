"""Pauli frames: each shot's random errors, carried to the end of the circuit as one Pauli operator.

A rotation by θ about P turns an anticommuting error E into cos θ·E ± i·sin θ·P·E. The frame takes the second term with
the probability sin²θ. That is exact for a Clifford gate, and is the Pauli twirl of the error for any other. Frames
pass unchanged through coherent errors, which are small.
"""

import math

import numpy as np

from qfd_backends.device.simulation.chip.separation import ControlledZ, PauliNoise, Step


def sample_frames(
    steps: list[Step], qubits: list[int], shots: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The X and the Z parts of the frames, each with shape (qubits, shots)."""
    xs, zs = np.zeros((2, len(qubits), shots), dtype=bool)
    x = dict(zip(qubits, xs, strict=True))
    z = dict(zip(qubits, zs, strict=True))
    for step in steps:
        if isinstance(step, PauliNoise):
            draws = random.random(shots)
            if len(hit := np.flatnonzero(draws < sum(step.probabilities.values()))):
                bounds = np.cumsum(list(step.probabilities.values()))[:-1]
                paulis = np.array(list(step.probabilities))[np.searchsorted(bounds, draws[hit])]
                for place, qubit in enumerate(step.qubits):
                    z[qubit][hit] ^= paulis >> 2 * place & 1 != 0
                    x[qubit][hit] ^= paulis >> 2 * place & 2 != 0
        elif isinstance(step, ControlledZ):
            first, second = step.qubits
            z[first] ^= x[second]
            z[second] ^= x[first]
        elif probability := math.sin(step.angle) ** 2 if step.intended else step.turns % 2:
            parallel, transverse = (x, z) if step.axis == "X" else (z, x)
            first = step.qubits[0]
            second = step.qubits[-1]
            turned = np.flatnonzero(transverse[first] if first == second else transverse[first] ^ transverse[second])
            turned = turned[random.random(len(turned)) < probability]
            for qubit in step.qubits:
                parallel[qubit][turned] ^= True
    return xs, zs

"""The coherent part of a wide circuit that is close to a Clifford circuit, at any entanglement, with Stim.

Coherent errors with the same syndrome are added as amplitudes, and each sum then acts as one random Pauli error.
"""

import numpy as np
import stim

from qfd_backends.device.simulation.chip.separation import ZZ, ControlledZ, PauliNoise, Rotation, Step, X, Z
from qfd_qiskit.circuits.clifford import CliffordPrefix, Gate
from qfd_qiskit.errors import InputError

MAX_DEVIATION = 0.1  # radians, between an angle of the circuit with its errors and the nearest Clifford angle


def is_near_clifford(steps: list[Step]) -> bool:
    return all(abs(step.rest) <= MAX_DEVIATION for step in steps if isinstance(step, Rotation) and step.intended)


def _gate(step: Rotation | ControlledZ) -> tuple[str, int]:
    if isinstance(step, ControlledZ):
        return "CZ", 1
    return "SQRT_X" if step.axis == "X" else "S" if len(step.qubits) == 1 else "SQRT_ZZ", step.turns


class StabilizerState:
    """The nearest Clifford circuit's state. ``steps`` has the coherent errors as further random errors."""

    def __init__(self, steps: list[Step], qubits: list[int]) -> None:
        index = {qubit: at for at, qubit in enumerate(qubits)}
        self.prefix = CliffordPrefix(len(qubits))
        self.gates: list[Gate] = []
        self.steps: list[Step] = []
        errors: dict[bytes, tuple[dict[int, float], int]] = {}  # each syndrome's entry at its first error
        for step in steps:
            if isinstance(step, PauliNoise):
                self.steps.append(step)
                continue
            (name, power) = _gate(step)
            on = tuple(index[qubit] for qubit in step.qubits)
            if power:
                self.gates.append((name, on, power))
                self.prefix.apply(name, on, power)
                self.steps.append(step._replace(rest=0.0) if isinstance(step, Rotation) else step)
            if isinstance(step, Rotation) and step.rest:
                syndrome = self.prefix.add_error(step.axis, on, step.rest)
                if syndrome and syndrome not in errors:
                    self.steps.append(noise := PauliNoise(step.qubits, {}))
                    errors[syndrome] = noise.probabilities, X if step.axis == "X" else Z if len(on) == 1 else ZZ
        for syndrome, (probabilities, pauli) in errors.items():
            probabilities[pauli] = self.prefix.flip_probability(syndrome)

    def sample(self, shots: int, random: np.random.Generator) -> np.ndarray:
        """(qubits, shots) measurements of the ideal state."""
        lines = [f"{name} {' '.join(map(str, on * power))}" for name, on, power in self.gates]
        circuit = stim.Circuit("\n".join([*lines, f"M {' '.join(map(str, range(len(self.prefix.inverse))))}"]))
        return np.asarray(circuit.compile_sampler(seed=int(random.integers(2**63))).sample(shots).T)

    def fidelities(self, ideal: "StabilizerState", xs: np.ndarray, zs: np.ndarray) -> np.ndarray:
        """For each frame, 1 if it leaves the state unchanged, and otherwise 0."""
        tableau = self.prefix.inverse.inverse()
        other = ideal.prefix.inverse.inverse()
        if tableau.to_stabilizers(canonicalize=True) != other.to_stabilizers(canonicalize=True):
            raise InputError("the fidelity of so entangled a circuit needs an ideal circuit of the same Clifford state")
        stabilizer_xs, stabilizer_zs = (each.astype(np.float32) for each in tableau.to_numpy()[2:4])
        return np.asarray(~((stabilizer_xs @ zs + stabilizer_zs @ xs) % 2).any(axis=0), dtype=float)

"""The coherent part of a wide circuit that is close to a Clifford circuit, at any entanglement, with Stim.

Coherent errors with the same syndrome are added as amplitudes, and each sum then acts as one random Pauli error.
"""

import numpy as np
import stim

from qfd_backends.device.simulation.chip.separation import (
    XX,
    YY,
    ZZ,
    ControlledZ,
    Exchange,
    PauliNoise,
    Rotation,
    Step,
    X,
    Z,
)
from qfd_qiskit.circuits.clifford import CliffordPrefix, Gate
from qfd_qiskit.errors import InputError

MAX_DEVIATION = 0.1  # radians, between an angle of the circuit with its errors and the nearest Clifford angle


def is_near_clifford(steps: list[Step]) -> bool:
    deviations = (abs(step.rest) for step in steps if isinstance(step, Rotation) and step.intended)
    return all(deviation <= MAX_DEVIATION for deviation in deviations)


def _generator(rotation: Rotation) -> tuple[str, int]:
    """Stim's name for a quarter turn about a rotation's axis, and the Pauli operator of that axis."""
    if rotation.axis == "X":
        return "SQRT_X", X
    if len(rotation.qubits) == 1:
        return "S", Z
    return "SQRT_ZZ", ZZ


class StabilizerState:
    """The nearest Clifford circuit's state. ``steps`` has the coherent errors as further random errors."""

    def __init__(self, steps: list[Step], qubits: list[int]) -> None:
        self.prefix = CliffordPrefix(len(qubits))
        self.gates: list[Gate] = []
        self.steps: list[Step] = []
        self._index = {qubit: at for at, qubit in enumerate(qubits)}
        self._first_errors: dict[bytes, tuple[PauliNoise, int]] = {}  # where each syndrome acts, and as which operator
        for step in steps:
            if isinstance(step, PauliNoise):
                self.steps.append(step)
            elif isinstance(step, ControlledZ):
                self._add_gate(step, "CZ", 1)
            elif isinstance(step, Exchange):
                self._add_exchange(step)
            else:
                self._add_rotation(step)
        for syndrome, (noise, pauli) in self._first_errors.items():
            noise.probabilities[pauli] = self.prefix.flip_probability(syndrome)

    def _positions(self, step: Step) -> tuple[int, ...]:
        return tuple(self._index[qubit] for qubit in step.qubits)

    def _add_gate(self, step: Step, name: str, power: int) -> None:
        positions = self._positions(step)
        self.gates.append((name, positions, power))
        self.prefix.apply(name, positions, power)
        self.steps.append(step)

    def _note_error(self, step: Step, syndrome: bytes | None, pauli: int) -> None:
        if syndrome and syndrome not in self._first_errors:
            noise = PauliNoise(step.qubits, {})
            self.steps.append(noise)
            self._first_errors[syndrome] = noise, pauli

    def _add_rotation(self, rotation: Rotation) -> None:
        name, pauli = _generator(rotation)
        if rotation.turns:
            self._add_gate(rotation._replace(rest=0.0), name, rotation.turns)
        if rotation.rest:
            syndrome = self.prefix.add_error(rotation.axis, self._positions(rotation), rotation.rest)
            self._note_error(rotation, syndrome, pauli)

    def _add_exchange(self, exchange: Exchange) -> None:
        """XX and YY are each ZZ between changes of basis."""
        positions = self._positions(exchange)
        for pauli, to_z in ((XX, ("S", "SQRT_X")), (YY, ("SQRT_X",))):
            changes = [(name, (position,)) for position in positions for name in to_z]
            for name, on in changes:
                self.prefix.apply(name, on)
            self._note_error(exchange, self.prefix.add_error("Z", positions, exchange.angle), pauli)
            for name, on in reversed(changes):
                self.prefix.apply(name, on, -1)

    def sample(self, shots: int, random: np.random.Generator) -> np.ndarray:
        """(qubits, shots) measurements of the ideal state."""
        instructions = [(name, positions * power) for name, positions, power in self.gates]
        instructions.append(("M", tuple(self._index.values())))
        lines = [f"{name} {' '.join(map(str, targets))}" for name, targets in instructions]
        sampler = stim.Circuit("\n".join(lines)).compile_sampler(seed=int(random.integers(2**63)))
        return np.asarray(sampler.sample(shots).T)

    def fidelities(self, ideal: "StabilizerState", xs: np.ndarray, zs: np.ndarray) -> np.ndarray:
        """For each frame, 1 if it leaves the state unchanged, and otherwise 0."""
        tableau = self.prefix.inverse.inverse()
        other = ideal.prefix.inverse.inverse()
        if tableau.to_stabilizers(canonicalize=True) != other.to_stabilizers(canonicalize=True):
            raise InputError("the fidelity of so entangled a circuit needs an ideal circuit of the same Clifford state")
        stabilizer_xs, stabilizer_zs = tableau.to_numpy()[2:4]
        overlaps = stabilizer_xs.astype(np.float32) @ zs + stabilizer_zs.astype(np.float32) @ xs
        detected = (overlaps % 2).any(axis=0)
        return np.where(detected, 0.0, 1.0)

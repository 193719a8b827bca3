"""Pure states, mixed states and subspaces, with the circuits that prepare them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from qfd_qiskit.physics.space import Space, complete_unitary, dagger, qubits_for, tensor

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Rotation:
    """A unitary on a register, with its one-qubit factors or its circuit if either is known."""

    unitary: np.ndarray
    factors: tuple[np.ndarray, ...] = ()  # one for each qubit, qubit 0 first
    gates: QuantumCircuit | None = None

    @classmethod
    def from_factors(cls, factors: list[np.ndarray]) -> Rotation:
        return cls(tensor(factors), factors=tuple(factors))

    @classmethod
    def from_circuit(cls, gates: QuantumCircuit) -> Rotation:
        from qiskit.quantum_info import Operator

        return cls(Operator(gates).data, gates=gates)

    @property
    def qubits(self) -> int:
        return qubits_for(len(self.unitary))

    def inverse(self) -> Rotation:
        gates = None if self.gates is None else self.gates.inverse()
        return Rotation(dagger(self.unitary), tuple(map(dagger, self.factors)), gates)

    def circuit(self) -> QuantumCircuit:
        from qiskit import QuantumCircuit

        if self.gates is not None:
            return self.gates
        circuit = QuantumCircuit(self.qubits)
        for qubit, factor in enumerate(self.factors):
            if not np.allclose(factor, np.eye(2), atol=1e-15, rtol=0):
                circuit.unitary(factor, [qubit])
        if not self.factors:
            circuit.unitary(self.unitary, circuit.qubits)
        return circuit


def preparation_of(vector: np.ndarray) -> Rotation:
    """A unitary that takes |0…0⟩ to a state vector on a register of qubits, up to a global phase."""
    if len(vector) > 2:
        from qiskit import QuantumCircuit, transpile
        from qiskit.circuit.library import StatePreparation
        from qiskit.exceptions import QiskitError

        circuit = QuantumCircuit(qubits_for(len(vector)))
        circuit.append(StatePreparation(vector, normalize=True), circuit.qubits)
        with suppress(QiskitError, ValueError):  # synthesis fails on some states with tiny amplitudes
            rotation = Rotation.from_circuit(transpile(circuit, basis_gates=["u", "cx"], optimization_level=1))
            prepared = rotation.unitary[:, 0]
            if np.linalg.norm(prepared - vector * np.vdot(vector, prepared)) < 1e-11:  # synthesis rounds angles
                return rotation
    return Rotation(complete_unitary(vector[:, None]))


@dataclass(frozen=True, eq=False)
class State:
    """ρ = Σ_i weights[i] |v_i⟩⟨v_i| over orthonormal columns. A subspace has equal weights."""

    kind: Literal["pure", "mixed", "subspace"]
    vectors: np.ndarray  # (d, rank)
    weights: np.ndarray  # (rank,), in decreasing order
    known_preparation: Rotation | None = None

    @classmethod
    def pure(cls, vector: np.ndarray, preparation: Rotation | None = None) -> State:
        return cls("pure", vector[:, None].astype(complex), np.ones(1), preparation)

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def factor(self) -> np.ndarray:
        """A, (d, rank), with ρ = A A†."""
        return self.vectors * np.sqrt(self.weights)

    @property
    def density(self) -> np.ndarray:
        return self.factor @ dagger(self.factor)

    def basis(self, space: Space) -> Rotation:
        """A unitary on the register that maps the space's i-th basis state to v_i, and preserves the leakage space."""
        if self.known_preparation:
            return self.known_preparation
        if self.kind == "pure" and space.all_qubits:
            return preparation_of(self.vectors[:, 0])
        return Rotation(space.embed(complete_unitary(self.vectors), elsewhere=1))

    def infidelity(self, densities: np.ndarray) -> np.ndarray:
        """1 − F for states (..., d, d): F is Uhlmann's fidelity, or the population of a subspace."""
        if self.kind != "mixed":
            return 1 - np.einsum("ia,...ia->...", self.vectors.conj(), densities @ self.vectors).real
        spectrum = np.linalg.eigvalsh(dagger(self.factor) @ densities @ self.factor)
        return 1 - np.sqrt(spectrum.clip(0)).sum(axis=-1) ** 2

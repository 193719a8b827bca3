"""What Aer's two methods share: running holds from a stored state."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction, ParameterVector
from qiskit_aer import AerSimulator
from scipy import sparse

from qfd_qiskit.circuits.pauli_holds import Holds, Rotation, append_rotation
from qfd_qiskit.errors import BackendError

StateT = TypeVar("StateT")


class Distribution(Protocol):
    """The outcomes of measuring every qubit of one state in one setting."""

    def sample(self, generator: np.random.Generator, shots: int) -> np.ndarray:
        """(shots, qubits) bits."""

    def means(self, supports: sparse.csr_array, values: np.ndarray) -> np.ndarray:
        """For each row of ``supports``, the mean product of its qubits' values (qubits, 2) for the bits 0 and 1."""


class Measured(NamedTuple):
    row: int
    setting: int
    distribution: Distribution


class Evolved(NamedTuple, Generic[StateT]):
    state: StateT
    discarded: float  # the infidelity that the method's truncation has added


class Template(NamedTuple):
    """Holds as a circuit, with the values of its parameters in each row."""

    gates: QuantumCircuit
    binds: dict[Any, list[float]]


def bare_instruction(circuit: QuantumCircuit, name: str, qubits: Sequence[int], parameters: list[Any]) -> None:
    """Append one of Aer's instructions. Its own classes would validate the parameters again at every step."""
    wires = [circuit.qubits[qubit] for qubit in qubits]
    circuit._append(CircuitInstruction(Instruction(name, len(wires), 0, parameters), wires))


def u_matrices(angles: np.ndarray) -> np.ndarray:
    """(..., 2, 2) matrices of U(θ, φ, λ), from angles (..., 3)."""
    theta, phi, lam = np.moveaxis(angles, -1, 0)
    cosine = np.cos(theta / 2)
    sine = np.sin(theta / 2)
    upper = np.stack([cosine, -np.exp(1j * lam) * sine], axis=-1)
    lower = np.stack([np.exp(1j * phi) * sine, np.exp(1j * (phi + lam)) * cosine], axis=-1)
    return np.stack([upper, lower], axis=-2)


class Engine(ABC, Generic[StateT]):
    """Evolves states with one of Aer's methods. Qubit q is on wire ``wires[q]`` of its circuits."""

    def __init__(self, simulator: AerSimulator, wires: Sequence[int]) -> None:
        self._simulator = simulator
        self._wires = wires
        self._templates: dict[int, tuple[QuantumCircuit, ParameterVector]] = {}

    @abstractmethod
    def prepare(self, preparation: QuantumCircuit) -> Evolved[StateT]: ...

    @abstractmethod
    def advance(self, state: StateT, hold: Holds) -> Evolved[StateT]: ...

    @abstractmethod
    def decay(self, state: StateT, channels: dict[int, list[np.ndarray]], seed: int) -> StateT:
        """Follow one trajectory of each qubit's channel, which is given by its Kraus operators."""

    @abstractmethod
    def measure(self, state: StateT, holds: Holds | None, axes: np.ndarray) -> Iterator[Measured]:
        """The state after each of the holds, or as it is, measured along each setting's axes (S, qubits, 3)."""

    def _placed(self, rotation: Rotation) -> Rotation:
        return rotation._replace(qubits=tuple(self._wires[qubit] for qubit in rotation.qubits))

    def _template(self, holds: Holds) -> Template:
        if holds.trotter_steps not in self._templates:
            parameters = ParameterVector("angle", holds.angles.shape[1])
            gates = QuantumCircuit(len(self._wires))
            for rotation in holds.rotations:
                append_rotation(gates, self._placed(rotation), parameters)
            self._templates[holds.trotter_steps] = (gates, parameters)
        gates, parameters = self._templates[holds.trotter_steps]
        return Template(gates, dict(zip(parameters, holds.angles.T.tolist(), strict=True)))

    def _append_channels(self, circuit: QuantumCircuit, channels: dict[int, list[np.ndarray]]) -> None:
        for qubit, operators in channels.items():
            bare_instruction(circuit, "kraus", [self._wires[qubit]], operators)

    def _run(
        self, circuit: QuantumCircuit, binds: dict[Any, Any] | None = None, **options: int
    ) -> list[dict[str, Any]]:
        """What the circuit saved, for each row of parameters."""
        job = self._simulator.run(circuit, parameter_binds=[binds] if binds else None, shots=1, **options)
        result = job.result()
        circuit.clear()  # circuits have reference cycles, so free their states explicitly
        if not result.success:
            raise BackendError(f"Aer failed: {result.status}")
        return [experiment.data.to_dict() for experiment in result.results]

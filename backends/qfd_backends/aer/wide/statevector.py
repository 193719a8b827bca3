"""Aer's state-vector method."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities, SaveStatevector
from scipy import sparse

from qfd_backends.aer.wide.engine import Engine, Evolved, Measured, bare_instruction, u_matrices
from qfd_qiskit.circuits.pauli_holds import Holds, Rotation, append_rotation, measurement_angles
from qfd_qiskit.physics.space import tensor

_TEMPLATE_QUBITS = 14  # up to here, building a circuit for each probe would take longer than simulating it
_DIAGONAL_QUBITS = 10  # of one merged diagonal gate
_SAVED_PROBABILITIES = 2**25  # in one run of Aer
_CHECKS_AT_ONCE = 512
_BLOCK_QUBITS = 4  # whose basis changes are one matrix product


def _products(supports: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(checks, 2**k) each check's product of values (k, 2) over its qubits among k, for every outcome."""
    table = np.ones((len(supports), 1))
    for is_member, qubit_values in zip(supports.T, values, strict=True):
        factors = np.where(is_member[:, None], qubit_values, 1.0)
        table = (factors[:, :, None] * table[:, None]).reshape(len(table), -1)
    return table


class Probabilities:
    """A ``Distribution`` that lists every outcome, with qubit 0 in the lowest bit."""

    def __init__(self, probabilities: np.ndarray) -> None:
        self._probabilities = probabilities
        self._qubits = len(probabilities).bit_length() - 1

    def sample(self, generator: np.random.Generator, shots: int) -> np.ndarray:
        cumulative = np.cumsum(self._probabilities)
        outcomes = np.searchsorted(cumulative, generator.random(shots) * cumulative[-1], side="right")
        octets = outcomes.astype("<u4").view(np.uint8).reshape(shots, 4)
        return np.unpackbits(octets, axis=1, count=self._qubits, bitorder="little").view(bool)

    def means(self, supports: sparse.csr_array, values: np.ndarray) -> np.ndarray:
        """A product splits into a factor for the low bits and one for the high bits, so it is a matrix product."""
        low = self._qubits // 2
        table = self._probabilities.reshape(-1, 2**low)
        members = supports.toarray().astype(bool)
        means = []
        for start in range(0, len(members), _CHECKS_AT_ONCE):
            chunk = members[start : start + _CHECKS_AT_ONCE]
            by_low_bits = _products(chunk[:, low:], values[low:]) @ table
            means.append((by_low_bits * _products(chunk[:, :low], values[:low])).sum(axis=1))
        return np.concatenate(means)


def _measured(row: int, state: np.ndarray, bases: np.ndarray) -> Iterator[Measured]:
    """A state in each setting's basis, which is given by a gate on each qubit, (S, qubits, 2, 2)."""
    for setting, gates in enumerate(bases):
        rotated = state
        if (gates != np.eye(2)).any():
            for end in range(
                len(gates), 0, -_BLOCK_QUBITS
            ):  # each product moves the highest qubits to the lowest place
                block = tensor(list(gates[max(end - _BLOCK_QUBITS, 0) : end]))
                rotated = rotated.reshape(len(block), -1).T @ block.T
        yield Measured(row, setting, Probabilities((np.square(rotated.real) + np.square(rotated.imag)).ravel()))


class _Phase(NamedTuple):
    """A rotation about a string of Z."""

    qubits: tuple[int, ...]
    angle: float


@lru_cache(maxsize=8)  # a layer of H is the same in every hold
def _diagonal_gates(rotations: tuple[_Phase, ...], width: int) -> list[CircuitInstruction]:
    """The rotations as a few diagonal gates, each of which is one pass over the state."""
    blocks: list[tuple[set[int], list[_Phase]]] = []
    for rotation in rotations:
        fitting = (block for block in blocks if len(block[0].union(rotation.qubits)) <= _DIAGONAL_QUBITS)
        block = next(fitting, None)
        if block is None:
            blocks.append((set(rotation.qubits), [rotation]))
        else:
            block[0].update(rotation.qubits)
            block[1].append(rotation)
    circuit = QuantumCircuit(width)
    for support, members in blocks:
        qubits = sorted(support)
        masks = np.array([sum(1 << qubits.index(qubit) for qubit in rotation.qubits) for rotation in members])
        signs = 1.0 - 2 * (np.bitwise_count(np.arange(2 ** len(qubits))[:, None] & masks) % 2)
        phases = signs @ [rotation.angle for rotation in members]
        bare_instruction(circuit, "diagonal", qubits, np.exp(-0.5j * phases).tolist())
    return list(circuit.data)


def _is_mergeable(rotation: Rotation) -> bool:
    return set(rotation.letters) == {"Z"} and len(rotation.qubits) <= _DIAGONAL_QUBITS


class StatevectorEngine(Engine[np.ndarray]):
    def __init__(self, qubits: int) -> None:
        # Truncation would drop idle qubits, and fusion gains nothing on merged layers.
        super().__init__(
            AerSimulator(method="statevector", fusion_enable=False, enable_truncation=False), range(qubits)
        )
        self._qubits = qubits

    def _starting_from(self, state: np.ndarray) -> QuantumCircuit:
        circuit = QuantumCircuit(self._qubits)
        bare_instruction(circuit, "set_statevector", range(self._qubits), [state])
        return circuit

    def _final_state(self, circuit: QuantumCircuit, seed: int = 0) -> np.ndarray:
        circuit.append(SaveStatevector(self._qubits, label="state"), circuit.qubits)
        (saved,) = self._run(circuit, seed_simulator=seed)
        return np.asarray(saved["state"])

    def _after_hold(self, state: np.ndarray, holds: Holds, row: int) -> QuantumCircuit:
        circuit = self._starting_from(state)
        angles = holds.angles[row].tolist()
        for is_diagonal, rotations in groupby(holds.acting(), _is_mergeable):
            if is_diagonal and self._qubits > _TEMPLATE_QUBITS:
                phases = tuple(_Phase(rotation.qubits, angles[rotation.angles.start]) for rotation in rotations)
                for gate in _diagonal_gates(phases, self._qubits):
                    circuit._append(gate)
            else:
                for rotation in rotations:
                    append_rotation(circuit, rotation, angles)
        return circuit

    def prepare(self, preparation: QuantumCircuit) -> Evolved[np.ndarray]:
        return Evolved(self._final_state(preparation.copy()), 0.0)

    def advance(self, state: np.ndarray, hold: Holds) -> Evolved[np.ndarray]:
        return Evolved(self._final_state(self._after_hold(state, hold, 0)), 0.0)

    def decay(self, state: np.ndarray, channels: dict[int, list[np.ndarray]], seed: int) -> np.ndarray:
        circuit = self._starting_from(state)
        self._append_channels(circuit, channels)
        return self._final_state(circuit, seed)

    def _append_settings(self, circuit: QuantumCircuit, angles: np.ndarray) -> None:
        """Save the probabilities in each setting, so that all of them share one simulation of the hold."""
        current = np.zeros_like(angles[0])
        for setting in range(len(angles)):
            for qubit in np.flatnonzero((angles[setting] != current).any(axis=1)).tolist():
                if current[qubit].any():
                    circuit.u(*-current[qubit, [0, 2, 1]], qubit)
                if angles[setting, qubit].any():
                    circuit.u(*angles[setting, qubit], qubit)
            current = angles[setting]
            circuit.append(SaveProbabilities(self._qubits, label=f"setting{setting}"), circuit.qubits)

    def _measure_by_template(self, state: np.ndarray, holds: Holds, angles: np.ndarray) -> Iterator[Measured]:
        rows_at_once = max(1, (_SAVED_PROBABILITIES >> self._qubits) // (2 + len(angles)))
        for start in range(0, len(holds.angles), rows_at_once):
            gates, binds = self._template(holds._replace(angles=holds.angles[start : start + rows_at_once]))
            circuit = self._starting_from(state)
            circuit.compose(gates, inplace=True, copy=False)
            self._append_settings(circuit, angles)
            for row, saved in enumerate(self._run(circuit, binds), start):
                for setting in range(len(angles)):
                    yield Measured(row, setting, Probabilities(saved[f"setting{setting}"]))

    def measure(self, state: np.ndarray, holds: Holds | None, axes: np.ndarray) -> Iterator[Measured]:
        angles = measurement_angles(axes)
        basis_changes = u_matrices(angles)
        if holds is None:
            yield from _measured(0, state, basis_changes)
        elif self._qubits <= _TEMPLATE_QUBITS:
            yield from self._measure_by_template(state, holds, angles)
        else:  # the last one-qubit gates only change the bases of the measurements
            last = list(takewhile(lambda rotation: not rotation.letters, reversed(holds.rotations)))
            body = holds._replace(rotations=holds.rotations[: len(holds.rotations) - len(last)])
            for row, hold_angles in enumerate(holds.angles):
                bases = basis_changes.copy()
                for rotation in last:
                    (qubit,) = rotation.qubits
                    bases[:, qubit] = bases[:, qubit] @ u_matrices(hold_angles[rotation.angles])
                yield from _measured(row, self._final_state(self._after_hold(state, body, row)), bases)

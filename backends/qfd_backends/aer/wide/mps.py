"""Aer's matrix product state (MPS) method."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveMatrixProductState
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qfd_backends.aer.wide.chain import Chain, ChainDistribution, SavedChain
from qfd_backends.aer.wide.engine import Engine, Evolved, Measured, bare_instruction, u_matrices
from qfd_qiskit.circuits.pauli_holds import Holds, append_rotation, measurement_angles
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.circuit_input.preparation import WIDE_BASIS
from qfd_qiskit.experiment.wide.model import WideModel

_TRUNCATION = 1e-10  # the weight that one decomposition may discard
_MAX_SWAPS = 2_000  # in one hold, beyond which no state stays within any practical bond dimension
_ROWS_AT_ONCE = 64


def _links(model: WideModel) -> np.ndarray:
    """(links, 2) the pairs of qubits that a gate of the preparation or of a hold joins."""
    circuit = model.preparation
    supports = [[circuit.find_bit(qubit).index for qubit in gate.qubits] for gate in circuit.data]
    supports += [pauli.qubits for pauli in model.plant.terms]
    return np.array(sorted({pair for qubits in supports for pair in pairwise(qubits)}), dtype=int).reshape(-1, 2)


def _sites(model: WideModel) -> np.ndarray:
    """Each qubit's place in the chain: its own number, or an order in which linked qubits are closer."""
    links = _links(model)
    graph = sparse.csr_matrix((np.ones(len(links)), tuple(links.T)), shape=(model.qubits, model.qubits))
    banded = np.argsort(reverse_cuthill_mckee((graph + graph.T).tocsr(), symmetric_mode=True))

    def swaps(sites: np.ndarray) -> int:
        return int((np.abs(sites[links[:, 0]] - sites[links[:, 1]]) - 1).sum())

    sites = min(np.arange(model.qubits), banded, key=swaps)
    if swaps(sites) > _MAX_SWAPS:
        raise InputError(
            f"Aer cannot hold these {model.qubits} qubits as a matrix product state: their interactions are too far "
            f"from a chain, and need {swaps(sites):,} swaps per hold, past the limit of {_MAX_SWAPS:,}; "
            "use fewer qubits, a sparser graph or a device"
        )
    return sites


class ChainEngine(Engine[SavedChain]):
    """Measures the truncation by undoing each hold, as the infidelity with the state before it.

    Aer gives its discarded weights only in a log that grows without end. The way back has twice the bond dimension,
    since truncating to the same one would remove the error again.
    """

    def __init__(self, model: WideModel, bond_dimension: int) -> None:
        simulator = AerSimulator(
            method="matrix_product_state",
            matrix_product_state_max_bond_dimension=bond_dimension,
            matrix_product_state_truncation_threshold=_TRUNCATION,
            enable_truncation=False,
            max_memory_mb=-1,  # Aer's estimate of the memory ignores the limit on the bond dimension
        )
        self._sites = _sites(model)
        self._qubits = model.qubits
        self._bond_dimension = bond_dimension
        self.largest_bond = 1
        super().__init__(simulator, self._sites.tolist())

    def _starting_from(self, state: SavedChain) -> QuantumCircuit:
        circuit = QuantumCircuit(self._qubits)
        bare_instruction(circuit, "set_matrix_product_state", range(self._qubits), [state])
        return circuit

    def _save(self, circuit: QuantumCircuit) -> None:
        circuit.append(SaveMatrixProductState(self._qubits, label="state"), circuit.qubits)

    def _there_and_back(self, state: SavedChain, forward: QuantumCircuit, back: QuantumCircuit) -> Evolved[SavedChain]:
        circuit = self._starting_from(state)
        circuit.compose(forward, inplace=True, copy=False)
        self._save(circuit)
        (saved,) = self._run(circuit)
        evolved = saved["state"]
        self.largest_bond = max(self.largest_bond, *map(len, evolved[1]))
        circuit = self._starting_from(evolved)
        circuit.compose(back, inplace=True, copy=False)
        self._save(circuit)
        (undone,) = self._run(circuit, matrix_product_state_max_bond_dimension=2 * self._bond_dimension)
        return Evolved(evolved, max(0.0, 1 - Chain.of(state).fidelity(Chain.of(undone["state"]))))

    def prepare(self, preparation: QuantumCircuit) -> Evolved[SavedChain]:
        site = (np.ones((1, 1), complex), np.zeros((1, 1), complex))
        zeros: SavedChain = ([site] * self._qubits, [np.ones(1)] * (self._qubits - 1))
        placed = QuantumCircuit(self._qubits).compose(preparation, self._wires)
        forward, back = transpile(
            [placed, placed.inverse()], basis_gates=WIDE_BASIS, optimization_level=0, num_processes=1
        )
        return self._there_and_back(zeros, forward, back)

    def advance(self, state: SavedChain, hold: Holds) -> Evolved[SavedChain]:
        forward = QuantumCircuit(self._qubits)
        angles = hold.angles[0].tolist()
        for rotation in hold.acting():
            append_rotation(forward, self._placed(rotation), angles)
        return self._there_and_back(state, forward, forward.inverse())

    def decay(self, state: SavedChain, channels: dict[int, list[np.ndarray]], seed: int) -> SavedChain:
        circuit = self._starting_from(state)
        self._append_channels(circuit, channels)
        self._save(circuit)
        (saved,) = self._run(circuit, seed_simulator=seed)
        decayed: SavedChain = saved["state"]
        return decayed

    def _states_after(self, state: SavedChain, holds: Holds) -> Iterator[SavedChain]:
        for start in range(0, len(holds.angles), _ROWS_AT_ONCE):
            gates, binds = self._template(holds._replace(angles=holds.angles[start : start + _ROWS_AT_ONCE]))
            circuit = self._starting_from(state)
            circuit.compose(gates, inplace=True, copy=False)
            self._save(circuit)
            yield from (saved["state"] for saved in self._run(circuit, binds))

    def measure(self, state: SavedChain, holds: Holds | None, axes: np.ndarray) -> Iterator[Measured]:
        basis_changes = u_matrices(measurement_angles(axes[:, np.argsort(self._sites)]))
        for row, saved in enumerate([state] if holds is None else self._states_after(state, holds)):
            chain = Chain.of(saved)
            for setting, unitaries in enumerate(basis_changes):
                yield Measured(row, setting, ChainDistribution(chain.rotated(unitaries), self._sites))

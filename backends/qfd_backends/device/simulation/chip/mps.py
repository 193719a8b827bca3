"""The coherent part of a wide circuit of low entanglement, as a matrix product state (MPS) from Aer."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from qfd_backends.device.simulation.chip.parameters import Coupler
from qfd_backends.device.simulation.chip.separation import ControlledZ, Exchange, PauliNoise, Rotation, Step, X, Z

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator

MAX_BOND = 32
_TRUNCATION = 1e-9  # the weight that one decomposition may discard
_MAX_SECONDS = 20.0
_SECONDS_PER_UPDATE = 2e-5  # the approximate cost of updating two sites
_SECONDS_PER_CUBED_BOND = 2e-7
_FIRST_TRIAL_UPDATES = 200
_FEW_UPDATES_PER_SITE = 20  # a shallow circuit with fewer is run without trials
_CHUNK = 2048  # frames whose overlaps are computed together


class _Gate(NamedTuple):
    append: Callable[..., object]  # a method of QuantumCircuit, which is much faster than making a gate object
    angles: list[float]
    sites: tuple[int, ...]


def chain_order(qubits: list[int], gates: Iterable[Coupler], couplers: list[Coupler]) -> list[int]:
    """Order the qubits along a line, so that gates and, as far as possible, couplers join near sites."""
    index = {qubit: at for at, qubit in enumerate(qubits)}
    degrees = Counter(qubit for pair in couplers for qubit in pair)
    is_path = max(degrees.values(), default=0) <= 2 and len(couplers) < len(qubits)
    links = couplers if is_path else gates
    pairs = np.array([(index[a], index[b]) for a, b in links], dtype=int).reshape(-1, 2)
    joined = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(qubits), len(qubits))).tocsr()
    _, labels = connected_components(joined, directed=False)
    parts = dict[int, list[int]]()
    for at in reverse_cuthill_mckee((joined + joined.T).tocsr(), symmetric_mode=True).tolist():
        parts.setdefault(labels[at], []).append(qubits[at])
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(parts)))
    graph.add_edges_from_no_data([(labels[index[a]], labels[index[b]]) for a, b in couplers])
    first = min(parts, key=lambda label: (graph.degree(label), label))
    reached = [label for _, label in rustworkx.dfs_edges(graph, first)]
    visited = dict.fromkeys([first, *reached, *parts])
    return [qubit for label in visited for qubit in parts[label]]


def _merged_gates(steps: list[Step], order: list[int]) -> list[_Gate]:
    """Aer's gates on the sites, with all diagonal gates between two pulses merged."""
    site = {qubit: at for at, qubit in enumerate(order)}
    gates = list[_Gate]()
    phases = [0.0] * len(order)
    conditional = [dict[int, float]() for _ in order]

    def flush(at: int, pulse: float) -> None:
        for other, angle in conditional[at].items():
            del conditional[other][at]
            if abs(math.sin(angle / 2)) > 1e-9:
                gates.append(_Gate(QuantumCircuit.cp, [angle], (at, other)))
        gates.append(_Gate(QuantumCircuit.u, [pulse, -math.pi / 2, math.pi / 2 + phases[at]], (at,)))
        phases[at] = 0.0
        conditional[at] = {}

    def add_conditional(sites: list[int], angle: float) -> None:
        for at, other in (sites, sites[::-1]):
            conditional[at][other] = conditional[at].get(other, 0.0) + angle

    for step in steps:
        if isinstance(step, PauliNoise):
            continue
        sites = [site[qubit] for qubit in step.qubits]
        if isinstance(step, ControlledZ):
            add_conditional(sites, math.pi)
        elif isinstance(step, Exchange):
            for at in sites:
                flush(at, 0.0)
            gates.append(_Gate(QuantumCircuit.rxx, [step.angle], tuple(sites)))
            gates.append(_Gate(QuantumCircuit.ryy, [step.angle], tuple(sites)))
        elif step.axis == "X":
            flush(sites[0], step.angle)
        else:
            for at in sites:
                phases[at] += step.angle
            if len(sites) == 2:
                add_conditional(sites, -2 * step.angle)
    for at in range(len(order)):
        flush(at, 0.0)
    return gates


def _is_entangling_gate(step: Step) -> bool:
    if isinstance(step, Rotation):
        return len(step.qubits) == 2 and step.turns != 0
    return isinstance(step, ControlledZ)


def is_shallow(steps: list[Step], order: list[int]) -> bool:
    """Whether so few gates cross each cut that, without errors, the bonds stay well within the limit."""
    site = {qubit: at for at, qubit in enumerate(order)}
    gate_counts = Counter(step.qubits for step in steps if _is_entangling_gate(step))
    crossings = np.zeros(len(order), dtype=int)
    for qubits, count in gate_counts.items():
        first, last = sorted(site[qubit] for qubit in qubits)
        crossings[first:last] += count
    return bool(2 ** int(crossings.max()) <= MAX_BOND // 8)


def stays_unentangled(steps: list[Step]) -> bool:
    """Whether each two-qubit gate has a qubit that, without errors, is in a basis state."""
    superposed = set[int]()
    for step in steps:
        if isinstance(step, Rotation) and step.axis == "X" and (step.turns % 2 or step.intended):
            superposed.update(step.qubits)
        elif _is_entangling_gate(step) and superposed.issuperset(step.qubits):
            return False
    return True


@cache
def _simulator() -> "AerSimulator":
    from qiskit_aer import AerSimulator

    return AerSimulator(
        method="matrix_product_state",
        matrix_product_state_truncation_threshold=_TRUNCATION,
        matrix_product_state_max_bond_dimension=MAX_BOND + 1,
        enable_truncation=False,
        max_parallel_threads=1,
        max_memory_mb=-1,  # Aer's estimate of the memory ignores the limit on the bonds
    )


def _run(gates: list[_Gate], sites: int) -> list[np.ndarray]:
    """Right-canonical tensors, each with shape (2, left bond, right bond)."""
    simulator = _simulator()
    circuit = QuantumCircuit(sites)
    for gate in gates:
        gate.append(circuit, *gate.angles, *gate.sites)
    circuit.save_matrix_product_state()
    result = simulator.run(circuit, shots=1).result()
    gammas, lambdas = result.data()["matrix_product_state"]
    return [np.array(gamma) * values for gamma, values in zip(gammas, [*lambdas, 1.0], strict=True)]


def _with_pauli(tensor: np.ndarray, pauli: int) -> np.ndarray:
    if pauli & Z:
        tensor = tensor * np.array([1, -1])[:, None, None]
    if pauli & X:
        tensor = tensor[::-1]
    return tensor


class MatrixProductState:
    def __init__(self, steps: list[Step], tensors: list[np.ndarray]) -> None:
        self.steps = steps
        self.tensors = tensors

    @classmethod
    def evolve(cls, steps: list[Step], order: list[int]) -> "MatrixProductState | None":
        """The final state, or None if it needs a bond above ``MAX_BOND`` or too much time.

        A circuit that may do so is tried in prefixes of growing length, so that it is given up early.
        """
        gates = _merged_gates(steps, order)
        updates = np.cumsum([abs(gate.sites[0] - gate.sites[-1]) for gate in gates])  # a pair is first moved together
        total = int(updates[-1])
        allowed = _FIRST_TRIAL_UPDATES
        if total < _FEW_UPDATES_PER_SITE * len(order) and is_shallow(steps, order):
            allowed = total
        while True:
            prefix = gates[: np.searchsorted(updates, allowed, side="right")]
            tensors = _run(prefix, len(order))
            bonds = np.array([tensor.shape[2] for tensor in tensors], dtype=float)
            seconds = total * (_SECONDS_PER_UPDATE + _SECONDS_PER_CUBED_BOND * np.mean(bonds**3))
            if bonds.max() <= MAX_BOND and allowed >= total:
                return cls(steps, tensors)
            if bonds.max() > MAX_BOND or seconds > _MAX_SECONDS:
                return None
            allowed *= 2

    def sample(self, shots: int, random: np.random.Generator) -> np.ndarray:
        """(sites, shots) measurements, drawn site by site. Shots with the same bits so far share one row of work."""
        bits = np.empty((len(self.tensors), shots), dtype=bool)
        left = np.ones((1, 1), dtype=complex)
        rows = np.zeros(shots, dtype=int)
        for site, tensor in enumerate(self.tensors):
            branches = left @ tensor
            weights = np.einsum("bsk,bsk->bs", branches.view(float), branches.view(float))
            bits[site] = random.random(shots) * weights.sum(axis=0)[rows] < weights[1, rows]
            chosen = np.where(bits[site], rows + len(left), rows)
            is_taken = np.bincount(chosen, minlength=weights.size) > 0
            left = branches.reshape(weights.size, -1)[is_taken]
            left /= np.sqrt(weights.ravel()[is_taken])[:, None]
            rows = (np.cumsum(is_taken) - 1)[chosen]
        return bits

    def _overlaps(self, ideal: "MatrixProductState", paulis: np.ndarray) -> np.ndarray:
        environment = np.ones((paulis.shape[1], 1, 1), dtype=complex)
        for bra, ket, codes in zip(ideal.tensors, self.tensors, paulis, strict=True):
            following = np.empty((len(codes), bra.shape[2], ket.shape[2]), dtype=complex)
            for code in np.unique(codes).tolist():
                frames = codes == code
                partial = np.tensordot(environment[frames], _with_pauli(ket, code), (2, 1))
                following[frames] = np.tensordot(partial, bra.conj(), ([1, 2], [1, 0])).swapaxes(1, 2)
            environment = following
        return np.asarray(np.abs(environment[:, 0, 0]) ** 2)

    def fidelities(self, ideal: "MatrixProductState", xs: np.ndarray, zs: np.ndarray) -> np.ndarray:
        """|⟨ideal|frame|state⟩|² for each frame."""
        codes = np.ascontiguousarray((X * xs.view(np.uint8) + Z * zs.view(np.uint8)).T)
        frames = codes.view(f"V{len(xs)}").ravel()  # each frame as one value, so that equal ones are computed once
        _, distinct, inverse = np.unique(frames, return_index=True, return_inverse=True)
        overlaps = []
        for start in range(0, len(distinct), _CHUNK):
            chunk = codes[distinct[start : start + _CHUNK]]
            overlaps.append(self._overlaps(ideal, chunk.T))
        return np.asarray(np.concatenate(overlaps)[inverse])

"""Compiling gates to those on which a noise model has noise, for each qubit and in the model's gate direction."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, permutations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CXGate, UGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, random_unitary
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import GateDirection

from qfd_backends.aer.noise_model import GATES, NoiseModelView, Qubits
from qfd_qiskit.errors import BackendError

Basis = frozenset[str]

TOLERANCE = 1e-12  # on matrix entries; anything larger is a real coupling or rotation


@cache
def _pass_manager(basis: Basis) -> PassManager:
    return generate_preset_pass_manager(1, basis_gates=sorted(basis), seed_transpiler=0, qubits_initially_zero=False)


def _as_circuit(gate: Gate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


@cache
def _is_universal(basis: Basis, size: int) -> bool:
    """Whether any gate on one qubit, or on two, can be compiled to the basis."""
    standard = UGate(0.1, 0.2, 0.3) if size == 1 else CXGate()
    generic = UnitaryGate(random_unitary(2**size, seed=0))
    try:
        for gate in (standard, generic):
            _pass_manager(basis).run(_as_circuit(gate))
    except QiskitError:
        return False
    return True


def _reverse_direction(gate: Gate) -> QuantumCircuit:
    """Express a two-qubit gate through the same gate on qubits (1, 0), where that is possible."""
    circuit = _as_circuit(gate)
    if Operator(gate) == Operator(gate).reverse_qargs():
        return circuit.reverse_bits()
    if gate.name in ("cx", "ecr", "rzx"):
        reverse = GateDirection(CouplingMap([(1, 0)]))
        return reverse(circuit)
    return circuit


def _tensor_factors(matrix: np.ndarray, qubits: Qubits) -> list[tuple[np.ndarray, Qubits]]:
    """Factorise a unitary, up to a phase, into a tensor product over the groups of qubits that it does not couple."""
    count = len(qubits)
    entries = matrix.reshape((2,) * 2 * count, order="F")  # a row axis for each qubit, then a column axis for each
    groups = (group for size in range(1, count // 2 + 1) for group in combinations(range(count), size))
    for group in groups:
        partition = [group, tuple(index for index in range(count) if index not in group)]
        axes = [index + shift for part in partition for shift in (0, count) for index in part]
        table = entries.transpose(axes).reshape(4 ** len(group), -1, order="F")  # of rank 1 for a product
        row, column = np.unravel_index(np.abs(table).argmax(), table.shape)
        rank_one = np.outer(table[:, column], table[row]) / table[row, column]
        if np.abs(rank_one - table).max() < TOLERANCE:
            factors = []
            for flat, part in zip((table[:, column], table[row]), partition, strict=True):
                factor = flat.reshape(2 ** len(part), -1, order="F")
                factors += _tensor_factors(factor / np.linalg.norm(factor[0]), tuple(qubits[index] for index in part))
            return factors
    return [(matrix, qubits)]


def _first_universal(bases: list[Basis], size: int, fallback: Basis) -> Basis:
    return next((basis for basis in bases if _is_universal(basis, size)), fallback)


class NoisyBasisCompiler:
    """Chooses a universal basis for each set of qubits, preferring noisy gates, and compiles to it."""

    def __init__(self, noise: NoiseModelView) -> None:
        self.noise = noise
        self._bases: dict[Qubits, Basis] = {}

    def _candidate_gates(self, qubits: Qubits, size: int) -> list[Basis]:
        """Candidate sets of ``size``-qubit gates, best first: noisy on these qubits, noisy anywhere, in the basis."""
        names = {name for name, gate in GATES.items() if gate.num_qubits == size}
        orderings = list(permutations(qubits, size))
        noisy_here = {
            name for name in names if any(self.noise.error(name, ordering) is not None for ordering in orderings)
        }
        candidates = (noisy_here, names & self.noise.names, names & self.noise.basis)
        return [frozenset(gates) for gates in candidates if gates]

    def _choose_basis(self, qubits: Qubits) -> Basis:
        one_qubit_bases = [gates | extra for gates in self._candidate_gates(qubits, 1) for extra in (set(), {"rz"})]
        basis = _first_universal(one_qubit_bases, 1, fallback=frozenset({"rz", "sx"}).union(*one_qubit_bases))
        if len(qubits) == 1:
            return basis
        two_qubit_bases = [basis | gates for gates in self._candidate_gates(qubits, 2)]
        return _first_universal(two_qubit_bases, 2, fallback=basis.union({"cx"}, *two_qubit_bases))

    def _basis(self, qubits: Qubits) -> Basis:
        if qubits not in self._bases:
            self._bases[qubits] = self._choose_basis(qubits)
        return self._bases[qubits]

    def _needs_reversal(self, name: str, qubits: Qubits) -> bool:
        """Whether the model has noise on this two-qubit gate only in the opposite direction."""
        return self.noise.error(name, qubits) is None and self.noise.error(name, qubits[::-1]) is not None

    def _compile(self, gate: Gate, qubits: Qubits) -> QuantumCircuit:
        compiler = _pass_manager(self._basis(qubits))
        circuit = compiler.run(_as_circuit(gate))
        directed = circuit.copy_empty_like()
        reversed_any = False
        for instruction in circuit.data:
            targets = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
            if len(targets) == 2 and self._needs_reversal(instruction.name, targets):
                directed.compose(_reverse_direction(instruction.operation), instruction.qubits, inplace=True)
                reversed_any = True
            else:
                directed.append(instruction)
        return compiler.run(directed) if reversed_any else circuit

    def decompose(self, gate: Gate, qubits: Qubits) -> Iterator[tuple[Gate, Qubits]]:
        """Yield an equivalent sequence of gates. A gate that already has noise is left unchanged."""
        in_basis = len(qubits) == 1 and gate.name in self._basis(qubits)
        if in_basis or self.noise.error(gate.name, qubits) is not None:
            yield gate, qubits
            return
        # Qiskit's synthesis would put entangling gates, and so their noise, on qubits that are not coupled.
        factors = _tensor_factors(gate.to_matrix(), qubits) if isinstance(gate, UnitaryGate) else []
        if len(factors) > 1:
            for factor, targets in factors:
                if np.abs(factor - factor[0, 0] * np.eye(len(factor))).max() >= TOLERANCE:
                    yield from self.decompose(UnitaryGate(factor), targets)
            return
        try:
            circuit = self._compile(gate, qubits)
        except QiskitError as error:
            raise BackendError(f"cannot compile {gate.name} to the noise model's gates: {error}") from None
        for instruction in circuit.data:
            targets = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
            if len(targets) < len(qubits) and instruction.name not in self._basis(targets):
                yield from self.decompose(instruction.operation, targets)  # these qubits have a different basis
            else:
                yield instruction.operation, targets

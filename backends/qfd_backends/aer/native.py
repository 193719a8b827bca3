"""Compiling a gate to those on which a noise model has noise, qubit by qubit and in the model's direction."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, permutations
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CXGate, UGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, random_unitary
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit.transpiler.passes import GateDirection

from qfd_backends.aer.model import GATES, ModelNoise, Qubits
from qfd_qiskit.errors import BackendError

Basis = frozenset[str]

ROUNDING = 1e-12  # in a matrix entry; any more than this is a real coupling or a real turn


@cache
def _compiler(basis: Basis) -> Any:
    return generate_preset_pass_manager(1, basis_gates=sorted(basis), seed_transpiler=0, qubits_initially_zero=False)


def _alone(gate: Gate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


@cache
def _is_universal(basis: Basis, size: int) -> bool:
    """Whether any gate on one qubit, or on two, can be compiled to the basis."""
    try:
        for gate in (UGate(0.1, 0.2, 0.3) if size == 1 else CXGate(), UnitaryGate(random_unitary(2**size, seed=0))):
            _compiler(basis).run(_alone(gate))
    except QiskitError:
        return False
    return True


def _turned(gate: Gate) -> QuantumCircuit:
    """A two-qubit gate made of one that acts on qubits (1, 0), where that can be done."""
    circuit = _alone(gate)
    if Operator(gate) == Operator(gate).reverse_qargs():
        return circuit.reverse_bits()
    return GateDirection(CouplingMap([(1, 0)]))(circuit) if gate.name in ("cx", "ecr", "rzx") else circuit


def _factors(matrix: np.ndarray, qubits: Qubits) -> list[tuple[np.ndarray, Qubits]]:
    """A unitary as a tensor product over the groups of qubits that it does not couple, up to a phase."""
    count = len(qubits)
    entries = matrix.reshape((2,) * 2 * count, order="F")  # an axis for each qubit's row, then for each one's column
    for group in (each for size in range(1, count // 2 + 1) for each in combinations(range(count), size)):
        sides = [group, tuple(place for place in range(count) if place not in group)]
        axes = [place + shift for side in sides for shift in (0, count) for place in side]
        table = entries.transpose(axes).reshape(4 ** len(group), -1, order="F")  # of rank 1 for a product
        row, column = np.unravel_index(np.abs(table).argmax(), table.shape)
        if np.abs(np.outer(table[:, column], table[row]) / table[row, column] - table).max() < ROUNDING:
            found = []
            for flat, side in zip((table[:, column], table[row]), sides, strict=True):
                factor = flat.reshape(2 ** len(side), -1, order="F")
                found += _factors(factor / np.linalg.norm(factor[0]), tuple(qubits[place] for place in side))
            return found
    return [(matrix, qubits)]


class NativeGates:
    def __init__(self, noise: ModelNoise) -> None:
        self.noise = noise
        self._bases: dict[Qubits, Basis] = {}

    def _choices(self, qubits: Qubits, size: int) -> list[Basis]:
        """Gates of a size, the best first: those with noise on these qubits, with noise anywhere, and in the basis."""
        names = {name for name, gate in GATES.items() if gate.num_qubits == size}
        places = list(permutations(qubits, size))
        here = {name for name in names if any(self.noise.error(name, place) is not None for place in places)}
        return [frozenset(each) for each in (here, names & self.noise.names, names & self.noise.basis) if each]

    def _basis(self, qubits: Qubits) -> Basis:
        if qubits not in self._bases:
            singles = [each | more for each in self._choices(qubits, 1) for more in (set(), {"rz"})]
            spare = frozenset({"rz", "sx"}).union(*singles)
            basis = next((each for each in singles if _is_universal(each, 1)), spare)
            if len(qubits) > 1:
                doubles = [basis | each for each in self._choices(qubits, 2)]
                basis = next((each for each in doubles if _is_universal(each, 2)), basis.union({"cx"}, *doubles))
            self._bases[qubits] = basis
        return self._bases[qubits]

    def _is_backwards(self, name: str, qubits: Qubits) -> bool:
        return self.noise.error(name, qubits) is None and self.noise.error(name, qubits[::-1]) is not None

    def _compiled(self, gate: Gate, qubits: Qubits) -> QuantumCircuit:
        compiler = _compiler(self._basis(qubits))
        circuit = compiler.run(_alone(gate))
        directed, turned = circuit.copy_empty_like(), False
        for step in circuit.data:
            places = tuple(qubits[circuit.find_bit(qubit).index] for qubit in step.qubits)
            if len(places) == 2 and self._is_backwards(step.name, places):
                directed.compose(_turned(step.operation), step.qubits, inplace=True)
                turned = True
            else:
                directed.append(step)
        return compiler.run(directed) if turned else circuit

    def of(self, gate: Gate, qubits: Qubits) -> Iterator[tuple[Gate, Qubits]]:
        """Gates with the same effect. One that has noise as it stands is left as it is."""
        ready = len(qubits) == 1 and gate.name in self._basis(qubits)
        if ready or self.noise.error(gate.name, qubits) is not None:
            yield gate, qubits
            return
        # Qiskit's synthesis would spend entangling gates, and so their noise, on qubits that are not coupled.
        if isinstance(gate, UnitaryGate) and len(factors := _factors(gate.to_matrix(), qubits)) > 1:
            for factor, places in factors:
                if np.abs(factor - factor[0, 0] * np.eye(len(factor))).max() >= ROUNDING:
                    yield from self.of(UnitaryGate(factor), places)
            return
        try:
            circuit = self._compiled(gate, qubits)
        except QiskitError as error:
            raise BackendError(f"cannot compile {gate.name} to the noise model's gates: {error}") from None
        for step in circuit.data:
            places = tuple(qubits[circuit.find_bit(qubit).index] for qubit in step.qubits)
            if len(places) < len(qubits) and step.name not in self._basis(places):
                yield from self.of(step.operation, places)  # those qubits have other gates than the rest
            else:
                yield step.operation, places

"""Exact samples of a shallow, noiseless circuit of any width, for all its parameter sets at once.

Each two-qubit gate is a sum of two products, Σ_k L_k ⊗ R_k. Its index k is a bond between its qubits, so the state is a
matrix product state whose bond dimension D is 2 to the number of gates across a cut. That needs no swap and no
decomposition, on which Aer spends its time, and the tensors of all sets have the same shape.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, ParameterExpression
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qfd_qiskit.circuits.timeline import Operation, final_measurements, operations_of

MOST_BONDS = 6  # across a cut. The time grows as 8 to this number
_ELEMENTS = 2**21  # of the tensors that are kept at one time

_ONE = np.eye(2)
_X = np.array([[0, 1], [1, 0]])
_Y = np.array([[0, -1j], [1j, 0]])
_Z = np.diag([1, -1])
_PROJECTORS = np.array([_ONE + _Z, _ONE - _Z]) / 2
_GENERATORS = {"rx": _X, "ry": _Y, "rz": _Z}
_SECOND_FACTORS = {"cx": np.array([_ONE, _X]), "cz": np.array([_ONE, _Z]), "rzz": np.array([_ONE, _Z])}
_GATES = ["h", "s", "sdg", "sx", "x", "y", "z", *_GENERATORS, *_SECOND_FACTORS]
_WITHOUT_EFFECT = ("barrier", "delay")


class _Site(NamedTuple):
    """A qubit. Each bond is named by its gate's position in the circuit."""

    gates: dict[int, Operation]
    qubit: int
    left: list[int]  # the bonds that cross the cut before it
    right: list[int]


def _chain(operations: list[Operation], order: list[int]) -> list[_Site]:
    gates: dict[int, dict[int, Operation]] = {qubit: {} for qubit in order}
    for position, operation in enumerate(operations):
        if operation.name in _GATES:
            for qubit in operation.qubits:
                gates[qubit][position] = operation
    sites = []
    left: list[int] = []
    for qubit in order:
        own = {position for position, gate in gates[qubit].items() if len(gate.qubits) == 2}
        right = sorted(own.symmetric_difference(left))
        sites.append(_Site(gates[qubit], qubit, left, right))
        left = right
    return sites


def _most_bonds(sites: list[_Site]) -> int:
    return max(len(site.right) for site in sites)


def _narrowest_chain(operations: list[Operation], width: int) -> list[_Site]:
    pairs = np.array([gate.qubits for gate in operations if gate.name in _SECOND_FACTORS], np.int32).reshape(-1, 2)
    couplings = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(width, width)).tocsr()
    orders = [list(range(width)), reverse_cuthill_mckee(couplings).tolist()]
    return min((_chain(operations, order) for order in orders), key=_most_bonds)


class _Sets:
    """Some parameter sets, with the gates' matrices for each."""

    def __init__(self, columns: dict[Parameter, int], values: np.ndarray) -> None:
        self._columns = columns
        self._values = values

    def _angles(self, angle: ParameterExpression | float) -> np.ndarray:
        if isinstance(angle, Parameter):
            return self._values[:, self._columns[angle]]
        if not isinstance(angle, ParameterExpression):
            return np.full(len(self._values), angle)
        parameters = list(angle.parameters)
        rows = self._values[:, [self._columns[parameter] for parameter in parameters]].tolist()
        return np.real([angle.bind_all(dict(zip(parameters, row, strict=True))) for row in rows])

    def _rotation_terms(self, gate: Operation, generator: np.ndarray) -> np.ndarray:
        """(sets, 2, 2, 2): cos(θ/2) and −i·sin(θ/2)·generator."""
        halves = self._angles(gate.params[0])[:, None, None] / 2
        return np.stack([np.cos(halves) * _ONE, -1j * np.sin(halves) * generator], axis=1)

    def _terms(self, gate: Operation, qubit: int) -> np.ndarray:
        """(sets or 1, terms, 2, 2): the matrix of a one-qubit gate, or a qubit's factors of a two-qubit gate."""
        if gate.name in _GENERATORS:
            return np.asarray(self._rotation_terms(gate, _GENERATORS[gate.name]).sum(axis=1, keepdims=True))
        if len(gate.qubits) == 1:
            return np.asarray(gate.instruction.matrix[None, None])
        if qubit == gate.qubits[1]:
            return _SECOND_FACTORS[gate.name][None]
        return self._rotation_terms(gate, _Z) if gate.name == "rzz" else _PROJECTORS[None]

    def tensor(self, site: _Site) -> np.ndarray:
        """(sets, 2, D_left, D_right)"""
        sets = len(self._values)
        states = np.zeros((sets, 1, 2), complex)  # for each value of the qubit's own bonds
        states[:, 0, 0] = 1
        for gate in site.gates.values():
            states = np.einsum("rkij,rbj->rbki", self._terms(gate, site.qubit), states).reshape(sets, -1, 2)
        own = [position for position, gate in site.gates.items() if len(gate.qubits) == 2]
        left = {bond: 2 + index for index, bond in enumerate(site.left)}  # the labels of einsum
        right = {bond: 2 + len(left) + index for index, bond in enumerate(site.right)}
        own_labels = [(left | right)[bond] for bond in own]
        operands: list[Any] = [states.reshape(sets, *[2] * len(own), 2), [0, *own_labels, 1]]
        for bond in left.keys() & right.keys():
            operands += [_ONE, [left[bond], right[bond]]]
        tensor = np.einsum(*operands, [0, 1, *left.values(), *right.values()])
        return np.ascontiguousarray(tensor).reshape(sets, 2, 2 ** len(left), 2 ** len(right))


def _outcomes(tensors: list[np.ndarray], shots: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """(sets, shots) for each site in turn, given those of the earlier sites.

    The weight of the outcomes so far is v·E·v†, where v is the product of their matrices, and the environment E is the
    rest of the chain, summed over its outcomes.
    """
    sets = len(tensors[0])
    environments = [np.ones((sets, 1, 1, 1), complex)]
    for tensor in tensors[:0:-1]:
        environment = (tensor @ environments[-1] @ tensor.conj().mT).sum(axis=1, keepdims=True)
        environments.append(environment / np.linalg.trace(environment)[..., None, None])
    products = np.ones((sets, shots, 1), complex)
    for tensor, environment in zip(tensors, reversed(environments), strict=True):
        branches = products[:, None] @ tensor
        weights = np.vecdot(branches.view(float), (branches @ environment).view(float))
        is_one = random.random((sets, shots)) * weights.sum(axis=1) > weights[:, 0]
        products = np.where(is_one[..., None], branches[:, 1], branches[:, 0])
        products *= np.where(is_one, weights[:, 1], weights[:, 0])[..., None] ** -0.5
        yield is_one


def _unitary_operations(circuit: QuantumCircuit) -> list[Operation] | None:
    """In the known gates, or None unless the circuit has only standard gates and final measurements."""
    operations = operations_of(circuit)
    final = final_measurements(operations)
    is_known = True
    for position, operation in enumerate(operations):
        if position not in final and operation.name not in _WITHOUT_EFFECT:
            if not operation.instruction.is_standard_gate():
                return None
            is_known &= operation.name in _GATES
    return operations if is_known else operations_of(transpile(circuit, basis_gates=_GATES, optimization_level=0))


def sample_shallow(
    circuit: QuantumCircuit, values: np.ndarray, shots: int, random: np.random.Generator
) -> np.ndarray | None:
    """The bits (sets, shots, clbits) for the values (sets, parameters), or None if the circuit is not of this kind."""
    operations = _unitary_operations(circuit)
    if operations is None:
        return None
    sites = _narrowest_chain(operations, circuit.num_qubits)
    if _most_bonds(sites) > MOST_BONDS:
        return None
    clbit_of = {operation.qubits[0]: operation.clbits[0] for operation in operations if operation.name == "measure"}
    columns = {parameter: column for column, parameter in enumerate(circuit.parameters)}
    dimension = 2 ** _most_bonds(sites)
    batch = max(1, _ELEMENTS // (dimension * (len(sites) * dimension + shots)))
    bits = np.zeros((len(values), shots, circuit.num_clbits), bool)
    for first in range(0, len(values), batch):
        sets = _Sets(columns, values[first : first + batch])
        tensors = [sets.tensor(site) for site in sites]
        for site, outcomes in zip(sites, _outcomes(tensors, shots, random), strict=True):
            if site.qubit in clbit_of:
                bits[first : first + batch, :, clbit_of[site.qubit]] = outcomes
    return bits

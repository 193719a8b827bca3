"""A hold on more than two qubits as a second-order product formula, with its error."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.plant import exponential

SLICES = (1, 2, 3, 4, 6, 8, 12, 16)

Factor = tuple[tuple[int, ...], SparsePauliOp]  # qubits, and the part of the Hamiltonian on them


def pauli_terms(hamiltonian: np.ndarray) -> list[tuple[str, list[int], complex]]:
    terms = SparsePauliOp.from_operator(hamiltonian, atol=1e-12, rtol=0).to_sparse_list()
    if len(terms) > limits.PRODUCT_TERMS:
        raise InputError(f"a hold has {len(terms)} Pauli terms; a device takes up to {limits.PRODUCT_TERMS}")
    return [term for term in terms if term[1]]


def _factors(hamiltonian: np.ndarray) -> list[Factor]:
    """Terms within a pair of qubits share a factor, which is exact. Each longer string is a factor of its own."""
    groups: list[tuple[tuple[int, ...], list[tuple[str, list[int], complex]]]] = []
    for axes, qubits, weight in sorted(pauli_terms(hamiltonian), key=lambda term: -len(term[1])):
        group = next((each for each in groups if len(each[0]) <= 2 and set(qubits) <= set(each[0])), None)
        if group is None:
            groups.append(group := (tuple(qubits), []))
        group[1].append((axes, [group[0].index(qubit) for qubit in qubits], weight.real))
    return [(qubits, SparsePauliOp.from_sparse_list(terms, len(qubits))) for qubits, terms in groups]


def product_formula(
    hamiltonian: np.ndarray, time: float, exact: np.ndarray, tolerance: float
) -> tuple[QuantumCircuit, float]:
    """The fewest slices within the tolerance of ``exact``, or the most allowed, and their distance from it.

    The distance is in operator norm, up to a global phase. Distances of successive holds add at worst.
    """
    factors, width = _factors(hamiltonian), len(exact).bit_length() - 1
    for slices in SLICES:
        forward = [(factor, time / slices / 2) for factor in factors]
        order = [*forward[:-1], *((factor, time / slices) for factor in factors[-1:]), *reversed(forward[:-1])]
        unitary = Operator(np.eye(len(exact)))
        for (qubits, part), length in order:
            unitary = unitary.compose(exponential(part.to_matrix(), length), qargs=list(qubits))
        whole = np.linalg.matrix_power(unitary.data, slices)
        error = float(np.linalg.norm(whole * np.exp(1j * np.angle(np.vdot(whole, exact))) - exact, 2))
        if error <= tolerance:
            break
    circuit = QuantumCircuit(width)
    for (qubits, part), length in order * slices:
        if len(qubits) <= 2:
            circuit.unitary(exponential(part.to_matrix(), length), list(qubits))
        else:
            circuit.append(PauliEvolutionGate(part, length), list(qubits))
    return circuit, error

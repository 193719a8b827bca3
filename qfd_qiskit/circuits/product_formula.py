"""A hold as one- and two-qubit gates: exact if its terms commute, or else a second-order product formula."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import OneQubitEulerDecomposer

from qfd_qiskit import limits
from qfd_qiskit.circuits.parts import unitary_gate
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.plant import Plant, exponential
from qfd_qiskit.physics.space import PAULI

TROTTER_STEPS = (1, 2, 3, 4, 6, 8, 12, 16)
_EXACT_TOLERANCE = 1e-9
_EULER = OneQubitEulerDecomposer("U")

Term = tuple[str, list[int], complex]  # a Pauli string's letters, their qubits, and its coefficient
Factor = tuple[tuple[int, ...], SparsePauliOp]  # qubits, and the terms of the Hamiltonian on them


class HoldGates(NamedTuple):
    circuit: QuantumCircuit
    error: float = 0.0  # the distance from the exact hold, in operator norm
    trotter_steps: int = 1


class _Group(NamedTuple):
    qubits: tuple[int, ...]
    terms: list[Term]  # on the positions in ``qubits``


def pauli_terms(hamiltonian: np.ndarray) -> list[Term]:
    terms = SparsePauliOp.from_operator(hamiltonian, atol=1e-12, rtol=0).to_sparse_list()
    if len(terms) > limits.PRODUCT_TERMS:
        raise InputError(f"a hold has {len(terms)} Pauli terms; a device takes up to {limits.PRODUCT_TERMS}")
    return [term for term in terms if term[1]]


def _factors(hamiltonian: np.ndarray) -> list[Factor]:
    """Group the terms. Those on one pair of qubits form one factor, and each longer Pauli string forms its own."""
    groups: list[_Group] = []
    for axes, qubits, weight in sorted(pauli_terms(hamiltonian), key=lambda term: -len(term[1])):
        fitting = (group for group in groups if len(group.qubits) <= 2 and set(qubits) <= set(group.qubits))
        group = next(fitting, None)
        if group is None:
            group = _Group(tuple(qubits), [])
            groups.append(group)
        group.terms.append((axes, [group.qubits.index(qubit) for qubit in qubits], weight.real))
    return [(qubits, SparsePauliOp.from_sparse_list(terms, len(qubits))) for qubits, terms in groups]


def _distance(unitary: np.ndarray, exact: np.ndarray) -> float:
    """The operator-norm distance, up to a global phase."""
    return float(np.linalg.norm(unitary * np.exp(1j * np.angle(np.vdot(unitary, exact))) - exact, 2))


def _trotter_error(order: list[tuple[Factor, float]], trotter_steps: int, exact: np.ndarray) -> float:
    """The distance from ``exact`` of the repeated (factor, time) sequence."""
    unitary = Operator(np.eye(len(exact)))
    for (qubits, part), length in order:
        unitary = unitary.compose(exponential(part.to_matrix(), length), qargs=list(qubits))
    return _distance(np.linalg.matrix_power(unitary.data, trotter_steps), exact)


def _rotations(terms: list[Term], time: float, width: int) -> QuantumCircuit:
    """One rotation per qubit, and then one per longer Pauli string."""
    circuit = QuantumCircuit(width)
    for qubit in sorted({qubits[0] for _, qubits, _ in terms if len(qubits) == 1}):
        local = np.sum([weight * PAULI[axis] for axis, qubits, weight in terms if qubits == [qubit]], axis=0)
        circuit.u(*_EULER.angles(exponential(local, time)), qubit)
    # Along a chain, the even links run in parallel, and then the odd links.
    interactions = [term for term in terms if len(term[1]) > 1]
    for axes, qubits, weight in sorted(interactions, key=lambda term: term[1][0] % 2):
        if axes == "ZZ":
            circuit.rzz(2 * time * weight.real, *qubits)
        else:
            rotation = PauliEvolutionGate(SparsePauliOp(axes[::-1], weight.real), time)
            circuit.compose(rotation.definition, qubits, inplace=True)
    return circuit


def commuting_gates(hamiltonian: np.ndarray, time: float, exact: np.ndarray) -> QuantumCircuit | None:
    """The hold as one rotation per qubit and one per longer Pauli string, or None if that is not exact."""
    circuit = QuantumCircuit(len(exact).bit_length() - 1)
    if circuit.num_qubits == 1:
        circuit.u(*_EULER.angles(exact), 0)
        return circuit
    terms = SparsePauliOp.from_operator(hamiltonian, atol=1e-12, rtol=0).to_sparse_list()
    if len(terms) > limits.PRODUCT_TERMS:
        return None
    circuit = _rotations(terms, time, circuit.num_qubits)
    return circuit if Operator(circuit).equiv(exact, rtol=0, atol=_EXACT_TOLERANCE) else None


def product_formula(hamiltonian: np.ndarray, time: float, exact: np.ndarray, tolerance: float) -> HoldGates:
    """The circuit with the fewest Trotter steps within the tolerance, or with the most allowed, and its error.

    In the worst case, the errors of successive holds add.
    """
    factors = _factors(hamiltonian)
    width = len(exact).bit_length() - 1
    for trotter_steps in TROTTER_STEPS:
        halves = [(factor, time / trotter_steps / 2) for factor in factors[:-1]]
        middle = [(factor, time / trotter_steps) for factor in factors[-1:]]
        order = [*halves, *middle, *reversed(halves)]
        error = _trotter_error(order, trotter_steps, exact)
        if error <= tolerance:
            break
    circuit = QuantumCircuit(width)
    for (qubits, part), length in order * trotter_steps:
        if len(qubits) <= 2:
            circuit.unitary(exponential(part.to_matrix(), length), list(qubits))
        else:
            circuit.append(PauliEvolutionGate(part, length), list(qubits))
    return HoldGates(circuit, error, trotter_steps)


def _commuting_layers(terms: list[Term]) -> list[list[Term]]:
    """The one-qubit terms, and then layers of longer strings that commute, each in an order that runs in parallel."""
    layers: list[list[Term]] = []
    interactions = [term for term in terms if len(term[1]) > 1]
    for term in sorted(interactions, key=lambda term: (term[0], term[1][0] % 2)):
        for layer in layers:
            if all(_commute(term, other) for other in layer):
                layer.append(term)
                break
        else:
            layers.append([term])
    return [[term for term in terms if len(term[1]) == 1], *layers]


def _commute(first: Term, second: Term) -> bool:
    axes = dict(zip(first[1], first[0], strict=True))
    differing = [qubit for axis, qubit in zip(second[0], second[1], strict=True) if axes.get(qubit, axis) != axis]
    return len(differing) % 2 == 0


def layered_formula(hamiltonian: np.ndarray, time: float, exact: np.ndarray, tolerance: float) -> HoldGates:
    """As ``product_formula``, with the one-qubit terms on either side of the interactions.

    A step of an Ising model then has one ``rzz`` per coupling, as a layer of QAOA or FALQON has.
    """
    width = len(exact).bit_length() - 1
    layers = _commuting_layers(pauli_terms(hamiltonian))
    for trotter_steps in TROTTER_STEPS:
        halves = [_rotations(layer, time / trotter_steps / 2, width) for layer in layers[:-1]]
        step = QuantumCircuit(width)
        for part in [*halves, _rotations(layers[-1], time / trotter_steps, width), *reversed(halves)]:
            step.compose(part, inplace=True)
        error = _distance(np.linalg.matrix_power(Operator(step).data, trotter_steps), exact)
        if error <= tolerance:
            break
    circuit = QuantumCircuit(width)
    for _ in range(trotter_steps):
        circuit.compose(step, inplace=True)
    return HoldGates(circuit, error, trotter_steps)


def hold_gates(
    plant: Plant, inputs: np.ndarray, step: int, job: int, tolerance: float | None, layered: bool
) -> HoldGates:
    """A hold without dissipation.

    Commuting terms become separate gates; on one or two qubits, only if ``layered`` is set. Any other hold becomes a
    single unitary gate on up to two qubits or without a tolerance, and otherwise a product formula.
    """
    space = plant.space
    applied = inputs[len(inputs) - len(plant.fixed_gates) :]
    if applied.any() and not any(piece.any() for _, piece in plant.pieces(step, job)):
        circuit = QuantumCircuit(space.qubits)
        for name, qubits in compress(plant.fixed_gates, applied):
            getattr(circuit, name)(*qubits)
        return HoldGates(circuit)
    unitary = plant.unitary(inputs, step, job)
    if layered or space.qubits > limits.EXACT_QUBITS:
        drift = sum(length * piece for length, piece in plant.pieces(step, job)) / plant.tau
        hamiltonian = space.embed(drift + np.tensordot(inputs, plant.controls, 1))
        exact = space.embed(unitary, elsewhere=1)
        if (gates := commuting_gates(hamiltonian, plant.tau, exact)) is not None:
            return HoldGates(gates)
        if tolerance and space.qubits > limits.EXACT_QUBITS:
            formula = layered_formula if plant.lowers_energy else product_formula
            return formula(hamiltonian, plant.tau, exact, tolerance)
    circuit = QuantumCircuit(space.qubits)
    circuit.append(unitary_gate(space, unitary), circuit.qubits)
    return HoldGates(circuit)

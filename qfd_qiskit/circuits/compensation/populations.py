"""The populations of the ideal circuit's qubits, which say how a phase on |11⟩ acts on each qubit of a pair.

A phase φ·n_a·n_b is best undone by the one-qubit phases α·φ·n_a and β·φ·n_b that fit it by least squares over the
pair's populations P. With the weights w = (1/P)/Σ(1/P),

    α = w(00) + w(a = 1, b = 0),    β = w(00) + w(a = 0, b = 1).

For a product state, α = ⟨n_b⟩ and β = ⟨n_a⟩.

Two simulations follow the circuit: state vectors of small groups of qubits, and a stabilizer state. Each skips the
gates that it cannot apply, and loses track of their qubits. That does not change the reduced state of the others.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import stim

from qfd_qiskit.circuits.clifford import clifford_gates
from qfd_qiskit.circuits.compensation.model import Coupler
from qfd_qiskit.circuits.measurements import only_measures, resets
from qfd_qiskit.circuits.timeline import Operation

_MAX_GROUP = 10
_DIAGONAL = ("rz", "cz", "rzz")  # these keep the populations, whatever their parameters
_EMPTY = 1e-12  # added to each population, so that its inverse is finite


@dataclass
class _Group:
    qubits: list[int | None]  # by axis; None for a qubit that is no longer followed here
    amplitudes: np.ndarray

    def apply_to(self, qubit: int, matrix: np.ndarray) -> None:
        split = self.amplitudes.reshape(2 ** self.qubits.index(qubit), 2, -1)
        product = matrix[:, 0, None] * split[:, :1] + matrix[:, 1, None] * split[:, 1:]
        self.amplitudes = product.reshape(self.amplitudes.shape)

    def excited(self, qubit: int) -> float:
        ones = self.amplitudes.reshape(2 ** self.qubits.index(qubit), 2, -1)[:, 1]
        return float(np.vdot(ones, ones).real)

    def populations(self, qubits: tuple[int, ...]) -> np.ndarray:
        axes = list(map(self.qubits.index, qubits))
        return np.asarray(np.einsum(np.abs(self.amplitudes) ** 2, list(range(len(self.qubits))), axes))

    def density(self, qubits: tuple[int, ...]) -> np.ndarray:
        axes = list(map(self.qubits.index, qubits))
        rows = np.moveaxis(self.amplitudes, axes, range(len(axes))).reshape(2 ** len(axes), -1)
        return np.asarray(rows @ rows.conj().T)


class IdealPopulations:
    """Follows a circuit from |0…0⟩. ``excited`` has each qubit's ⟨n⟩, or None where it is unknown."""

    def __init__(self, qubits: Iterable[int]) -> None:
        self.excited: dict[int, float | None] = dict.fromkeys(qubits, 0.0)
        self._groups = {qubit: _Group([qubit], np.array([1.0, 0.0])) for qubit in self.excited}
        self._stabilizers = stim.TableauSimulator()
        self._clifford = set(self.excited)
        self._lost = set[int]()  # the qubits that neither simulation follows, and whose population is unknown

    def _drop_from_groups(self, qubits: tuple[int, ...]) -> None:
        for qubit in qubits:
            if group := self._groups.pop(qubit, None):
                group.qubits[group.qubits.index(qubit)] = None

    def _apply_to_groups(self, operation: Operation) -> None:
        qubits = operation.qubits
        found = list(map(self._groups.get, operation.qubits))
        groups = list({id(group): group for group in found if group}.values())
        fits = all(found) and sum(len(group.qubits) for group in groups) <= _MAX_GROUP
        matrix = operation.instruction.matrix if fits else None
        if matrix is None:
            self._drop_from_groups(qubits)
            return
        group = groups[0]
        if len(qubits) == 1:
            group.apply_to(qubits[0], matrix)
            return
        for other in groups[1:]:
            group.qubits += other.qubits
            group.amplitudes = np.multiply.outer(group.amplitudes, other.amplitudes)
            self._groups |= {qubit: group for qubit in other.qubits if qubit is not None}
        axes = [group.qubits.index(qubit) for qubit in qubits[::-1]]
        count = len(qubits)
        product = np.tensordot(matrix.reshape((2,) * 2 * count), group.amplitudes, (range(count, 2 * count), axes))
        group.amplitudes = np.moveaxis(product, range(count), axes)

    def _apply_to_stabilizers(self, operation: Operation) -> None:
        tracked = self._clifford.issuperset(operation.qubits)
        gates = clifford_gates(operation.name, operation.qubits, operation.params) if tracked else None
        if gates is None:
            self._clifford.difference_update(operation.qubits)
        for name, qubits, power in gates or ():
            self._stabilizers.do(stim.CircuitInstruction(name, list(qubits) * power))

    def apply(self, operation: Operation) -> None:
        if resets(operation.name):
            self._lost.difference_update(operation.qubits)
            self._drop_from_groups(operation.qubits)
            self._groups |= {qubit: _Group([qubit], np.array([1.0, 0.0])) for qubit in operation.qubits}
        elif self._lost.issuperset(operation.qubits):
            return
        else:
            self._apply_to_groups(operation)
        self._apply_to_stabilizers(operation)
        if operation.name in _DIAGONAL or only_measures(operation.name):
            return
        for qubit in operation.qubits:
            if qubit in self._clifford:
                self.excited[qubit] = (1 - self._stabilizers.peek_z(qubit)) / 2
            elif qubit in self._groups:
                self.excited[qubit] = self._groups[qubit].excited(qubit)
            else:
                self.excited[qubit] = None
                self._lost.add(qubit)

    def bloch_vector(self, qubit: int) -> np.ndarray | None:
        """None if the qubit's state is unknown."""
        if qubit in self._clifford:
            state = self._stabilizers
            return np.array([state.peek_x(qubit), state.peek_y(qubit), state.peek_z(qubit)], dtype=float)
        group = self._groups.get(qubit)
        if group is None:
            return None
        (zero, _), (coherence, one) = group.density((qubit,))
        return np.array([2 * coherence.real, 2 * coherence.imag, (zero - one).real])

    def purity(self, qubits: tuple[int, ...]) -> float | None:
        """tr ρ² of a qubit, or of the qubits of the latest gate. None if their state is unknown."""
        group = self._groups.get(qubits[0])
        if group and all(self._groups.get(qubit) is group for qubit in qubits):
            return float(np.square(np.abs(group.density(qubits))).sum())
        if not self._clifford.issuperset(qubits):
            return None
        # A Pauli operator is a stabilizer, up to its sign, if it flips no qubit when carried back to |0…0⟩.
        self._stabilizers.set_num_qubits(max(self._stabilizers.num_qubits, max(qubits) + 1))
        inverse = self._stabilizers.current_inverse_tableau()
        flips = [0]
        for qubit in qubits:
            for pauli in (inverse.x_output(qubit), inverse.z_output(qubit)):
                flipped = int.from_bytes(pauli.to_numpy(bit_packed=True)[0].tobytes())
                flips += [earlier ^ flipped for earlier in flips]
        return float(flips.count(0) / 2 ** len(qubits))

    def shares(self, pair: Coupler) -> tuple[float | None, float | None]:
        """α and β. Each is None if the other qubit's state is unknown."""
        first, second = pair
        group = self._groups.get(first)
        if group and group is self._groups.get(second):
            weights = 1 / (group.populations(pair) + _EMPTY)
            return float(weights[:, 0].sum() / weights.sum()), float(weights[0].sum() / weights.sum())
        return self.excited[second], self.excited[first]

"""A stabilizer state whose measurements report how they change the basis, which Stim's simulator does not.

The state is C|0…0⟩ for a Clifford operator C. Each qubit's X and Z are stored as C†XC and C†ZC, so that a Pauli error
maps the state to a basis state times a phase, and both can be read off.
"""

from typing import NamedTuple

from qfd_backends.device.simulation.chip.separation import X, Z

Pauli = tuple[int, int, int]  # (x, z, k) stands for i^k·X^x·Z^z, where x and z are bit masks


def product(left: Pauli, right: Pauli, phase: int = 0) -> Pauli:
    """i^phase·left·right."""
    left_x, left_z, left_phase = left
    right_x, right_z, right_phase = right
    swaps = (left_z & right_x).bit_count()
    return left_x ^ right_x, left_z ^ right_z, (phase + left_phase + right_phase + 2 * swaps) % 4


def anticommute(left: Pauli, right: Pauli) -> bool:
    return ((left[0] & right[1]) ^ (left[1] & right[0])).bit_count() % 2 == 1


class Collapse(NamedTuple):
    """A measurement of M whose outcome is random, and is taken to be +1.

    The state becomes V|0…0⟩, with V = (Z_p + M)/√2 for a position p that M flips. So C becomes C·V.
    """

    measured: Pauli
    pivot: int  # the mask of p

    def conjugate(self, pauli: Pauli) -> Pauli:
        """V·pauli·V, which is the same operator in the new basis."""
        flips_pivot = pauli[0] & self.pivot != 0
        if flips_pivot != anticommute(pauli, self.measured):
            exchange = product((0, self.pivot, 0), self.measured)
            return product(pauli, exchange, 2 if flips_pivot else 0)
        if flips_pivot:
            return pauli[0], pauli[1], (pauli[2] + 2) % 4
        return pauli

    def project(self, syndrome: int) -> tuple[int, int]:
        """The basis state and the power of i that the basis state ``syndrome`` becomes."""
        error = (syndrome, 0, 0)
        if anticommute(error, self.measured):
            error = (syndrome, self.pivot, 0)  # the same on |0…0⟩, and it commutes with the projector
        flipped, _, phase = self.conjugate(error)
        return flipped, phase


class Tableau:
    def __init__(self, qubits: int) -> None:
        self.xs: list[Pauli] = [(1 << qubit, 0, 0) for qubit in range(qubits)]
        self.zs: list[Pauli] = [(0, 1 << qubit, 0) for qubit in range(qubits)]

    def cz(self, first: int, second: int) -> None:
        self.xs[first] = product(self.xs[first], self.zs[second])
        self.xs[second] = product(self.xs[second], self.zs[first])

    def pauli(self, axis: int, qubit: int) -> Pauli:
        if axis == Z:
            return self.zs[qubit]
        if axis == X:
            return self.xs[qubit]
        return product(self.xs[qubit], self.zs[qubit], 1)

    def quarter_turn(self, generator: Pauli, axis: int, qubits: tuple[int, ...]) -> None:
        """Apply exp(−iπP/4), where the ``generator`` P is the product of ``axis`` on each of the qubits."""
        for qubit in qubits:
            if axis != X:
                self.xs[qubit] = product(generator, self.xs[qubit], 1)
            if axis != Z:
                self.zs[qubit] = product(generator, self.zs[qubit], 1)

    def collapse(self, qubit: int) -> Collapse:
        """Measure a qubit whose outcome is random, with the result 0."""
        measured = self.zs[qubit]
        collapse = Collapse(measured, pivot=measured[0] & -measured[0])
        self.xs = [collapse.conjugate(pauli) for pauli in self.xs]
        self.zs = [collapse.conjugate(pauli) for pauli in self.zs]
        return collapse

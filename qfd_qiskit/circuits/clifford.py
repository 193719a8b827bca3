"""Small coherent errors in a Clifford circuit, to first order, at any width.

An error exp(−iθP/2) after the Clifford prefix C equals the error exp(−iθ·C†PC/2) on the initial state |0…0⟩, and
C†PC|0…0⟩ is a basis state times a phase. Errors that lead to the same basis state (their syndrome) add as amplitudes,
and the infidelity is the sum of the squared amplitudes over the non-zero syndromes.
"""

import math
from collections.abc import Sequence

import stim

from qfd_qiskit.circuits.angles import Angle, number

_GATES = {name: stim.Tableau.from_named_gate(name) for name in ("SQRT_X", "S", "SQRT_ZZ", "CZ", "CX")}
_INVERSE_POWERS = {name: [gate**-power for power in range(4)] for name, gate in _GATES.items()}
_ROTATIONS = {"rx": "SQRT_X", "rz": "S", "rzz": "SQRT_ZZ"}
_OUTPUTS = {"X": stim.Tableau.x_output, "Y": stim.Tableau.y_output, "Z": stim.Tableau.z_output}
_TOLERANCE = 1e-5  # in quarter turns
ROUNDED_ANGLE = 3e-4  # radians: the error of the three angles of a one-qubit gate, each cut to four decimals

Gate = tuple[str, tuple[int, ...], int]  # Stim's name, the qubits and the number of times it is applied


def quarter_turns(angle: Angle, tolerance: float = _TOLERANCE) -> int | None:
    """An angle as a multiple of π/2, from 0 to 3. None if it is not such a multiple, or is a free parameter."""
    radians = number(angle)
    if radians is None or not math.isfinite(radians):
        return None
    turns = radians / (math.pi / 2)
    return round(turns) % 4 if abs(turns - round(turns)) < tolerance else None


def clifford_gates(name: str, qubits: tuple[int, ...], params: Sequence[Angle]) -> list[Gate] | None:
    """A device instruction as Stim's gates, or None if it is not a Clifford gate."""
    if name in _ROTATIONS:
        turns = quarter_turns(params[0])
        return None if turns is None else [(_ROTATIONS[name], qubits, turns)]
    if name in ("sx", "x"):
        return [("SQRT_X", qubits, 1 if name == "sx" else 2)]
    if name in ("cz", "cx"):
        return [(name.upper(), qubits, 1)]
    if name == "ecr":
        return [("S", qubits[:1], 1), ("SQRT_X", qubits[1:], 1), ("CX", qubits, 1), ("SQRT_X", qubits[:1], 2)]
    return [] if name in ("id", "delay", "barrier") else None


class CliffordPrefix:
    """The Clifford gates applied so far, with the first-order amplitudes of the errors between them."""

    def __init__(self, qubits: int) -> None:
        self.inverse = stim.Tableau(qubits)
        self.amplitudes: dict[bytes, complex] = {}  # by syndrome

    def apply(self, name: str, qubits: tuple[int, ...], power: int = 1) -> None:
        self.inverse.prepend(_INVERSE_POWERS[name][power % 4], list(qubits))

    def add_error(self, axis: str, qubits: tuple[int, ...], angle: float) -> bytes | None:
        """Add a rotation about one Pauli, such as Z or ZZ. Returns its syndrome, or None if it has no effect."""
        output = _OUTPUTS[axis[0]]
        pauli = output(self.inverse, qubits[0])
        if len(qubits) == 2:
            pauli *= output(self.inverse, qubits[1])
        xs, zs = (bits.tobytes() for bits in pauli.to_numpy(bit_packed=True))
        flipped = int.from_bytes(xs)
        if not flipped:
            return None
        y_count = (flipped & int.from_bytes(zs)).bit_count()
        phase = pauli.sign * 1j ** (y_count % 4)
        self.amplitudes[xs] = self.amplitudes.get(xs, 0) + phase * angle / 2
        return bytes(xs)

    def flip_probability(self, syndrome: bytes) -> float:
        return math.sin(abs(self.amplitudes[syndrome])) ** 2

    def fidelity(self) -> float:
        """The fidelity under the errors so far, if different syndromes are independent."""
        return math.prod(1 - self.flip_probability(syndrome) for syndrome in self.amplitudes)

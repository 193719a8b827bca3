"""A product or stabilizer target, and the errors that an operator causes in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.wide.paulis import (
    IDENTITY,
    Pauli,
    PauliSum,
    anticommuting,
    coefficient_matrix,
    terms_of,
)


class Check(NamedTuple):
    """A signed Pauli string. It fails in a shot whose result is −1."""

    sign: int
    pauli: Pauli

    def __str__(self) -> str:
        return f"-{self.pauli}" if self.sign < 0 else str(self.pauli)


class StabilizerGroup:
    """The products of some commuting checks, in row echelon form."""

    def __init__(self, checks: Sequence[Check], qubits: int) -> None:
        self._qubits = qubits
        self._rows: dict[int, tuple[complex, Pauli]] = {}  # by their highest bit
        self._pivots = 0
        for check in checks:
            phase, rest = self.reduce(check.pauli)
            if rest != IDENTITY:
                pivot = self._bits(rest).bit_length() - 1
                self._rows[pivot] = (check.sign * phase, rest)
                self._pivots |= 1 << pivot
            elif phase != check.sign:
                raise InputError(f"has checks whose signs contradict each other at {check}, so no state passes all")

    @property
    def rank(self) -> int:
        return len(self._rows)

    def _bits(self, pauli: Pauli) -> int:
        return pauli.x << self._qubits | pauli.z

    def reduce(self, pauli: Pauli) -> tuple[complex, Pauli]:
        """A phase and a string R, with P|ψ⟩ = phase·R|ψ⟩ for every stabilised |ψ⟩. R is the same within a coset."""
        phase: complex = 1
        while pivots := self._bits(pauli) & self._pivots:
            sign, row = self._rows[pivots.bit_length() - 1]
            factor, pauli = pauli.times(row)
            phase *= factor * sign
        return phase, pauli


class Errors(NamedTuple):
    """H_k|target⟩ = Σ_e amplitudes[e, k]·|e⟩, over the orthonormal error states |e⟩ in which some check fails.

    Attributes:
        amplitudes: (errors, operators) complex.
        failures: (checks, errors) 1 if the check fails in that state.
        mask: (checks, operators) nonzero if a term of the operator anticommutes with the check.
        norms: (operators,) the Frobenius norms, in units of the identity's.
    """

    amplitudes: sparse.csr_array
    failures: sparse.csr_array
    mask: sparse.csr_array
    norms: np.ndarray


@dataclass(frozen=True, eq=False)
class Target:
    """The states that pass all ``stabilizers``, and the ``checks`` among their products that V measures.

    For a product state that is no stabilizer state, ``frames[q]`` (3, 3) has the Bloch vectors that the letters X, Y
    and Z of those strings stand for on qubit q.
    """

    qubits: int
    stabilizers: tuple[Check, ...]
    checks: tuple[Check, ...]
    frames: np.ndarray | None = None

    @cached_property
    def group(self) -> StabilizerGroup:
        return StabilizerGroup(self.stabilizers, self.qubits)

    def _in_frames(self, operator: PauliSum) -> PauliSum:
        if self.frames is None:
            return operator
        terms: list[tuple[Pauli, complex]] = []
        for pauli, coefficient in operator.terms.items():
            product = PauliSum({IDENTITY: coefficient})
            for qubit, axis in pauli.axes.items():
                letters = [Pauli.from_axes({qubit: letter}) for letter in "XYZ"]
                components = self.frames[qubit, :, "XYZ".index(axis)].tolist()
                product = product @ PauliSum(dict(zip(letters, components, strict=True)))
            terms += product.terms.items()
        return PauliSum.of(terms).traceless()

    def errors(self, operators: Sequence[PauliSum]) -> Errors:
        rotated = [self._in_frames(operator) for operator in operators]
        terms = terms_of(rotated)
        coefficients = coefficient_matrix(rotated, terms).T
        checks = [check.pauli for check in self.checks]
        flips = anticommuting(checks, terms, self.qubits)
        detected = np.flatnonzero(flips.sum(axis=0))
        states: dict[Pauli, int] = {}
        rows = []
        phases = []
        for term in detected:
            phase, rest = self.group.reduce(terms[term])
            rows.append(states.setdefault(rest, len(states)))
            phases.append(phase)
        positions = (np.array(rows, dtype=np.int64), detected)
        by_term = sparse.csr_array((np.array(phases, dtype=complex), positions), shape=(len(states), len(terms)))
        return Errors(
            amplitudes=sparse.csr_array(by_term @ coefficients),
            failures=anticommuting(checks, list(states), self.qubits),
            mask=sparse.csr_array(flips @ abs(coefficients)),
            norms=np.array([operator.norm for operator in operators]),
        )

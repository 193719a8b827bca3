"""Stabilizers as signed Pauli strings: finding those of a state, and the minimum-weight recovery for each syndrome.

A *check* is a stabilizer written as text, such as ``"-ZZI"``, with qubit 0 rightmost. Bit i of a syndrome is set if
check i is violated.
"""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from qfd_qiskit.physics.pauli_grouping import Axes, axes_of
from qfd_qiskit.physics.space import PAULI, tensor


def pauli_support(check: str) -> Axes:
    """The Pauli letter on each qubit where the string is not the identity."""
    return axes_of(reversed(check.lstrip("-")))


def matrix_of(check: str) -> np.ndarray:
    sign = -1 if check.startswith("-") else 1
    return tensor([PAULI[axis] for axis in reversed(check.lstrip("-"))]) * sign


def commute(first: str, second: str) -> bool:
    others = pauli_support(second)
    anticommuting = [qubit for qubit, axis in pauli_support(first).items() if others.get(qubit, axis) != axis]
    return len(anticommuting) % 2 == 0


def independent(checks: Iterable[str]) -> list[str]:
    """The checks that are not, up to a sign, a product of earlier ones."""
    kept = []
    products = {0}
    for check in checks:
        bits = sum("IXZY".index(axis) << 2 * qubit for qubit, axis in pauli_support(check).items())
        if bits not in products:
            kept.append(check)
            products |= {bits ^ earlier for earlier in products}
    return kept


def _all_labels(qubits: int) -> list[str]:
    return ["".join(axes) for axes in product("IXYZ", repeat=qubits)]


def _weight_key(label: str) -> tuple[int, int]:
    """Sort by weight, then by the number of Ys, because a Y is both a bit flip and a phase flip."""
    return len(pauli_support(label)), label.count("Y")


def stabilizers_of(density: np.ndarray, tolerance: float) -> list[str]:
    """Minimum-weight independent stabilizers of a state. Ties go to those whose qubits are closest together."""

    def sort_key(check: str) -> tuple[object, ...]:
        qubits = list(pauli_support(check))
        return *_weight_key(check), check.count("X"), qubits[-1] - qubits[0], qubits

    qubits = len(density).bit_length() - 1
    found = []
    for label in _all_labels(qubits)[1:]:
        expectation = np.vdot(matrix_of(label), density).real
        if 1 - abs(expectation) <= tolerance:
            found.append(f"-{label}" if expectation < 0 else label)
    return independent(sorted(found, key=sort_key))


def minimum_weight_recoveries(checks: Sequence[str]) -> list[str]:
    """The recovery for each syndrome of independent checks. Ties go to the lowest qubits, and then to X before Z."""
    found: dict[int, str] = {}
    labels = _all_labels(len(checks[0].lstrip("-")))
    for label in sorted(labels, key=lambda label: (_weight_key(label), list(pauli_support(label)), label[::-1])):
        syndrome = sum(1 << bit for bit, check in enumerate(checks) if not commute(label, check))
        found.setdefault(syndrome, label)
    return [found[syndrome] for syndrome in range(2 ** len(checks))]

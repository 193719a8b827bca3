"""Signed Pauli strings as checks: which ones fix a state, and the lightest Pauli with each syndrome.

A check is text such as ``"-ZZI"``, with qubit 0 rightmost. Bit i of a syndrome says that check i is violated.
"""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from qfd_qiskit.physics.space import PAULI, tensor


def axes_of(check: str) -> dict[int, str]:
    """The axis on each qubit that the string acts on."""
    return {qubit: axis for qubit, axis in enumerate(reversed(check.lstrip("-"))) if axis != "I"}


def matrix_of(check: str) -> np.ndarray:
    return tensor([PAULI[axis] for axis in reversed(check.lstrip("-"))]) * (-1 if check[0] == "-" else 1)


def commute(first: str, second: str) -> bool:
    others = axes_of(second)
    return sum(others.get(qubit, axis) != axis for qubit, axis in axes_of(first).items()) % 2 == 0


def independent(checks: Iterable[str]) -> list[str]:
    """Those that are not, up to a sign, a product of earlier ones."""
    kept, products = [], {0}
    for check in checks:
        bits = sum("IXZY".index(axis) << 2 * qubit for qubit, axis in axes_of(check).items())
        if bits not in products:
            kept.append(check)
            products |= {bits ^ each for each in products}
    return kept


def _words(qubits: int) -> list[str]:
    return ["".join(axes) for axes in product("IXYZ", repeat=qubits)]


def _lightness(word: str) -> tuple[int, int]:
    """A Y is a flip of both the bit and the phase, so of two strings of one weight the one with fewer is lighter."""
    return len(axes_of(word)), word.count("Y")


def fixing(density: np.ndarray, tolerance: float) -> list[str]:
    """The lightest independent checks that fix a state; among equals, those on qubits that lie close together."""

    def order(check: str) -> tuple[object, ...]:
        qubits = list(axes_of(check))
        return *_lightness(check), check.count("X"), qubits[-1] - qubits[0], qubits

    means = {word: np.vdot(matrix_of(word), density).real for word in _words(len(density).bit_length() - 1)[1:]}
    found = ["-" * int(mean < 0) + word for word, mean in means.items() if 1 - abs(mean) <= tolerance]
    return independent(sorted(found, key=order))


def lightest_paulis(checks: Sequence[str]) -> list[str]:
    """For each syndrome of independent checks. A tie goes to the lowest qubits, and then to X before Z."""
    found: dict[int, str] = {}
    words = _words(len(checks[0].lstrip("-")))
    for word in sorted(words, key=lambda word: (_lightness(word), list(axes_of(word)), word[::-1])):
        found.setdefault(sum((not commute(word, check)) << bit for bit, check in enumerate(checks)), word)
    return [found[syndrome] for syndrome in range(2 ** len(checks))]

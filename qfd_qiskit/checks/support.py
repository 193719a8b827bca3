"""What a set of checks reads, and which of a circuit's parameters can change each of them.

A set of checks is written as an integer whose bit k stands for check k, so that one operation treats all checks.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import ParameterExpression
from scipy.sparse import csr_array

from qfd_qiskit.checks.pauli import Checks

CheckSet = int
Reach = dict[str, CheckSet]  # by the name of a parameter


@dataclass(frozen=True)
class Support:
    """Each check is a product of classical bits, and of Pauli operators on the final state."""

    count: int
    bits: dict[int, CheckSet]  # by classical bit
    x: dict[int, CheckSet]  # by qubit: the checks with X or Y there
    z: dict[int, CheckSet]  # with Z or Y

    @classmethod
    def of_bits(cls, checks: Sequence[Sequence[int]]) -> "Support":
        """Parities of classical bits."""
        bits: dict[int, CheckSet] = defaultdict(int)
        for index, members in enumerate(checks):
            for bit in members:
                bits[bit] ^= 1 << index
        return cls(len(checks), dict(bits), {}, {})

    @classmethod
    def of_paulis(cls, checks: Checks, qubits: Sequence[int]) -> "Support":
        """Pauli operators whose columns are these qubits."""
        x = {}
        z = {}
        for qubit, column in zip(qubits, checks.paulis.T, strict=True):
            x[qubit] = check_set((column == 1) | (column == 2))
            z[qubit] = check_set((column == 3) | (column == 2))
        return cls(len(checks.paulis), {}, x, z)


def check_set(members: np.ndarray) -> CheckSet:
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little")


def members_of(checks: CheckSet, count: int) -> np.ndarray:
    """(count,) whether each check is in the set."""
    packed = np.frombuffer(checks.to_bytes((count + 7) // 8, "little"), np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").astype(bool)


def add_reach(reach: Reach, angles: Iterable[object], checks: CheckSet) -> None:
    """Record that the free parameters in a gate's angles can change these checks."""
    for angle in angles:
        if isinstance(angle, ParameterExpression):
            for parameter in angle.parameters:
                reach[parameter.name] = reach.get(parameter.name, 0) | checks


def mask_of(reach: Reach, inputs: Sequence[str], count: int) -> csr_array:
    """(checks, inputs), true where the input can change the check."""
    columns = [np.flatnonzero(members_of(reach.get(name, 0), count)) for name in inputs]
    starts = np.cumsum([0, *map(len, columns)])
    by_input = csr_array((np.ones(starts[-1], bool), np.concatenate(columns), starts), shape=(len(inputs), count))
    return csr_array(by_input.T)

"""Gates that loop.layers names, such as "cz 0 1". Each becomes a control whose input never changes."""

import re
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.settings.schema import Settings
from qfd_qiskit.physics.space import PAULI, Space

_GATES = [
    re.compile(r"(cz|cx|cnot|ecr)[\s(\[]*(\d{1,3})[\s,_-]+(\d{1,3})[\s)\]]*", re.IGNORECASE),
    re.compile(r"(h|sx|x)[\s(\[]+(\d{1,3})[\s)\]]*", re.IGNORECASE),  # "x0" would be a misspelt control
]
_TERMS = {  # each gate as a sum of Pauli strings, on its first and any second qubit
    "h": {"X": 0.5**0.5, "Z": 0.5**0.5},
    "x": {"X": 1.0},
    "cz": {"II": 0.5, "ZI": 0.5, "IZ": 0.5, "ZZ": -0.5},
    "cx": {"II": 0.5, "ZI": 0.5, "IX": 0.5, "ZX": -0.5},
    "ecr": {"XI": 0.5**0.5, "YX": -(0.5**0.5)},
}


class FixedGate(NamedTuple):
    gate: str
    qubits: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> "FixedGate | None":
        matches = (pattern.fullmatch(text.strip()) for pattern in _GATES)
        match = next(filter(None, matches), None)
        if not match:
            return None
        gate = match[1].lower().replace("cnot", "cx")
        qubits = tuple(map(int, match.groups()[1:]))
        return cls(gate, tuple(sorted(qubits)) if gate == "cz" else qubits)

    @property
    def name(self) -> str:
        """Its name among the controls."""
        return "_".join([self.gate, *map(str, self.qubits)])

    def generator(self, space: Space) -> np.ndarray:
        """G with U = exp(−iG). A gate that is its own inverse has G = π(1 − U)/2, and sx is the square root of x."""
        if self.gate == "sx":
            return -FixedGate("x", self.qubits).generator(space) / 2
        terms = []
        for axes, coefficient in _TERMS[self.gate].items():
            factors = [space.on_site(PAULI[axis], qubit) for axis, qubit in zip(axes, self.qubits, strict=True)]
            terms.append(coefficient * reduce(np.matmul, factors))
        unitary = sum(terms)
        return np.asarray(np.pi / 2 * (np.eye(space.dimension) - unitary))


def gate_in(entry: str, settings: Settings) -> FixedGate | None:
    """The gate that an entry of loop.layers names, unless a control has that name."""
    return None if entry in settings.controls else FixedGate.parse(entry)


def _layer_problem(layer: list[str], gates: list[FixedGate], settings: Settings, space: Space) -> str | None:
    """Why a layer cannot have these gates, if it cannot."""
    if not space.all_qubits:
        return f"a gate needs qubits, and the system is {space}"
    if any(len(set(gate.qubits)) < len(gate.qubits) or max(gate.qubits) >= space.sites for gate in gates):
        return f"a gate needs different qubits from 0 to {space.sites - 1}"
    if len(gates) < len(layer):
        return "a layer has either gates or controls"
    if len(set(gates)) < len(gates) or any(gate.name in settings.controls for gate in gates):
        return "a gate is named twice"
    generators = [gate.generator(space) for gate in gates]
    if not all(np.allclose(first @ second, second @ first) for first, second in combinations(generators, 2)):
        return "the gates of a layer act at once, so they must commute; give each a layer of its own"
    return None


def fixed_gates(settings: Settings, space: Space) -> list[FixedGate]:
    """The distinct gates of all layers."""
    found: list[FixedGate] = []
    for layer in settings.loop.layers or []:
        parsed = [gate_in(entry, settings) for entry in layer]
        gates = [gate for gate in parsed if gate]
        if not gates:
            continue
        if problem := _layer_problem(layer, gates, settings, space):
            raise InputError(f"loop.layers has {format_value(layer)}, but {problem}")
        found += gates
    return list(dict.fromkeys(found))

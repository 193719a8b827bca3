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
        if not (match := next(filter(None, (each.fullmatch(text.strip()) for each in _GATES)), None)):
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
        unitary = sum(
            size * reduce(np.matmul, map(space.on_site, map(PAULI.__getitem__, axes), self.qubits))
            for axes, size in _TERMS[self.gate].items()
        )
        return np.asarray(np.pi / 2 * (np.eye(space.dimension) - unitary))


def gate_in(entry: str, settings: Settings) -> FixedGate | None:
    """The gate that an entry of loop.layers names, unless a control has that name."""
    return None if entry in settings.controls else FixedGate.parse(entry)


def fixed_gates(settings: Settings, space: Space) -> list[FixedGate]:
    """The distinct gates of all layers."""
    found: dict[FixedGate, None] = {}
    for layer in settings.loop.layers or []:
        gates = [gate for entry in layer if (gate := gate_in(entry, settings))]
        problem = None
        if gates and not space.all_qubits:
            problem = f"a gate needs qubits, and the system is {space}"
        elif any(len(set(each.qubits)) < len(each.qubits) or max(each.qubits) >= space.sites for each in gates):
            problem = f"a gate needs different qubits from 0 to {space.sites - 1}"
        elif 0 < len(gates) < len(layer):
            problem = "a layer has either gates or controls"
        elif len(set(gates)) < len(gates) or any(each.name in settings.controls for each in gates):
            problem = "a gate is named twice"
        elif any(not np.allclose(a @ b, b @ a) for a, b in combinations([each.generator(space) for each in gates], 2)):
            problem = "the gates of a layer act at once, so they must commute; give each a layer of its own"
        if problem:
            raise InputError(f"loop.layers has {format_value(layer)}, but {problem}")
        found |= dict.fromkeys(gates)
    return list(found)

"""What Pauli words and ket labels stand for in a given space."""

import re

import numpy as np

from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.physics.space import PAULI, Space, tensor

_HALF = np.sqrt(0.5)
QUBIT_LABELS = {
    "0": np.array([1, 0], dtype=complex),
    "1": np.array([0, 1], dtype=complex),
    "+": np.array([_HALF, _HALF], dtype=complex),
    "-": np.array([_HALF, -_HALF], dtype=complex),
    "r": np.array([_HALF, 1j * _HALF]),
    "l": np.array([_HALF, -1j * _HALF]),
}


def pauli(name: str, spaces: list[Space]) -> np.ndarray | None:
    """The matrix of ``XZ``, ``Z0Z1`` or ``σx`` on the first space, or None if the name is no Pauli word.

    Further spaces are smaller ones (the system without its bath), whose words are padded with I.
    """
    space = spaces[0]
    letters = re.sub(r"(sigma|σ|^s(?=_?[xyz]))_?", "", name.lower()).replace("_", "").upper()
    if re.fullmatch(r"([IXYZ]\d{1,3})+", letters):
        factors = [np.eye(levels, dtype=complex) for levels in space.levels]
        for axis, digits in re.findall(r"([IXYZ])(\d+)", letters):
            site = int(digits)
            if site >= space.sites or space.levels[site] != 2:
                raise InputError(f"{name} names qubit {site}, which {space} lacks; qubits count from 0")
            factors[site] = factors[site] @ PAULI[axis]
        return tensor(factors)
    if not re.fullmatch("[IXYZ]+", letters):
        return None
    if re.fullmatch("i[IXYZ]+", name):
        raise InputError(f"{name} is ambiguous: write i*{name[1:]} or {letters}")
    if letters == "I":
        return np.eye(space.dimension, dtype=complex)
    if len(letters) not in {each.sites for each in spaces}:
        raise InputError(
            f"{shown(name, 20)} has the wrong dimension for {space}; write a letter for each qubit, "
            "or name the qubit, as in X0"
        )
    axes = list(zip(reversed(letters.rjust(space.sites, "I")), space.levels, strict=True))
    if any(axis != "I" and levels != 2 for axis, levels in axes):
        raise InputError(f"{name} has the wrong dimension for {space}; write a matrix, or |0><1| + |1><0|")
    return tensor([PAULI[axis] if levels == 2 else np.eye(levels, dtype=complex) for axis, levels in axes])


def label_factors(label: str, space: Space) -> list[np.ndarray]:
    """One vector a site, site 0 first, for a label such as ``0+`` (site 0 rightmost), ``2`` or ``11,0``."""
    label = re.sub(r"\s", "", label).lower()
    whole = space.sites == 1 and space.levels[0] > 10
    parts = label.split(",") if whole or "," in label else list(label)
    if len(parts) != space.sites:
        raise InputError(f"the label {shown(label, 20)} has the wrong dimension for {space}")
    factors = []
    for part, levels in zip(reversed(parts), space.levels, strict=True):
        if levels == 2 and part in QUBIT_LABELS:
            factors.append(QUBIT_LABELS[part])
        elif re.fullmatch("[0-9]{1,3}", part) and int(part) < levels:
            factors.append(np.eye(levels, dtype=complex)[int(part)])
        else:
            choices = "0 1 + - r l" if levels == 2 else f"0 to {levels - 1}"
            raise InputError(f"{shown(part, 20)} is no state of a site with {levels} levels; use {choices}")
    return factors

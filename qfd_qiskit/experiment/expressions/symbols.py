"""The matrices of Pauli strings and ladder operators, and the vectors of ket labels, in a given space."""

import re

import numpy as np

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.physics.pauli_grouping import axes_of
from qfd_qiskit.physics.space import PAULI, Space, tensor
from qfd_qiskit.physics.wide.paulis import IDENTITY, Pauli, PauliSum

_SQRT_HALF = np.sqrt(0.5)
QUBIT_LABELS = {
    "0": np.array([1, 0], dtype=complex),
    "1": np.array([0, 1], dtype=complex),
    "+": np.array([_SQRT_HALF, _SQRT_HALF], dtype=complex),
    "-": np.array([_SQRT_HALF, -_SQRT_HALF], dtype=complex),
    "r": np.array([_SQRT_HALF, 1j * _SQRT_HALF]),
    "l": np.array([_SQRT_HALF, -1j * _SQRT_HALF]),
}
_QUBIT_LADDERS: dict[str, dict[str, complex]] = {
    "a": {"X": 0.5, "Y": 0.5j},
    "adag": {"X": 0.5, "Y": -0.5j},
    "n": {"I": 0.5, "Z": -0.5},
}


def pauli_letters(name: str) -> str | None:
    """A name such as ``xz``, ``Z_0Z_1`` or ``σx`` in capitals and digits, or None if it is not a Pauli string."""
    letters = re.sub(r"(sigma|σ|^s(?=_?[xyz]))_?", "", name.lower()).replace("_", "").upper()
    return letters if re.fullmatch(r"([IXYZ]\d{1,3})+|[IXYZ]+", letters) else None


def _qubit_of(symbol: str, space: Space) -> int:
    site = int(symbol[1:])
    if site >= space.sites or (symbol[0] != "I" and space.levels[site] != 2):
        raise InputError(
            f"{symbol} names qubit {site}, which {space} lacks; qubits count from 0, and a factor needs a *"
        )
    return site


def _check_length(letters: str, spaces: list[Space]) -> None:
    if len(letters) not in {allowed.sites for allowed in spaces}:
        raise InputError(
            f"{format_value(letters, 20)} has the wrong dimension for {spaces[0]}; write a letter for each qubit, "
            "as in XZ, or name the qubit, as in X0"
        )


def pauli(symbol: str, space: Space) -> np.ndarray:
    """The matrix of one letter on its qubit, such as ``X0``."""
    axis = symbol[0]
    site = _qubit_of(symbol, space)
    return np.eye(space.dimension, dtype=complex) if axis == "I" else space.on_site(PAULI[axis], site)


def pauli_string(letters: str, spaces: list[Space]) -> np.ndarray:
    """The matrix of ``XZ`` on the first space.

    Further spaces are smaller ones (the system without its bath), whose strings are padded with I.
    """
    space = spaces[0]
    if letters == "I":
        return np.eye(space.dimension, dtype=complex)
    _check_length(letters, spaces)
    axes = list(zip(reversed(letters.rjust(space.sites, "I")), space.levels, strict=True))
    if any(axis != "I" and levels != 2 for axis, levels in axes):
        raise InputError(f"{letters} has the wrong dimension for {space}; write a + adag, or |0><1| + |1><0|")
    return tensor([PAULI[axis] if levels == 2 else np.eye(levels, dtype=complex) for axis, levels in axes])


def _ladder_parts(symbol: str, spaces: list[Space]) -> tuple[str, int]:
    """The name ``a``, ``adag`` or ``n``, and its site, which a system of one site may leave out."""
    space = spaces[0]
    name = symbol.rstrip("0123456789")
    if name == symbol and spaces[-1].sites > 1:
        raise InputError(f"{symbol} needs its site in {spaces[-1]}, as in {symbol}0")
    site = int(symbol[len(name) :] or 0)
    if site >= space.sites:
        raise InputError(f"{symbol} names site {site}, which {space} lacks; sites count from 0")
    return name, site


def ladder(symbol: str, spaces: list[Space]) -> np.ndarray:
    space = spaces[0]
    name, site = _ladder_parts(symbol, spaces)
    numbers = np.arange(space.levels[site], dtype=complex)
    lowering = np.diag(np.sqrt(numbers[1:]), 1)
    return space.on_site({"a": lowering, "adag": lowering.T, "n": np.diag(numbers)}[name], site)


def wide_pauli_string(letters: str, space: Space) -> Pauli:
    if letters == "I":
        return IDENTITY
    _check_length(letters, [space])
    return Pauli.from_axes(axes_of(reversed(letters)))


def wide_operator(kind: str, symbol: str, space: Space) -> PauliSum:
    """A token of any kind of operator, in a wide space."""
    if kind in ("ket", "bra"):
        raise InputError(f"on {space}, an operator must be a sum of Pauli strings, without kets or bras")
    if kind == "pauli":
        return PauliSum({Pauli.from_axes({_qubit_of(symbol, space): symbol[0]}): 1})
    if kind == "ladder":
        name, site = _ladder_parts(symbol, [space])
        return PauliSum({Pauli.from_axes({site: axis}): weight for axis, weight in _QUBIT_LADDERS[name].items()})
    return PauliSum({wide_pauli_string(symbol, space): 1})


def label_factors(label: str, space: Space) -> list[np.ndarray]:
    """One vector per site, site 0 first, for a label such as ``0+`` (site 0 rightmost), ``2`` or ``11,0``."""
    label = re.sub(r"\s", "", label).lower()
    is_one_number = space.sites == 1 and space.levels[0] > 10
    parts = label.split(",") if is_one_number or "," in label else list(label)
    if len(parts) != space.sites:
        raise InputError(f"the label {format_value(label, 20)} has the wrong dimension for {space}; see system.qubits")
    factors = []
    for part, levels in zip(reversed(parts), space.levels, strict=True):
        if levels == 2 and part in QUBIT_LABELS:
            factors.append(QUBIT_LABELS[part])
        elif re.fullmatch("[0-9]{1,3}", part) and int(part) < levels:
            factors.append(np.eye(levels, dtype=complex)[int(part)])
        else:
            choices = "0 1 + - r l" if levels == 2 else f"0 to {levels - 1}"
            raise InputError(f"{format_value(part, 20)} is not a state of a site with {levels} levels; use {choices}")
    return factors

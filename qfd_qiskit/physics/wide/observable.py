"""V as a weighted sum of the failure rates of checks, each of which is a parity of measured bits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.energy import measurement_axes
from qfd_qiskit.physics.wide.paulis import incidence
from qfd_qiskit.physics.wide.target import Check


@dataclass(frozen=True, eq=False)
class ParityObservable:
    """V = offset + Σ_c weights[c]·(the fraction of shots in which check c fails).

    A setting measures each qubit along a Bloch vector, and the bit 0 stands for +1.
    """

    checks: tuple[Check, ...]
    weights: np.ndarray  # (C,) positive
    offset: float
    axes: np.ndarray  # (S, qubits, 3)
    members: tuple[np.ndarray, ...]  # for each setting, the checks that it measures

    @classmethod
    def of(
        cls,
        checks: Sequence[Check],
        weights: np.ndarray,
        qubits: int,
        offset: float = 0.0,
        frames: np.ndarray | None = None,
    ) -> "ParityObservable":
        """Group the checks into settings. ``frames`` are those of a ``Target``."""
        strings = [check.pauli.axes for check in checks]
        settings = measurement_axes(strings, qubits)
        if settings is None:
            raise InputError(f"needs more than the limit of {limits.ENERGY_SETTINGS} measurement settings")
        chosen = np.array([_first_setting(axes, settings) for axes in strings])
        used = np.unique(chosen)
        letters = np.array([["XYZ".index(letter) for letter in settings[index]] for index in used])
        axes = np.eye(3)[letters] if frames is None else frames[np.arange(qubits), letters]
        return cls(tuple(checks), weights, offset, axes, tuple(np.flatnonzero(chosen == index) for index in used))

    @property
    def settings(self) -> int:
        return len(self.members)

    @cached_property
    def supports(self) -> tuple[sparse.csr_array, ...]:
        """For each setting, (members, qubits) with a 1 for each bit of a check."""
        masks = [check.pauli.x | check.pauli.z for check in self.checks]
        every = incidence(masks, self.axes.shape[1]).astype(np.uint8)
        return tuple(every[members] for members in self.members)

    @cached_property
    def signs(self) -> np.ndarray:
        return np.array([check.sign for check in self.checks])

    def failures(self, setting: int, bits: np.ndarray) -> np.ndarray:
        """(members, shots) 1 where a check fails, from one setting's bits (shots, qubits)."""
        ones = self.supports[setting] @ np.ascontiguousarray(bits.T, dtype=np.uint8)  # an overflow keeps the parity
        is_negative = self.signs[self.members[setting], None] < 0
        return np.asarray((ones & 1) ^ is_negative)

    def values(self, rates: np.ndarray) -> np.ndarray:
        """V (...,) from the failure rates (..., C)."""
        return np.asarray(self.offset + rates @ self.weights)


def _first_setting(axes: dict[int, str], settings: list[str]) -> int:
    fits = (all(setting[qubit] == axis for qubit, axis in axes.items()) for setting in settings)
    return next(index for index, does_fit in enumerate(fits) if does_fit)

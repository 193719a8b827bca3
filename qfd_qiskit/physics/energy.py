"""A Hamiltonian whose energy is the Lyapunov function: V = (⟨H⟩ − E_min)/(E_max − E_min)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.physics.observable import Observable, pauli_setting
from qfd_qiskit.physics.pauli_grouping import Axes, group_first_fit
from qfd_qiskit.physics.space import Space, dagger, outcome_bits, traceless
from qfd_qiskit.physics.state import Rotation, State

_EIGENVALUE_ERROR = 1e-13  # a bound on the rounding error of a level, relative to the spectrum's width
_ROUNDING = 1e-14  # relative to the largest entry of H


@dataclass(frozen=True, eq=False)
class Energy:
    """A Hermitian operator H on the system, with its eigenvalues in increasing order."""

    matrix: np.ndarray  # (d, d) the traceless part of H
    offset: float  # Tr H / d
    levels: np.ndarray  # (d,) eigenvalues of the traceless part
    vectors: np.ndarray  # (d, d) eigenvectors as columns
    rounding: float  # the size below which a coefficient is rounding error
    is_diagonal: bool
    has_unit: bool  # H was written with units, and is in radians per unit of time

    @classmethod
    def of(cls, hamiltonian: np.ndarray, has_unit: bool = False) -> "Energy":
        matrix = traceless(hamiltonian)
        rounding = _ROUNDING * float(np.abs(hamiltonian).max())
        diagonal = np.diag(matrix).real
        is_diagonal = bool(np.abs(matrix - np.diag(diagonal)).max() <= rounding)
        if is_diagonal:
            order = np.argsort(diagonal, kind="stable")
            levels = diagonal[order]
            vectors = np.eye(len(matrix), dtype=complex)[:, order]
        else:
            levels, vectors = np.linalg.eigh(matrix)
        if np.ptp(levels) <= 100 * rounding:
            raise InputError("is a multiple of the identity, so every state has the same energy")
        offset = float(np.trace(hamiltonian).real) / len(matrix)
        return cls(matrix, offset, levels, vectors, rounding, is_diagonal, has_unit)

    @property
    def lowest(self) -> float:
        return float(self.levels[0]) + self.offset

    @property
    def has_ratio(self) -> bool:
        """Whether 1 − V is an approximation ratio."""
        return True

    @property
    def width(self) -> float:
        """E_max − E_min."""
        return float(np.ptp(self.levels))

    @property
    def resolution(self) -> float:
        """The difference below which two levels are equal but for rounding."""
        return _EIGENVALUE_ERROR * self.width + self.rounding

    @property
    def gap(self) -> float:
        """The energy of the first excited level above the ground space."""
        return float(self.levels[min(self.ground.rank, len(self.levels) - 1)] - self.levels[0])

    @cached_property
    def ground(self) -> State:
        """The ground state, or the ground space if it is degenerate."""
        rank = int((self.levels - self.levels[0] <= self.resolution).sum())
        if rank == 1:
            return State.pure(self.vectors[:, 0])
        return State("subspace", self.vectors[:, :rank], np.full(rank, 1 / rank))

    def from_value(self, value: np.ndarray | float) -> np.ndarray:
        """The energy at which the Lyapunov function has the given value."""
        return self.lowest + self.width * np.asarray(value)


def _letters_used(axes: Axes) -> tuple[int, list[str]]:
    letters = sorted(set(axes.values()))
    return len(letters), letters


def measurement_axes(strings: list[Axes], qubits: int) -> list[str] | None:
    """Few settings, each as one axis per qubit, in which every string can be measured. None if they are too many.

    It takes the better of two greedy colourings: longest strings first, which suits molecules, and strings with the
    same letters together, which suits spin models. Neither looks at a coefficient, so that rounding cannot change the
    meaning of stored counts.
    """
    longest_first = sorted(strings, key=lambda axes: (-len(axes), sorted(axes.items())))
    by_letters = sorted(longest_first, key=_letters_used)
    groups = min(group_first_fit(by_letters), group_first_fit(longest_first), key=len)
    if not groups or len(groups) > limits.ENERGY_SETTINGS:
        return None
    filled = ("".join(group.axes.get(qubit, "Z") for qubit in range(qubits)) for group in groups)
    return list(dict.fromkeys(filled))


def _in_pauli_bases(energy: Energy, space: Space) -> Observable | None:
    """Measure each Pauli term in every setting that contains it, and average. None if the settings are too many."""
    from qiskit.quantum_info import SparsePauliOp

    tolerance = max(1e-12, energy.rounding / energy.width)
    operator = SparsePauliOp.from_operator(energy.matrix / energy.width, atol=tolerance, rtol=0)
    if len(operator) > limits.LISTED_PAULIS:
        return None
    terms = [
        (dict(zip(qubits, letters, strict=True)), weight.real) for letters, qubits, weight in operator.to_sparse_list()
    ]
    settings = measurement_axes([axes for axes, _ in terms], space.qubits)
    if settings is None:
        return None
    signs = 1 - 2 * outcome_bits(space.qubits)
    values = np.full((len(settings), len(signs)), -energy.levels[0] / energy.width / len(settings))
    for axes, weight in terms:
        rows = [row for row, setting in enumerate(settings) if all(setting[q] == axis for q, axis in axes.items())]
        values[rows] += weight / len(rows) * signs[:, list(axes)].prod(axis=1)
    return Observable(space, tuple(map(pauli_setting, settings)), values[None], np.ones(1))


def energy_observable(energy: Energy, space: Space) -> Observable:
    """Settings and outcome values whose mean is V. An outcome outside a qudit's levels counts as E_max."""
    values = np.ones(2**space.qubits)
    if energy.is_diagonal:
        values[space.indices] = (np.diag(energy.matrix).real - energy.levels[0]) / energy.width
        return Observable(space, (pauli_setting("Z" * space.qubits),), values[None, None], np.ones(1))
    if space.all_qubits:
        if observable := _in_pauli_bases(energy, space):
            return observable
        warn(
            f"observable.hamiltonian needs more than {limits.ENERGY_SETTINGS} Pauli measurement settings, so it is "
            "measured in its eigenbasis. That basis is computed classically, and its circuit is too deep for a device"
        )
    values[space.indices] = (energy.levels - energy.levels[0]) / energy.width
    to_eigenbasis = Rotation(space.embed(dagger(energy.vectors), elsewhere=1))
    return Observable(space, (to_eigenbasis,), values[None, None], np.ones(1))

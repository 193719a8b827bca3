"""Lyapunov observables, as measurement settings and a value for each outcome."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.pauli_grouping import axes_of, group_first_fit
from qfd_qiskit.physics.space import Space, complete_unitary, dagger, outcome_bits, qubits_for
from qfd_qiskit.physics.state import Rotation, State

_TO_Z = {
    "I": np.eye(2, dtype=complex),
    "Z": np.eye(2, dtype=complex),
    "X": np.array([[1, 1], [1, -1]], dtype=complex) / np.sqrt(2),
    "Y": np.array([[1, -1j], [1, 1j]]) / np.sqrt(2),
}


@dataclass(frozen=True, eq=False)
class Observable:
    """V = Σ_i weights[i] Σ_s Σ_k values[i, s, k] · (frequency of outcome k in setting s).

    A setting is a basis change on the measured register, followed by a measurement of every qubit. The register
    consists of the system's qubits and then any ancillas in |0⟩.
    """

    space: Space
    settings: tuple[Rotation, ...]
    values: np.ndarray  # (terms, S, K)
    weights: np.ndarray  # (terms,)
    is_infidelity: bool = False
    shows_leakage: bool = True  # outcomes outside the embedded system's states indicate leakage

    @property
    def width(self) -> int:
        """The number of measured qubits."""
        return self.settings[0].qubits

    @cached_property
    def is_binary(self) -> bool:
        """Whether V is one fraction of the shots, up to a factor and a shift, whatever the weights."""
        return self.values.shape[:2] == (1, 1) and len(np.unique(self.values)) <= 2

    @cached_property
    def rows(self) -> np.ndarray:
        """(S, K, d): outcome k of setting s has the amplitude rows[s, k] · ψ."""
        return np.array([setting.unitary[:, self.space.indices] for setting in self.settings])

    @cached_property
    def cost(self) -> np.ndarray:
        """(d, d): the operator I − O, whose expectation value is V."""
        table = np.tensordot(self.weights, self.values, 1)
        return (dagger(self.rows) @ (table[..., None] * self.rows)).sum(axis=0)

    def probabilities(self, densities: np.ndarray) -> np.ndarray:
        """(..., S, K) for states of the system (..., d, d), or of the qubits that embed it."""
        rows = self.rows
        size = densities.shape[-1]
        if size > self.space.dimension:
            rows = np.array([setting.unitary[:, :size] for setting in self.settings])
        return ((rows @ densities[..., None, :, :]) * rows.conj()).sum(axis=-1).real.clip(0, 1)


def target_observable(target: State, space: Space) -> Observable:
    """1 − the population of a pure target or a subspace; (Tr σ² − Tr σρ) / spread for a mixed target σ."""
    spectrum = np.zeros(2**space.qubits)
    spectrum[space.indices[: target.rank]] = target.weights
    if target.kind == "mixed":
        spread = np.ptp(spectrum[space.indices])
        if spread < 1e-9:
            raise InputError("system.target is maximally mixed: no control moves a state towards it or away")
        values = (target.weights @ target.weights - spectrum) / spread
    else:
        values = (spectrum == 0).astype(float)
    setting = target.basis(space).inverse()
    return Observable(space, (setting,), values[None, None], np.ones(1), is_infidelity=target.kind != "mixed")


def local_observable(target: State, space: Space, weights: np.ndarray) -> Observable:
    """One term per qubit: the probability of measuring 1 after the inverse of the target's preparation."""
    values = outcome_bits(space.qubits).T[:, None, :].astype(float)
    return Observable(space, (target.basis(space).inverse(),), values, weights)


def pauli_setting(axes: Iterable[str]) -> Rotation:
    """The basis change that measures each qubit, from qubit 0, along its axis."""
    return Rotation.from_factors([_TO_Z[axis] for axis in axes])


def pauli_observable(terms: list[tuple[int, str]], space: Space, weights: np.ndarray) -> Observable:
    """Terms (1 − sign·P)/2. Strings that commute qubit by qubit share a setting."""
    strings = [axes_of(reversed(label)) for _, label in terms]
    groups = group_first_fit(strings)
    bits = outcome_bits(space.qubits)
    values = np.zeros((len(terms), len(groups), len(bits)))
    for setting, group in enumerate(groups):
        for term in group.members:
            sign, _ = terms[term]
            parity = bits[:, list(strings[term])].sum(axis=1) % 2
            values[term, setting] = 1 - parity if sign < 0 else parity
    settings = (pauli_setting(group.axes.get(qubit, "I") for qubit in range(space.qubits)) for group in groups)
    return Observable(space, tuple(settings), values, weights)


def povm_observable(effects: np.ndarray, scores: np.ndarray, space: Space) -> Observable:
    """V = 1 − Σ_i scores[i] Tr(E_i ρ), by Naimark's dilation: each eigenvector of an effect is an outcome."""
    spectra, vectors = np.linalg.eigh(effects)
    effect_index, column = np.nonzero(spectra > 1e-12)
    width = max(space.qubits, qubits_for(len(effect_index)))
    if width > limits.MEASURED_QUBITS:
        raise InputError(
            f"observable.povm needs {width} measured qubits, because its effects' ranks sum to {len(effect_index)}; "
            f"the limit is {limits.MEASURED_QUBITS}"
        )
    isometry = np.zeros((2**width, space.dimension), dtype=complex)
    amplitudes = np.sqrt(spectra[effect_index, column])
    isometry[: len(effect_index)] = amplitudes[:, None] * vectors[effect_index, :, column].conj()
    unitary = np.empty((2**width, 2**width), dtype=complex)
    other_indices = np.setdiff1d(np.arange(2**width), space.indices)
    unitary[:, [*space.indices, *other_indices]] = complete_unitary(isometry)
    values = np.ones(2**width)
    values[: len(effect_index)] -= scores[effect_index]
    return Observable(space, (Rotation(unitary),), values[None, None], np.ones(1), shows_leakage=False)

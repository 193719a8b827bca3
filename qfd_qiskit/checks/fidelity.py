"""Estimating the infidelity to a state or a gate with one-qubit gates alone, by direct fidelity estimation.

The fidelity with a state is ⟨O⟩ for O = |ψ⟩⟨ψ|. The entanglement fidelity with a gate U on d = 2ⁿ levels is the mean of
⟨O⟩ over the 6ⁿ products of Pauli eigenstates ψᵢ as inputs, for O = U(⊗(3ψᵢ − 1))U†/d. The average gate infidelity is
d/(d + 1) times its distance from 1.

Up to four qubits, ``adapted_bases`` gives the settings. For a wider state they are Pauli bases, as follows.

Write O = Σ c_Q·Q. A setting measures each qubit along X, Y or Z, and is drawn with a probability that grows with the
c_Q that it can measure. Its score for an outcome is Σ c_Q·q/p_Q, where q = ±1 is the value of Q and p_Q the probability
of measuring Q. The ideal state's mean score in that setting is subtracted, so that the choice of the setting adds no
noise at the target.
"""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from qfd_qiskit.checks.adapted_bases import MOST_QUBITS, Design, adapted_design

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_AXES = np.eye(3)
_EIGENSTATES = np.concatenate([_AXES, -_AXES])
_TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)  # a state 2-design
_MEASURES = np.hstack([np.ones((3, 1)), np.eye(3)])  # (axis, Pauli): whether measuring along the axis gives its value
_SHARES = np.hstack([np.full((3, 1), 1 / 3), np.eye(3)])  # the same, with a Pauli's weight divided among those axes
_VALUES = np.array([[1, *(sign * axis)] for axis in _AXES for sign in (1, -1)])  # (axis and outcome, Pauli)


class Settings(NamedTuple):
    """Bloch vectors of shape (settings, qubits, 3), and (settings, 2ⁿ) each outcome's estimate of the infidelity."""

    inputs: np.ndarray | None  # None for a state, which starts in |0…0⟩
    axes: np.ndarray
    scores: np.ndarray


def _on_each_axis(matrix: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    for axis in range(tensor.ndim):
        tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)
    return tensor


def _pauli_traces(operator: np.ndarray) -> np.ndarray:
    """(4, …, 4) tr(Q·operator), with the highest qubit first."""
    width = len(operator).bit_length() - 1
    by_qubit = operator.reshape((2,) * 2 * width).transpose(np.arange(2 * width).reshape(2, width).T.ravel())
    return _on_each_axis(_PAULIS.transpose(0, 2, 1).reshape(4, 4), by_qubit.reshape((4,) * width)).real


def _by_setting(coefficients: np.ndarray) -> np.ndarray:
    """(3ⁿ, 2ⁿ) the value of a sum of Pauli strings, counting those that each setting measures, for each outcome."""
    width = coefficients.ndim
    values = _on_each_axis(_VALUES, coefficients).reshape((3, 2) * width)
    return values.transpose([*range(0, 2 * width, 2), *range(1, 2 * width, 2)]).reshape(3**width, 2**width)


def _pauli_scores(observable: np.ndarray, ideal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's probability, and the scores of its outcomes for the amount by which ⟨O⟩ is below the ideal's."""
    coefficients = _pauli_traces(observable) / len(observable)
    coefficients[np.abs(coefficients) < 1e-12] = 0
    coefficients.flat[0] = 0  # the identity has the same value in every state
    weights = _on_each_axis(_SHARES, coefficients**2)
    probabilities = weights / weights.sum()
    coverage = _on_each_axis(_MEASURES.T, probabilities)
    scores = _by_setting(np.divide(coefficients, coverage, out=np.zeros_like(coverage), where=coverage > 0))
    ideal_outcomes = _by_setting(_pauli_traces(ideal)) / len(ideal)
    return probabilities.ravel(), (scores * ideal_outcomes).sum(axis=1, keepdims=True) - scores


def _density(bloch: np.ndarray) -> np.ndarray:
    return np.asarray((_PAULIS[0] + np.tensordot(bloch, _PAULIS[1:], 1)) / 2)


def _digits(numbers: np.ndarray, base: int, width: int) -> np.ndarray:
    """(numbers, width), with the lowest digit first."""
    return np.asarray(numbers[:, None] // base ** np.arange(width) % base)


def _design(observable: np.ndarray, ideal: np.ndarray) -> Design:
    width = len(ideal).bit_length() - 1
    pauli_axes = _AXES[_digits(np.arange(3**width), 3, width)[:, ::-1]]
    if width > MOST_QUBITS:
        return Design(pauli_axes, *_pauli_scores(observable, ideal))
    return adapted_design(_pauli_traces(observable), _pauli_traces(ideal), pauli_axes)


def one_qubit_settings(target: np.ndarray) -> Settings:
    """A fixed set for a state vector or a unitary. Each measures along the ideal output, so its shot noise vanishes."""
    inputs = None
    outputs = [np.outer(target, target.conj())]
    if target.ndim == 2:
        inputs = _TETRAHEDRON[:, None]
        outputs = [target @ _density(bloch) @ target.conj().T for bloch in _TETRAHEDRON]
    axes = np.array([_pauli_traces(output)[1:] for output in outputs])
    return Settings(inputs, axes[:, None], np.tile([0.0, 1.0], (len(axes), 1)))


class SettingSampler:
    """Draws settings for a state vector or a unitary."""

    def __init__(self, target: np.ndarray) -> None:
        levels = len(target)
        self._width = levels.bit_length() - 1
        self._is_gate = target.ndim == 2
        designs = []
        if self._is_gate:
            for vectors in product(_EIGENSTATES, repeat=self._width):  # the highest qubit first
                densities = [_density(bloch) for bloch in vectors]
                dual = reduce(np.kron, [3 * density - _PAULIS[0] for density in densities]) / levels
                state = reduce(np.kron, densities)
                designs.append(_design(target @ dual @ target.conj().T, target @ state @ target.conj().T))
        else:
            projector = np.outer(target, target.conj())
            designs.append(_design(projector, projector))
        factor = levels / (levels + 1) if self._is_gate else 1.0
        self._settings_per_input = len(designs[0].axes)
        self._axes = np.concatenate([design.axes[:, ::-1] for design in designs])
        self._probabilities = np.concatenate([design.probabilities for design in designs]) / len(designs)
        self._scores = factor * np.concatenate([design.scores for design in designs])

    def draw(self, count: int, random: np.random.Generator) -> Settings:
        drawn = random.choice(len(self._probabilities), count, p=self._probabilities)
        inputs = _EIGENSTATES[_digits(drawn // self._settings_per_input, 6, self._width)] if self._is_gate else None
        return Settings(inputs, self._axes[drawn], self._scores[drawn])

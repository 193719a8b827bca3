"""Measuring the distance from an entangled state in product bases in which some outcomes never occur in that state.

Their probabilities are of the order of the infidelity, and a weighted sum of them gives it exactly. So the variance of
a shot falls with the infidelity, although each qubit is measured by itself and no entangling gate is trusted.

An operator is given by its Pauli traces tr(Q·operator), of shape (4, …, 4) with the highest qubit first.
"""

from typing import NamedTuple

import numpy as np

MOST_QUBITS = 4  # the time grows as 128 to this number

_BASES_PER_TRACE = 1.5  # enough for their excluded outcomes to span the operators that vanish on the state
_SWEEPS = 4
_REWEIGHTINGS = 8
_DEPOLARISED = 0.02  # the share of white noise in the state for which the variance is least


class Design(NamedTuple):
    """Settings to draw from, with an unbiased score for each outcome."""

    axes: np.ndarray  # (settings, qubits, 3) Bloch vectors, with the highest qubit first
    probabilities: np.ndarray  # (settings,)
    scores: np.ndarray  # (settings, 2ⁿ)


def _projectors(axes: np.ndarray) -> np.ndarray:
    """(settings, qubits, outcome, Pauli) the coefficients of (1 ± axis·σ)/2."""
    signed = np.stack([axes, -axes], axis=2)
    return np.concatenate([np.ones((*signed.shape[:3], 1)), signed], axis=3) / 2


def _products(factors: np.ndarray) -> np.ndarray:
    """(settings, 2ⁿ, 4ⁿ) the Kronecker products of (settings, n, 2, 4) factors."""
    settings = len(factors)
    product = np.ones((settings, 1, 1))
    for factor in factors.swapaxes(0, 1):
        rows = 2 * product.shape[1]
        product = (product[:, :, None, :, None] * factor[:, None, :, None]).reshape(settings, rows, -1)
    return product


def _bases_with_excluded_outcomes(state: np.ndarray) -> np.ndarray:
    """(settings, qubits, 3). Each starts at random, and lowers the probability of 1 to n of its outcomes.

    That probability is linear in each qubit's axis, so the axes take turns to point against its gradient.
    """
    width = state.ndim
    random = np.random.default_rng(0)  # a resume must find the same bases
    count = round(_BASES_PER_TRACE * state.size)
    axes = random.standard_normal((count, width, 3))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    ranks = random.permuted(np.tile(np.arange(2**width), (count, 1)), axis=1)
    is_excluded = (ranks <= np.arange(count)[:, None] % width).reshape(count, *[2] * width).astype(float)
    for qubit in [*range(width)] * _SWEEPS:
        others = _products(_projectors(np.delete(axes, qubit, axis=1)))
        bloch = others @ np.moveaxis(state, qubit, -1).reshape(-1, 4)[:, 1:]  # for each outcome of the others
        signs = np.moveaxis(is_excluded, qubit + 1, -1).reshape(count, 1, -1, 2) @ [1, -1]
        downhill = 1e-6 * axes[:, qubit] - (signs @ bloch)[:, 0]  # without a gradient, the axis stays
        axes[:, qubit] = downhill / np.linalg.norm(downhill, axis=1, keepdims=True)
    return axes


def adapted_design(observable: np.ndarray, state: np.ndarray, pauli_axes: np.ndarray) -> Design:
    """The design of least variance near the state, for the amount by which an observable is below its value there.

    Let F be the projector of an outcome, P its probability in the slightly depolarised state, and q the probability of
    its setting. The unbiased scores of least mean square are F·y/P, where Σ (q/P)·F·Fᵀ·y is the operator to be
    measured. Each q is then multiplied by the root mean square of its scores, which lowers the variance further. The
    Pauli bases are among the settings, so that y exists for any state.
    """
    levels = 2**state.ndim
    axes = np.concatenate([pauli_axes, _bases_with_excluded_outcomes(state)])
    projectors = _products(_projectors(axes))
    ideal = projectors @ state.ravel()
    expected = (1 - _DEPOLARISED) * ideal + _DEPOLARISED / levels
    deficit = -observable.ravel() / levels
    deficit[0] -= deficit @ state.ravel()
    rows = projectors.reshape(-1, state.size)
    weights = np.ones(len(axes))
    for _ in range(_REWEIGHTINGS):
        probabilities = weights / weights.sum()
        weighted = rows * np.sqrt(probabilities[:, None] / expected).reshape(-1, 1)
        scores = projectors @ np.linalg.solve(weighted.T @ weighted, deficit) / expected
        spread = np.sqrt(np.sum(expected * scores**2, axis=1))
        weights = probabilities * np.maximum(spread, 0.1 * spread @ probabilities)  # keeps the matrix invertible
    return Design(axes, probabilities, scores - np.sum(ideal * scores, axis=1, keepdims=True))

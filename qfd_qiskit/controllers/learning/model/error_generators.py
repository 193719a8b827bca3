"""Generators of the small rotations by which the real initial and final states may differ from the model's."""

import numpy as np
from scipy.linalg import orth, qr


def _quadratures(transition: np.ndarray) -> list[np.ndarray]:
    """The X-like and the Y-like generator of a transition |b⟩⟨a|."""
    return [(transition + transition.conj().T) / 2, 1j * (transition - transition.conj().T) / 2]


def generic_eigenbasis(operator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues and their vectors, which lie in general position and are the same on every machine."""
    spectrum, vectors = np.linalg.eigh(operator)
    generic = np.random.default_rng(0).normal(size=(*operator.shape, 2)) @ [1, 1j]
    eigenspace_starts = np.flatnonzero(np.diff(spectrum) > 1e-9) + 1
    for space in np.split(vectors, eigenspace_starts, axis=1):
        unitary, triangle = np.linalg.qr(space.conj().T @ generic[:, : space.shape[1]])
        space[:] = space @ unitary * np.exp(1j * np.angle(np.diag(triangle)))
    return spectrum, vectors


def final_state_generators(dimension: int, target_dimension: int) -> list[np.ndarray]:
    """Rotations out of the target space, in a generic basis whose first ``target_dimension`` vectors span it."""
    units = np.eye(dimension)
    generators = []
    for inside in range(min(target_dimension, 2)):
        for outside in range(target_dimension, dimension):
            generators += _quadratures(np.outer(units[outside], units[inside]))
    return generators


def preparation_generators(generators: list[np.ndarray], initial: np.ndarray) -> list[np.ndarray]:
    """Orthogonal combinations of the generators, one for each direction in which they move the state (d, d)."""
    stack = np.array(generators, dtype=complex)
    commutators = (stack @ initial - initial @ stack).reshape(len(stack), -1)
    gram = (commutators.conj() @ commutators.T).real.round(9)
    combinations, _, _ = qr(gram, pivoting=True)
    rank = np.linalg.matrix_rank(gram, 1e-6)
    return list(np.tensordot(combinations[:, :rank].T, stack, 1))


def complementary_generators(generators: list[np.ndarray], initial: np.ndarray) -> list[np.ndarray]:
    """Generators that move a pure state (d,) in the directions in which the given ones do not."""
    images = [generator @ initial for generator in generators]
    reached = orth(np.transpose([initial, *images]), rcond=1e-6)
    complement = (np.eye(len(initial)) - reached @ reached.conj().T).round(12)
    directions, _, _ = qr(complement, pivoting=True)
    others = directions[:, : len(initial) - reached.shape[1]]
    return [generator for other in others.T for generator in _quadratures(np.outer(other, initial.conj()))]

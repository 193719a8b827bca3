"""Generators of the small turns by which the real start and the real end may differ from the model's."""

import numpy as np
from scipy.linalg import orth, qr


def _both_phases(jump: np.ndarray) -> list[np.ndarray]:
    return [(jump + jump.conj().T) / 2, 1j * (jump - jump.conj().T) / 2]


def eigenbasis(operator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues and their vectors, which lie in general position and are the same on every machine."""
    spectrum, vectors = np.linalg.eigh(operator)
    general = np.random.default_rng(0).normal(size=(*operator.shape, 2)) @ [1, 1j]
    for space in np.split(vectors, np.flatnonzero(np.diff(spectrum) > 1e-9) + 1, axis=1):
        turn, triangle = np.linalg.qr(space.conj().T @ general[:, : space.shape[1]])
        space[:] = space @ turn * np.exp(1j * np.angle(np.diag(triangle)))
    return spectrum, vectors


def ways_off(size: int, best: int) -> list[np.ndarray]:
    """Turns of a state among the first ``best`` of a basis in general position towards each of the others."""
    jumps = [
        np.outer(np.eye(size)[high], np.eye(size)[low]) for low in range(min(best, 2)) for high in range(best, size)
    ]
    return [each for jump in jumps for each in _both_phases(jump)]


def moving(generators: list[np.ndarray], start: np.ndarray) -> list[np.ndarray]:
    """Orthogonal combinations of the generators, as many as there are ways in which they move the start (d, d)."""
    stack = np.array(generators, dtype=complex)
    pushes = (stack @ start - start @ stack).reshape(len(stack), -1)
    gram = (pushes.conj() @ pushes.T).real.round(9)
    return list(np.tensordot(qr(gram, pivoting=True)[0][:, : np.linalg.matrix_rank(gram, 1e-6)].T, stack, 1))


def other_ways(turns: list[np.ndarray], start: np.ndarray) -> list[np.ndarray]:
    """Generators that move a pure start (d,) in the ways that the given ones do not."""
    reached = orth(np.transpose([start, *(turn @ start for turn in turns)]), rcond=1e-6)
    left = (np.eye(len(start)) - reached @ reached.conj().T).round(12)
    others = qr(left, pivoting=True)[0][:, : len(start) - reached.shape[1]]
    return [each for other in others.T for each in _both_phases(np.outer(other, start.conj()))]

"""Drifts that no estimate can tell apart, because the controls, the initial state and the cost have a symmetry.

With only X to drive, for one, a drift of +Z and one of −Z give the same V for every sequence.
"""

import numpy as np
from scipy.linalg import polar

from qfd_qiskit.controllers.learning.model.terms import Term
from qfd_qiskit.controllers.revising import HorizonProblem

_SAMPLES = 4  # symmetries of each kind that are drawn
_MAX_UNKNOWNS = 400  # beyond this the symmetry group is so large that the posterior's own variance shows it


def _intertwiners(targets: np.ndarray, sources: np.ndarray) -> list[np.ndarray]:
    """A few unitaries W with W·sources[k]·W† = targets[k] for all k, or none if there are none."""
    generator = np.random.default_rng(0)
    mixtures = generator.normal(size=(3, len(targets)))
    first_target, *other_targets = np.tensordot(mixtures, targets, 1)
    first_source, *other_sources = np.tensordot(mixtures, sources, 1)
    spectrum, left = np.linalg.eigh(first_target)
    source_spectrum, right = np.linalg.eigh(first_source)
    rows, columns = np.nonzero(np.abs(spectrum[:, None] - spectrum) < 1e-9)  # W keeps one mixture's eigenspaces
    if np.abs(spectrum - source_spectrum).max() > 1e-9 or len(rows) > _MAX_UNKNOWNS:
        return []
    units = left.T[rows, :, None] * right.T.conj()[columns, None]
    pairs = zip(other_targets, other_sources, strict=True)
    residuals = np.hstack([(target @ units - units @ source).reshape(len(units), -1) for target, source in pairs])
    sizes, vectors = np.linalg.eigh(residuals.conj() @ residuals.T)
    solutions = vectors[:, sizes < 1e-10]
    weights = generator.normal(size=(_SAMPLES, solutions.shape[1], 2)) @ [1, 1j]
    found = np.tensordot(weights @ solutions.T, units, 1)
    invertible = [matrix for matrix in found if np.linalg.matrix_rank(matrix, 1e-8) == len(matrix)]
    return [polar(matrix)[0] for matrix in invertible]


def symmetry_maps(problem: HorizonProblem, terms: list[Term]) -> np.ndarray:
    """(S, T, T): maps of the terms' angles that leave every V as it is. A symmetry may also reverse time."""
    size = len(problem.cost)
    controls = problem.operators - np.einsum("kii->k", problem.operators)[:, None, None] * np.eye(size) / size
    controls = controls[(problem.allowed + problem.fixed).any(axis=0)]
    controls = controls / np.abs(controls).max(axis=(1, 2), keepdims=True)
    states = [problem.start, problem.cost]
    known = np.concatenate([controls, states])
    generators = np.array([term.operator / term.splitting for term in terms])
    images = [generators]
    time_reversed = np.concatenate([-controls, states]).conj()
    for sources, transformed in [(known, generators), (time_reversed, -generators.conj())]:
        images += [unitary @ transformed @ unitary.conj().T for unitary in _intertwiners(known, sources)]
    inverse = np.linalg.pinv(np.concatenate([generators, [np.eye(size)]]).reshape(len(terms) + 1, -1))
    return (np.reshape(images, (len(images), len(terms), -1)) @ inverse)[..., :-1].real

"""Reachability under unitary control: the dynamical Lie algebra, and the best state on its orbit."""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from qfd_qiskit.physics.space import dagger

_MAX_BASIS_ENTRIES = 2**21  # the size limit on a basis of the algebra, which bounds time and memory


def _new_directions(basis: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Orthonormal rows that extend the basis to span the candidates."""
    for _ in range(2):
        candidates = candidates - candidates @ basis.T @ basis
    candidates = candidates[np.linalg.norm(candidates, axis=1) > 1e-8]
    if not len(candidates):
        return candidates
    vectors, triangle, _ = qr(candidates.T, mode="economic", pivoting=True)
    return np.asarray(vectors[:, np.abs(np.diag(triangle)) > 1e-8].T)


def lie_closure(generators: np.ndarray) -> tuple[np.ndarray, bool]:
    """A traceless Hermitian basis (n, d, d) of the generated Lie algebra, and False if the size limit truncated it."""
    size = generators.shape[-1]

    def to_vectors(matrices: np.ndarray) -> np.ndarray:
        return (matrices.real + matrices.imag).reshape(len(matrices), size**2)

    def to_matrices(rows: np.ndarray) -> np.ndarray:
        square = rows.reshape(-1, size, size)
        return ((1 + 1j) * square + (1 - 1j) * square.swapaxes(1, 2)) / 2

    rows = to_vectors(generators - np.einsum("kii->k", generators)[:, None, None] * np.eye(size) / size)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    basis = _new_directions(np.empty((0, size**2)), rows / norms.clip(1e-12))
    generating_set = to_matrices(basis)
    done = 0
    while done < len(basis) < size**2 - 1:
        if basis.size > _MAX_BASIS_ENTRIES:
            return to_matrices(basis), False
        products = generating_set @ to_matrices(basis[done])
        commutators = to_vectors(1j * (products - dagger(products)))
        basis = np.vstack([basis, _new_directions(basis, commutators)])
        done += 1
    return to_matrices(basis), True


def best_state(basis: np.ndarray, start: np.ndarray, objective: np.ndarray) -> np.ndarray:
    """The state e^{−iH}·start·e^{iH} with the largest Tr(objective·ρ) found, for H in the span of the basis."""
    upper_bound = np.linalg.eigvalsh(objective) @ np.linalg.eigvalsh(start)
    flat = basis.reshape(len(basis), -1)

    def exponentiate(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        energies, vectors = np.linalg.eigh((angles @ flat).reshape(start.shape))
        return (vectors * np.exp(-1j * energies)) @ dagger(vectors), energies, vectors

    def loss_and_gradient(angles: np.ndarray) -> tuple[float, np.ndarray]:
        unitary, energies, vectors = exponentiate(angles)
        cotangent = start @ dagger(unitary) @ objective
        gaps = energies[:, None] - energies
        sums = energies[:, None] + energies
        divided_differences = -1j * np.exp(-0.5j * sums) * np.sinc(gaps / (2 * np.pi))  # of e^{−iE}
        gradient = vectors @ (dagger(vectors) @ cotangent @ vectors * divided_differences) @ dagger(vectors)
        return upper_bound - np.trace(cotangent @ unitary).real, -2 * (flat @ gradient.T.ravel()).real

    generator = np.random.default_rng(0)
    small = len(start) <= 32
    restarts = 12 if small else 2
    options = {"maxfun": 300 if small else 40}
    fits = []
    for _ in range(restarts):
        guess = generator.normal(size=len(basis)) * np.sqrt(len(start) / len(basis))
        fits.append(minimize(loss_and_gradient, guess, jac=True, method="L-BFGS-B", options=options))
        if fits[-1].fun < 1e-6:
            break
    best = min(fits, key=lambda fit: fit.fun)
    unitary, _, _ = exponentiate(best.x)
    return unitary @ start @ dagger(unitary)

"""What unitary control can reach: the Lie closure of the generators, and the best state on its orbit."""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from qfd_qiskit.physics.space import dagger

_MOST_ENTRIES = 2**21  # in a basis of the closure, which bounds time and memory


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
    """A traceless Hermitian basis (n, d, d) of the generated algebra, and whether it is all of it."""
    size = generators.shape[-1]

    def packed(matrices: np.ndarray) -> np.ndarray:
        return (matrices.real + matrices.imag).reshape(len(matrices), size**2)

    def unpacked(rows: np.ndarray) -> np.ndarray:
        square = rows.reshape(-1, size, size)
        return ((1 + 1j) * square + (1 - 1j) * square.swapaxes(1, 2)) / 2

    rows = packed(generators - np.einsum("kii->k", generators)[:, None, None] * np.eye(size) / size)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    basis = _new_directions(np.empty((0, size**2)), rows / norms.clip(1e-12))
    seeds, done = unpacked(basis), 0
    while done < len(basis) < size**2 - 1:
        if basis.size > _MOST_ENTRIES:
            return unpacked(basis), False
        products = seeds @ unpacked(basis[done])
        basis = np.vstack([basis, _new_directions(basis, packed(1j * (products - dagger(products))))])
        done += 1
    return unpacked(basis), True


def best_state(basis: np.ndarray, start: np.ndarray, aim: np.ndarray) -> np.ndarray:
    """The state e^{−iH}·start·e^{iH} with the largest Tr(aim·ρ) found, for H in the span of the basis."""
    ceiling = np.linalg.eigvalsh(aim) @ np.linalg.eigvalsh(start)
    flat = basis.reshape(len(basis), -1)

    def turned(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        energies, vectors = np.linalg.eigh((angles @ flat).reshape(start.shape))
        return (vectors * np.exp(-1j * energies)) @ dagger(vectors), energies, vectors

    def shortfall(angles: np.ndarray) -> tuple[float, np.ndarray]:
        unitary, energies, vectors = turned(angles)
        pulled = start @ dagger(unitary) @ aim
        gaps, sums = energies[:, None] - energies, energies[:, None] + energies
        slopes = -1j * np.exp(-0.5j * sums) * np.sinc(gaps / (2 * np.pi))  # divided differences of e^{−iE}
        gradient = vectors @ (dagger(vectors) @ pulled @ vectors * slopes) @ dagger(vectors)
        return ceiling - np.trace(pulled @ unitary).real, -2 * (flat @ gradient.T.ravel()).real

    generator, small = np.random.default_rng(0), len(start) <= 32
    fits = []
    for _ in range(12 if small else 2):
        guess = generator.normal(size=len(basis)) * np.sqrt(len(start) / len(basis))
        fits.append(minimize(shortfall, guess, jac=True, method="L-BFGS-B", options={"maxfun": 300 if small else 40}))
        if fits[-1].fun < 1e-6:
            break
    unitary = turned(min(fits, key=lambda fit: fit.fun).x)[0]
    return unitary @ start @ dagger(unitary)

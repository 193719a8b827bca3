"""How V answers the controls near the target, from the controls, τ, the bounds and the target alone."""

import numpy as np

from qfd_qiskit.controllers.base import Problem

_COLLINEAR = 1e-4  # a combination of controls with less of their curvature than this counts as having none
_MOST_OVERSHOOT = 1.4  # over a subspace, the largest ratio of a state's curvature to the one assumed


def _curvature(generators: np.ndarray, cost: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Q (m, m) such that a hold of v raises V by vᵀQv, from the state ρ = factor·factor†."""
    moved = generators @ factor
    pulled = cost @ moved - generators @ (cost @ factor)
    form = (moved.reshape(len(moved), -1).conj() @ pulled.reshape(len(moved), -1).T).real
    return (form + form.T) / 2


def _null_space(curvature: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the inputs with no curvature."""
    sizes = np.diag(curvature).clip(0)
    felt = sizes > 1e-12 * scale
    unit = np.sqrt(np.where(felt, sizes, 1))
    spectrum, vectors = np.linalg.eigh(curvature * np.outer(felt, felt) / np.outer(unit, unit))
    return np.linalg.qr(vectors[:, spectrum < _COLLINEAR] / unit[:, None])[0]


def _orthonormal(candidates: np.ndarray, metric: np.ndarray, count: int) -> np.ndarray:
    """``count`` columns, orthonormal in the metric, by Gram–Schmidt on the longest candidate left."""
    chosen = np.zeros((len(metric), count))
    for index in range(count):
        lengths = np.einsum("ki,kl,li->i", candidates, metric, candidates)
        longest = int(np.argmax(lengths >= lengths.max() * (1 - 1e-9)))
        chosen[:, index] = candidates[:, longest] / np.sqrt(lengths[longest])
        candidates = candidates - np.outer(chosen[:, index], chosen[:, index] @ metric @ candidates)
    return chosen


class Geometry:
    """Coordinates x in which V ≈ |x|²/4 near the target, so that for one qubit x is the Bloch angle.

    Inputs are written v = u/u_max. With r visible and q unseen directions:

    ``directions`` (m, r): the least input that moves each coordinate by 1.
    ``coordinates`` (r, m): how far an input moves each coordinate.
    ``authority`` (r,): how far one hold can move each coordinate, within the bounds.
    ``frequencies`` (r,): V along direction j goes as (1 − cos ω_j·x_j)/(2ω_j²).
    ``unseen`` (m, q): inputs that leave V alone at the target.
    ``hidden``: how many of the ``ways_off`` the target no single hold undoes to first order.

    ``mixed`` turns the directions so that each moves every coordinate at once.
    """

    def __init__(self, problem: Problem, mixed: bool = False) -> None:
        size = len(problem.cost)
        generators = problem.operators * (problem.tau * problem.u_max)[:, None, None]
        self.generators = generators - np.einsum("kii->k", generators)[:, None, None] * np.eye(size) / size
        weights, vectors = np.linalg.eigh(problem.target)
        support = vectors[:, weights > 1e-12]
        curvature = _curvature(self.generators, problem.cost, support * np.sqrt(weights[weights > 1e-12]))

        null = _null_space(curvature, np.abs(self.generators).max(axis=(1, 2)) ** 2)
        self.unseen = _orthonormal(null @ null.T, np.eye(len(null)), null.shape[1])
        self.rank = rank = len(null) - null.shape[1]
        self.directions = _orthonormal(np.eye(len(null)) - null @ null.T, 4 * curvature, rank)
        if mixed:  # an orthogonal cosine transform with no zero entry
            half = np.arange(rank) + 0.5
            self.directions = self.directions @ np.cos(np.pi * np.outer(half, half) / rank) * np.sqrt(2 / rank)
        self.coordinates = 4 * self.directions.T @ curvature
        along = np.tensordot(self.directions.T, self.generators, 1)
        if problem.is_subspace and rank:
            shrink = np.sqrt(max(1.0, _steepest(along, problem.cost, support) / _MOST_OVERSHOOT))
            self.directions, self.coordinates = self.directions / shrink, self.coordinates * shrink
            along = along / shrink
        self.authority = 1 / np.abs(self.directions).max(axis=0)
        self.frequencies = np.array([_frequency(generator, problem) for generator in along])
        self.ways_off = int((np.abs(weights[:, None] - weights) > 1e-9).sum())
        self.hidden = self.ways_off - rank
        if problem.is_subspace:  # only the state has to stay inside, so count for a state in general position
            self.ways_off //= support.shape[1]
            felt = _curvature(self.generators, problem.cost, _general_state(support)[:, None])
            self.hidden = self.ways_off - int(np.linalg.matrix_rank(felt, tol=1e-9 * np.abs(curvature).max()))

        self._metric = self.coordinates.T @ self.coordinates
        coupling = np.abs(self._metric - np.diag(np.diag(self._metric))).max()
        self._coupled = coupling > 1e-9 * self._metric.max()

    def bounded(self, inputs: np.ndarray, bound: float = 1.0) -> np.ndarray:
        """The inputs (m, B) within ±bound whose effect is nearest to that of the given ones."""
        clipped = inputs.clip(-bound, bound)
        if not self._coupled or not (rows := (clipped != inputs).any(axis=0)).any():
            return clipped
        wanted, best = inputs[:, rows], clipped[:, rows]
        for _ in range(8):  # coordinate descent on a small box-constrained least-squares problem
            for channel, row in enumerate(self._metric):
                if row[channel] > 1e-12 * self._metric.max():
                    best[channel] = (best[channel] + row @ (wanted - best) / row[channel]).clip(-bound, bound)
        clipped[:, rows] = best
        return clipped


def _frequency(generator: np.ndarray, problem: Problem) -> float:
    """√(−V⁗/V″) along a generator at the target: the frequency of the sinusoid that V follows best."""

    def twice(matrix: np.ndarray) -> np.ndarray:
        once = generator @ matrix - matrix @ generator
        return generator @ once - once @ generator

    bent = twice(problem.cost)
    square = np.vdot(twice(problem.target), bent).real / np.vdot(problem.target, bent).real
    return float(np.sqrt(max(square, 1.0)))


def _general_state(support: np.ndarray) -> np.ndarray:
    """A state of the subspace with no two amplitudes alike in size or phase."""
    places = 1.0 + np.arange(support.shape[1])
    return support @ (np.sqrt(places / places.sum()) * np.exp(1j * places**2))


def _steepest(generators: np.ndarray, cost: np.ndarray, support: np.ndarray) -> float:
    """The largest curvature that any state of a subspace has in any direction, by alternating ascent."""
    state = _general_state(support)
    for _ in range(20):
        spectrum, vectors = np.linalg.eigh(4 * _curvature(generators, cost, state[:, None]))
        moved = np.tensordot(vectors[:, -1], generators, 1) @ support
        state = support @ np.linalg.eigh(moved.conj().T @ cost @ moved)[1][:, -1]
    return float(spectrum[-1])

"""The local geometry of V near the target, computed from the controls, τ, the bounds and the target alone."""

import numpy as np

from qfd_qiskit.controllers.base import Problem

_NULL_CURVATURE = 1e-4  # a combination of controls whose relative curvature is below this counts as having none
_MAX_CURVATURE_RATIO = 1.4  # within a target subspace, the largest ratio of true to assumed curvature


def curvature_form(generators: np.ndarray, cost: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The quadratic form Q (m, m): a hold with inputs v raises V by vᵀQv, from the state ρ = factor·factor†."""
    displaced = generators @ factor
    commutator = cost @ displaced - generators @ (cost @ factor)
    form = (displaced.reshape(len(displaced), -1).conj() @ commutator.reshape(len(displaced), -1).T).real
    return (form + form.T) / 2


def _null_space(curvature: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the inputs with no curvature."""
    diagonal = np.diag(curvature).clip(0)
    has_curvature = diagonal > 1e-12 * scale
    norms = np.sqrt(np.where(has_curvature, diagonal, 1))
    normalised = curvature * np.outer(has_curvature, has_curvature) / np.outer(norms, norms)
    spectrum, vectors = np.linalg.eigh(normalised)
    return np.linalg.qr(vectors[:, spectrum < _NULL_CURVATURE] / norms[:, None])[0]


def _gram_schmidt(candidates: np.ndarray, metric: np.ndarray, count: int) -> np.ndarray:
    """``count`` columns that are orthonormal in the metric, by Gram–Schmidt with pivoting on the longest candidate."""
    chosen = np.zeros((len(metric), count))
    for index in range(count):
        lengths = np.einsum("ki,kl,li->i", candidates, metric, candidates)
        longest = int(np.argmax(lengths >= lengths.max() * (1 - 1e-9)))
        chosen[:, index] = candidates[:, longest] / np.sqrt(lengths[longest])
        candidates = candidates - np.outer(chosen[:, index], chosen[:, index] @ metric @ candidates)
    return chosen


class Geometry:
    """Normal coordinates x, in which V ≈ |x|²/4 near the target. For one qubit, x is the Bloch angle.

    Inputs are normalised as v = u/u_max. Of the m input directions, r change V at the target and q do not.

    Args:
        problem: The controls, the hold time and the objective.
        rotated: Rotate the directions so that each one changes all the unrotated coordinates at once.

    Attributes:
        generators: (m, d, d) traceless generators τ·u_max·H_k of the normalised inputs.
        rank: The number of coordinates, r.
        directions: (m, r) the smallest input that changes each coordinate by 1.
        coordinates: (r, m) the change in each coordinate per unit input.
        authority: (r,) the largest change in each coordinate that one hold can make within the bounds.
        frequencies: (r,) ω_j, such that V ≈ (1 − cos(ω_j·x_j))/(2ω_j²) along direction j.
        null_directions: (m, q) basis of the inputs that do not change V at the target.
        error_dimension: The number of independent directions in which the state can deviate from the target.
        uncorrectable_count: How many of those directions no single hold can correct to first order.
    """

    def __init__(self, problem: Problem, rotated: bool = False) -> None:
        size = len(problem.cost)
        generators = problem.operators * (problem.tau * problem.u_max)[:, None, None]
        self.generators = generators - np.einsum("kii->k", generators)[:, None, None] * np.eye(size) / size
        weights, vectors = np.linalg.eigh(problem.target)
        populated = weights > 1e-12
        support = vectors[:, populated]
        curvature = curvature_form(self.generators, problem.cost, support * np.sqrt(weights[populated]))

        null = _null_space(curvature, np.abs(self.generators).max(axis=(1, 2)) ** 2)
        controls, nullity = null.shape
        null_projector = null @ null.T
        self.null_directions = _gram_schmidt(null_projector, np.eye(controls), nullity)
        rank = controls - nullity
        self.rank = rank
        self.directions = _gram_schmidt(np.eye(controls) - null_projector, 4 * curvature, rank)
        if rotated:  # the orthogonal DCT-IV matrix, which has no zero entry
            half = np.arange(rank) + 0.5
            self.directions = self.directions @ np.cos(np.pi * np.outer(half, half) / rank) * np.sqrt(2 / rank)
        self.coordinates = 4 * self.directions.T @ curvature
        direction_generators = np.tensordot(self.directions.T, self.generators, 1)
        if problem.is_subspace and rank:
            largest = _max_curvature(direction_generators, problem.cost, support)
            rescaling = np.sqrt(max(1.0, largest / _MAX_CURVATURE_RATIO))
            self.directions = self.directions / rescaling
            self.coordinates = self.coordinates * rescaling
            direction_generators = direction_generators / rescaling
        self.authority = 1 / np.abs(self.directions).max(axis=0)
        self.frequencies = np.array([_frequency(generator, problem) for generator in direction_generators])
        self.error_dimension = int((np.abs(weights[:, None] - weights) > 1e-9).sum())
        self.uncorrectable_count = self.error_dimension - rank
        if problem.is_subspace:  # the state only has to stay in the subspace, so count for one generic state
            self.error_dimension //= support.shape[1]
            generic_curvature = curvature_form(self.generators, problem.cost, generic_state(support)[:, None])
            tolerance = 1e-9 * np.abs(curvature).max()
            generic_rank = int(np.linalg.matrix_rank(generic_curvature, tol=tolerance))
            self.uncorrectable_count = self.error_dimension - generic_rank

        self._metric = self.coordinates.T @ self.coordinates
        coupling = np.abs(self._metric - np.diag(np.diag(self._metric))).max()
        self._coupled = coupling > 1e-9 * self._metric.max()

    def project_to_bounds(self, inputs: np.ndarray, bound: float = 1.0) -> np.ndarray:
        """The inputs (m, B) within ±bound whose effect on the coordinates is closest to that of the given inputs."""
        clipped = inputs.clip(-bound, bound)
        if not self._coupled:
            return clipped
        rows = (clipped != inputs).any(axis=0)
        if not rows.any():
            return clipped
        requested = inputs[:, rows]
        best = clipped[:, rows]
        for _ in range(8):  # coordinate descent on a small box-constrained least-squares problem
            for channel, row in enumerate(self._metric):
                if row[channel] > 1e-12 * self._metric.max():
                    best[channel] = (best[channel] + row @ (requested - best) / row[channel]).clip(-bound, bound)
        clipped[:, rows] = best
        return clipped


def _frequency(generator: np.ndarray, problem: Problem) -> float:
    """√(−V⁗/V″) along a generator at the target: the frequency of the sinusoid that best approximates V."""

    def double_commutator(matrix: np.ndarray) -> np.ndarray:
        commutator = generator @ matrix - matrix @ generator
        return generator @ commutator - commutator @ generator

    cost_curvature = double_commutator(problem.cost)
    second_derivative = np.vdot(problem.target, cost_curvature).real
    fourth_derivative = np.vdot(double_commutator(problem.target), cost_curvature).real  # with its sign reversed
    return float(np.sqrt(max(fourth_derivative / second_derivative, 1.0)))


def generic_state(support: np.ndarray) -> np.ndarray:
    """A state in the subspace whose amplitudes all differ in magnitude and phase."""
    indices = 1.0 + np.arange(support.shape[1])
    return support @ (np.sqrt(indices / indices.sum()) * np.exp(1j * indices**2))


def _max_curvature(generators: np.ndarray, cost: np.ndarray, support: np.ndarray) -> float:
    """The largest curvature of V over all states of a subspace and all directions, by alternating maximisation."""
    state = generic_state(support)
    for _ in range(20):
        spectrum, vectors = np.linalg.eigh(4 * curvature_form(generators, cost, state[:, None]))
        displaced = np.tensordot(vectors[:, -1], generators, 1) @ support
        _, states = np.linalg.eigh(displaced.conj().T @ cost @ displaced)
        state = support @ states[:, -1]
    return float(spectrum[-1])

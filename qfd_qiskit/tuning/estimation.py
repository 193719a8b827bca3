"""From the trials' counts to the chip's errors, with their covariance.

Two central differences of V give a check's phase, in which readout error and decay cancel:

    φ = atan2(V(π/2) − V(−π/2), V(π) − V(0)).

That phase is linear in the errors x. For a qubit q over the time t, with its neighbours r in the states b_r,

    φ = 2π·t·(f_q − Σ χ_qr·b_r) + L·(a_q + c·b_partner + Σ s_qg) + N·ε_q·θ + (M + 1)·p_q,

for L layers in which its own gate has the phases a and c, and each gate g on a neighbour gives it the phase s; or N
pulses of angle θ with the over-rotation ε; or M pairs of pulses with the phase p. So φ = A·x + noise, and weighted
least squares gives x̂ = Σ·AᵀW·φ with Σ = (AᵀWA)⁻¹. The trials enter from the shortest to the longest, and each phase is
taken on the branch nearest to what the shorter ones predict.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpotri
from scipy.sparse import csr_array

from qfd_qiskit.circuits.compensation.model import PULSE_ANGLES, Coupler
from qfd_qiskit.tuning.trials import PULSE_PHASE, Gate, Trial, gates_near

# A prior far wider than any real error. It only leaves an error that no check has measured at 0, with this uncertainty.
_RANGES = {
    "detuning": 1e6,
    "zz": 1e6,
    "phase": 2.0,
    "conditional phase": 2.0,
    "overrotation": 0.5,
    "spectator phase": 2.0,
    "pulse phase": 0.15,  # narrower, since the shortest trial cannot tell it from a detuning
}
_MAX_PHASE_ERROR = 0.25  # radians. Above this, a fringe is within four standard errors of having no contrast
_MAX_INNOVATION = 0.6 * math.pi  # a fringe that a beat has inverted is further than this from its prediction
_RESOLVED = 0.1  # the largest uncertainty of a measured error, as a fraction of its range


class Unknown(NamedTuple):
    quantity: str  # a key of _RANGES
    qubit: int
    partner: int | None = None
    gate: str = ""
    angle: float = 0.0
    far_qubit: int | None = None  # of a spectator phase, whose gate acts on ``partner`` and on this qubit

    @property
    def coupler(self) -> Coupler:
        """That of the gate or the static ZZ."""
        other = self.qubit if self.far_qubit is None else self.far_qubit
        return min(other, self.partner or 0), max(other, self.partner or 0)


class Fringes(NamedTuple):
    """For each check, the phase and the contrast with their variances."""

    phase: np.ndarray
    phase_variance: np.ndarray
    contrast: np.ndarray
    contrast_variance: np.ndarray


class Residuals(NamedTuple):
    """By how much the phases of some tests differ from the model's, in radians per gate."""

    per_gate: np.ndarray
    covariance: np.ndarray  # that the shot noise of the tests and of the fit explains
    usable: np.ndarray  # whether each fringe has enough contrast


@dataclass(frozen=True)
class Estimate:
    """The mean and the covariance of the unknowns, each in units of its range."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return np.diag(self.covariance)

    @property
    def resolved(self) -> np.ndarray:
        return self.variance < _RESOLVED**2


def fringes(counts: np.ndarray) -> Fringes:
    """Analyse counts of shape (checks, probes, 2)."""
    kept = counts[..., 0]
    ones = counts[..., 1]
    rates = np.where(kept > 0, ones / kept.clip(1), 0.5)
    smoothed = (ones + 0.5) / (kept + 1)
    variances = smoothed * (1 - smoothed) / kept.clip(1e-6)
    cosine = rates[:, 2] - rates[:, 0]
    sine = rates[:, 1] - rates[:, 3]
    cosine_variance = variances[:, 2] + variances[:, 0]
    sine_variance = variances[:, 1] + variances[:, 3]
    phase = np.arctan2(sine, cosine)
    contrast = np.hypot(sine, cosine)
    along = np.cos(phase) ** 2 * cosine_variance + np.sin(phase) ** 2 * sine_variance
    return Fringes(phase, (cosine_variance + sine_variance - along) / contrast.clip(1e-9) ** 2, contrast, along)


def _gate_terms(
    trial: Trial, qubit: int, gates: list[Gate], neighbours: list[int], excited: list[int]
) -> tuple[dict[Unknown, float], float]:
    """The coefficients from the gates on a qubit and beside it, and the phase that perfect gates would give it."""
    terms = dict[Unknown, float]()
    ideal = 0.0
    for a, b, angle in gates:
        if qubit not in (a, b):
            near, far = (a, b) if a in neighbours else (b, a)
            terms[Unknown("spectator phase", qubit, near, trial.kind, angle, far)] = trial.repeats
            continue
        partner = b if qubit == a else a
        bit = int(partner in excited)
        terms[Unknown("phase", qubit, partner, trial.kind, angle)] = trial.repeats
        terms[Unknown("conditional phase", min(a, b), max(a, b), trial.kind, angle)] = trial.repeats * bit
        ideal += trial.repeats * (math.pi * bit if trial.kind == "cz" else angle * (1 - 2 * bit))
    return terms, ideal


def _terms(
    trial: Trial, qubit: int, gates: list[Gate], neighbours: list[int], is_extended: bool
) -> tuple[dict[Unknown, float], float]:
    """The coefficients of a check's phase, and its ideal value. An extended model has pulse and spectator phases."""
    terms = defaultdict[Unknown, float](float)
    terms[Unknown("detuning", qubit)] = 2 * math.pi * trial.seconds
    if is_extended:  # half of it from each of the two pulses around the fringe
        terms[Unknown("pulse phase", qubit, gate="sx")] = 1.0
    else:
        gates = [gate for gate in gates if qubit in gate[:2]]
    if trial.variant == PULSE_PHASE:
        terms[Unknown("pulse phase", qubit, gate=trial.kind)] += trial.repeats
    elif trial.kind in PULSE_ANGLES:
        terms[Unknown("overrotation", qubit, gate=trial.kind)] = trial.repeats * PULSE_ANGLES[trial.kind]
    if trial.rotates_about_x:
        return terms, 0.0
    excited = [neighbour for neighbour in neighbours if neighbour in trial.excited]
    for other in excited:
        terms[Unknown("zz", min(qubit, other), max(qubit, other))] = -2 * math.pi * trial.seconds
    gate_terms, ideal = _gate_terms(trial, qubit, gates, neighbours, excited)
    return terms | gate_terms, ideal


def _amplification(trial: Trial) -> np.ndarray:
    """The rms phase of each probed qubit, if each of its gates has an independent error of one radian."""
    gate_counts = Counter(qubit for gate in trial.gates for qubit in gate[:2])
    return trial.repeats * np.sqrt([gate_counts[qubit] for qubit in trial.probed])


def _wrapped(phases: np.ndarray) -> np.ndarray:
    return np.asarray(np.angle(np.exp(1j * phases)))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a positive definite matrix."""
    upper = dpotri(cholesky(matrix))[0]
    return np.asarray(upper + np.triu(upper, 1).T)


class LinearModel:
    """The matrix A of a list of trials, with a row for each probed qubit of each."""

    def __init__(self, trials: list[Trial], neighbours: dict[int, list[int]]) -> None:
        # The stored trials of release 0.3 resolve neither pulse phases nor spectator phases.
        is_extended = any(trial.variant == PULSE_PHASE for trial in trials)
        rows = []
        for trial in trials:
            near = gates_near(trial.gates, neighbours)
            rows += [_terms(trial, qubit, near[qubit], neighbours[qubit], is_extended) for qubit in trial.probed]
        kinds = list(_RANGES)
        found = {unknown for terms, _ in rows for unknown in terms}
        self.unknowns = sorted(found, key=lambda unknown: (kinds.index(unknown.quantity), *unknown[1:]))
        self.ranges = np.array([_RANGES[unknown.quantity] for unknown in self.unknowns])
        column = {unknown: at for at, unknown in enumerate(self.unknowns)}
        entries = [
            (row, column[unknown], value) for row, (terms, _) in enumerate(rows) for unknown, value in terms.items()
        ]
        row_index, column_index, values = map(np.array, zip(*entries, strict=True))
        self.matrix = csr_array((values * self.ranges[column_index], (row_index, column_index)))
        self.ideal = np.array([ideal for _, ideal in rows])
        self.levels = np.array([trial.level for trial in trials for _ in trial.probed])
        self.is_test = np.array([trial.is_test for trial in trials for _ in trial.probed])
        self.variants = np.array([trial.variant for trial in trials for _ in trial.probed])
        self.amplification = np.concatenate(list(map(_amplification, trials)))

    def residuals(self, counts: np.ndarray, estimate: Estimate) -> dict[str, Residuals]:
        """For each variant of test in one job, against the estimate from the same job's other trials."""
        measured = fringes(counts)
        found = {}
        for variant in np.unique(self.variants[self.is_test]).tolist():
            at = np.flatnonzero(self.variants == variant)
            rows = self.matrix[at]
            difference = _wrapped(measured.phase[at] - self.ideal[at] - rows @ estimate.mean)
            variance = measured.phase_variance[at]
            covariance = np.diag(variance) + rows @ (rows @ estimate.covariance).T
            usable = (variance < _MAX_PHASE_ERROR**2) & (2 * np.sqrt(np.diag(covariance)) < _MAX_INNOVATION)
            factors = self.amplification[at]
            found[variant] = Residuals(difference / factors, covariance / np.outer(factors, factors), usable)
        return found

    def fit(self, counts: np.ndarray) -> Estimate:
        """Estimate the unknowns from one job, without its tests. A misfit widens the covariance."""
        measured = fringes(counts)
        identity = np.eye(len(self.unknowns))
        phases = np.zeros(len(counts))
        weights = np.zeros(len(counts))
        mean = 0 * self.ranges
        covariance = identity
        for level in np.unique(self.levels):
            at = np.flatnonzero((self.levels == level) & ~self.is_test)
            rows = self.matrix[at]
            predicted = rows @ mean
            variance = measured.phase_variance[at]
            innovation = _wrapped(measured.phase[at] - self.ideal[at] - predicted)
            usable = variance < _MAX_PHASE_ERROR**2
            if level > 0:  # the prediction must be good enough to tell the branch
                spread = np.sqrt(variance + (rows * (rows @ covariance)).sum(axis=1))
                usable &= (2 * spread < _MAX_INNOVATION) & (np.abs(innovation) < _MAX_INNOVATION)
            phases[at] = predicted + innovation
            weights[at] = usable / variance
            weighted = csr_array(self.matrix.T * weights)
            covariance = _inverse(identity + (weighted @ self.matrix).toarray())
            mean = covariance @ (weighted @ phases)
        freedom = np.count_nonzero(weights) - (1 - np.diag(covariance)).sum()
        misfit = weights @ (phases - self.matrix @ mean) ** 2 / max(freedom, 1)
        scale = np.where(np.diag(covariance) < _RESOLVED**2, math.sqrt(max(misfit, 1.0)), 1.0)
        return Estimate(mean, covariance * np.outer(scale, scale))

"""The errors that the model does not explain, from the test trials that its fit left out.

If each gate rotates each of its qubits by a further angle of rms size u, the tests differ from the prediction by r per
gate, with Cov(r) = shot noise + A·Σ·Aᵀ + u²·I. That gives a posterior of u for each variant of test. The phase tests
see rotations about Z. The exchange tests see those about X, for one gate each, and they are taken to be swap angles.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qfd_qiskit.circuits.compensation.model import Coupler, ErrorModel
from qfd_qiskit.tuning.estimation import Residuals
from qfd_qiskit.tuning.records import ModelTest
from qfd_qiskit.tuning.trials import EXCHANGE_TEST, PHASE_TEST, Trial

_SIZES = np.concatenate([[0.0], np.geomspace(1e-5, 0.2, 200)])  # u, in radians


class _Tests:
    """One variant's residuals, as a mean over the jobs. Those without enough contrast in every job are left out."""

    def __init__(self, jobs: Sequence[Residuals]) -> None:
        self.usable = np.flatnonzero(np.all([job.usable for job in jobs], axis=0))
        self.mean = np.mean([job.per_gate for job in jobs], axis=0)[self.usable]
        covariance = np.mean([job.covariance for job in jobs], axis=0) / len(jobs)
        self.covariance = covariance[np.ix_(self.usable, self.usable)]
        variances, axes = np.linalg.eigh(self.covariance)
        totals = variances + _SIZES[:, None] ** 2
        self.log_likelihoods = -((self.mean @ axes) ** 2 / totals + np.log(totals)).sum(axis=1) / 2

    def size_at(self, quantile: float) -> float:
        """Of the posterior of u, for a flat prior."""
        mass = np.cumsum(np.exp(self.log_likelihoods - self.log_likelihoods.max()) * np.gradient(_SIZES))
        return float(_SIZES[np.searchsorted(mass, quantile * mass[-1])])


def _exchange_couplers(trials: list[Trial]) -> list[Coupler]:
    """The coupler of each check of the exchange tests."""
    gates = (gate for trial in trials if trial.variant == EXCHANGE_TEST for gate in sorted(trial.gates))
    return [(min(a, b), max(a, b)) for a, b, _ in gates]


class UnexplainedErrors:
    """``jobs`` has each job's residuals by variant."""

    def __init__(self, trials: list[Trial], jobs: Sequence[dict[str, Residuals]]) -> None:
        self._tests = {variant: _Tests([job[variant] for job in jobs]) for variant in jobs[-1]}
        self._couplers = _exchange_couplers(trials)

    def summary(self) -> ModelTest | None:
        """None if there are no tests, or those of one variant have no contrast."""
        variants = self._tests.values()
        if not variants or not all(len(tests.usable) for tests in variants):
            return None
        sizes = [_SIZES[tests.log_likelihoods.argmax()] for tests in variants]
        evidence = max(tests.log_likelihoods.max() - tests.log_likelihoods[0] for tests in variants)
        return {"angle": math.hypot(*sizes), "significance": math.sqrt(2 * evidence)}

    def _swap_angles(self, model: ErrorModel, quantile: float, random: np.random.Generator) -> dict[Coupler, float]:
        """A draw from the prior for each CZ, which its own test then updates."""
        if EXCHANGE_TEST not in self._tests:
            return {}
        tests = self._tests[EXCHANGE_TEST]
        size = tests.size_at(quantile)
        angles = {coupler: random.normal(0, size) for name, coupler in model.gate_phases if name == "cz"}
        for row, measured, variance in zip(tests.usable, tests.mean, np.diag(tests.covariance), strict=True):
            gain = size**2 / (size**2 + variance)
            angles[self._couplers[row]] = random.normal(gain * measured, math.sqrt(gain * variance))
        return angles

    def added_to(self, model: ErrorModel, quantile: float, random: np.random.Generator) -> ErrorModel:
        """The model with a random draw of these errors, whose size is that quantile of its posterior."""
        size = self._tests[PHASE_TEST].size_at(quantile)
        gate_phases = {}
        for gate, measured in model.gate_phases.items():
            on_lower, on_upper = random.normal(0, size, 2).tolist()
            gate_phases[gate] = {
                angle: (lower + on_lower, upper + on_upper, both) for angle, (lower, upper, both) in measured.items()
            }
        return replace(model, gate_phases=gate_phases, swap_angles=self._swap_angles(model, quantile, random))

"""Random exploration, to escape from states where no single hold lowers V."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from qfd_qiskit.controllers.geometry import Geometry

EVALUATION_STEPS = 6  # steps in the period over which a dither is evaluated
EXPLORATION_ANGLE = 2.0  # rotation angle of an exploring input in one hold, in radians, if the bounds allow
_MAX_DITHER = 0.8  # the fraction of u_max that a dither may use
_IMPROVEMENT = 0.8  # a period counts as progress if it lowers the mean V below this fraction of the best
_PERIODS_BEFORE_KICK = 3  # stalled periods, beyond the number of failed trials, after which a loop is stuck
_MIN_STUCK_VALUE = 0.1  # a stuck loop's mean V exceeds this
_STUCK_SIGMAS = 3  # by this many standard errors


class Explorer:
    """Generates random normalised inputs v = u/u_max, with the shape (m, B).

    A *dither* is a constant offset added to every hold. It leaves the target invariant, and rotates errors that no
    single hold can correct into errors that feedback removes. A *kick* replaces one hold with a random input on every
    control.
    """

    # The attributes that change from step to step, each with its key in a saved state.
    saved_keys: ClassVar[dict[str, str]] = {
        "dither": "stir",
        "best_dither": "kept",
        "best_value": "level",
        "period_sums": "total",
        "stalled_periods": "waited",
        "failed_trials": "failures",
    }

    def __init__(self, geometry: Geometry, rows: int) -> None:
        self._generators = geometry.generators
        flat = geometry.generators.reshape(len(geometry.generators), -1)
        gram = (flat.conj() @ flat.T).real
        # Redundant controls have combinations that cancel exactly, which are useless as a dither.
        eigenvalues, vectors = np.linalg.eigh(geometry.null_directions.T @ gram @ geometry.null_directions)
        effective = geometry.null_directions @ vectors[:, eigenvalues > 1e-9 * gram.max()]
        self._dither_projector = effective @ effective.T
        self.dither = np.zeros((len(flat), rows))
        self.best_dither = np.zeros((len(flat), rows))  # any dither other than this one is on trial
        self.best_value = np.full(rows, 1e9)  # mean V over the last period with the best dither
        self.period_sums = np.zeros((2, rows))  # of V and of its variance, over the current period
        self.stalled_periods = np.zeros(rows)
        self.failed_trials = np.zeros(rows)  # consecutive trials that did not lower V

    def _normalise(self, inputs: np.ndarray, bound: float) -> np.ndarray:
        """Scale inputs to rotate by ``EXPLORATION_ANGLE`` in one hold, or by less if they would exceed the bound."""
        spectra = np.linalg.eigvalsh(np.tensordot(inputs.T, self._generators, 1))
        scale = np.maximum(np.ptp(spectra, axis=1) / EXPLORATION_ANGLE, np.abs(inputs).max(axis=0) / bound)
        return inputs / scale.clip(1e-30)

    def kick(self, draws: np.ndarray) -> np.ndarray:
        return self._normalise(draws, 1.0)

    def update(
        self, step: int, value: np.ndarray, error: np.ndarray, noise_floor: np.ndarray, draw: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Record one step's V, and return a mask (B,) of the loops that are stuck far from the target.

        ``noise_floor`` is the part of V that noise in the feedback explains. A dither is kept while V falls. When V
        stops falling, another dither is tried for one period. Each failed trial delays the next one further, so little
        time is spent exploring when V cannot be lowered.
        """
        self.period_sums += [value, error**2]
        if (step + 1) % EVALUATION_STEPS:
            return np.zeros(len(value), dtype=bool)
        mean = self.period_sums[0] / EVALUATION_STEPS
        noise = np.sqrt(self.period_sums[1]) / EVALUATION_STEPS
        self.period_sums[:] = 0
        on_trial = (self.dither != self.best_dither).any(axis=0)
        failed = on_trial & (mean > self.best_value + noise)
        improved = mean < np.minimum(_IMPROVEMENT * self.best_value, self.best_value - noise)
        self.failed_trials = np.where(improved, 0, self.failed_trials + failed)
        self.stalled_periods = np.where(improved | failed, 0, self.stalled_periods + 1)
        self.best_dither = np.where(failed, self.best_dither, self.dither)
        self.best_value = np.where(failed, self.best_value, mean)
        self.dither = self.best_dither.copy()
        start_trial = (self.stalled_periods > self.failed_trials) & (mean > noise + noise_floor + 1e-14)
        if start_trial.any():
            trial = self._dither_projector @ draw()[:, start_trial]
            self.dither[:, start_trial] = self._normalise(trial, _MAX_DITHER)
        stalled = self.stalled_periods > _PERIODS_BEFORE_KICK + self.failed_trials
        stuck = stalled & (mean > _MIN_STUCK_VALUE + _STUCK_SIGMAS * noise)
        self.stalled_periods[stuck] = 0
        self.failed_trials[stuck] += 1
        return stuck

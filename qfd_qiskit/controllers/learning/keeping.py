"""The last word belongs to measured V: a sequence that measures clearly worse than the one before is taken back."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning.rows import Rows

CLEARLY = 3.5  # standard errors
_PASSING = 1.0  # standard errors by which a plan on trial may measure worse and still be taken up
_MEMORY = 0.3  # the weight of a new estimate in the level, among sequences that measure alike


@dataclass
class Keeper(Rows):
    """The last sequence that measured well. While a loop is back on it, the new plan is on trial as the last probe."""

    inputs: np.ndarray  # (B, N, m)
    level: np.ndarray  # (B,) its V
    variance: np.ndarray  # (B,) of the level
    on_trial: np.ndarray  # (B,)

    def judge(self, inputs: np.ndarray, values: np.ndarray, variances: np.ndarray, moved_to: np.ndarray) -> None:
        """Take a job's sequences (B, C, N, m), with their estimates and variances (B, C).

        ``moved_to`` (B,) is the V that the kept sequence would have now, where the drift is known to have moved it.
        """
        passed = self.on_trial & (values[:, -1] < values[:, 0] + _PASSING * np.sqrt(variances[:, 0] + variances[:, -1]))
        loops, judged = np.arange(len(values)), np.where(passed, -1, 0)
        value, variance = values[loops, judged], variances[loops, judged]
        margin = CLEARLY * np.sqrt(variance + self.variance)
        worse = ~self.on_trial & (value > np.maximum(self.level, moved_to) + margin)
        weight = np.where(worse, 0, np.where(self.on_trial | (np.abs(value - self.level) > margin), 1, _MEMORY))
        self.level = weight * value + (1 - weight) * self.level
        self.variance = weight**2 * variance + (1 - weight) ** 2 * self.variance
        self.inputs[~worse] = inputs[loops, judged][~worse]
        self.on_trial = worse | (self.on_trial & ~passed)

    def hesitate(self, rows: np.ndarray, expected: np.ndarray) -> None:
        """Put on trial the plans of those loops whose kept sequence has measured better than is expected of them."""
        self.on_trial[rows] |= self.level[rows] + _PASSING * np.sqrt(self.variance[rows]) < expected

"""Acceptance and rollback, by measured V alone, which protects against a wrong model.

A new sequence is rolled back if V_new − V_accepted > 3.5·σ. The plan is then only tested, as the job's last probe,
until V_plan − V_accepted < σ within one job.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qfd_qiskit.controllers.learning.batch import Batch
from qfd_qiskit.controllers.learning.estimation.measurements import Measurements

_ROLLBACK_SIGMAS = 3.5
_ADOPTION_SIGMAS = 1.0


@dataclass
class Incumbent(Batch):
    """The last sequence that measured well."""

    inputs: np.ndarray  # (B, N, m)
    value: np.ndarray  # (B,) its latest estimate of V
    variance: np.ndarray  # (B,) of that estimate
    testing: np.ndarray  # (B,) whether the loop is back on it, with the plan as its last probe

    @classmethod
    def unmeasured(cls, inputs: np.ndarray) -> Self:
        rows = len(inputs)
        return cls(inputs.copy(), np.full(rows, np.inf), np.zeros(rows), np.zeros(rows, bool))


def judge(incumbent: Incumbent, job: Measurements) -> Incumbent:
    """The incumbent after a job."""
    inputs = job.inputs[:, 0]
    values = job.values[:, 0]
    variances = job.variances[:, 0]
    testing = incumbent.testing
    plan_excess = values[:, -1] - values[:, 0]
    plan_error = np.sqrt(variances[:, 0] + variances[:, -1])
    adopted = testing & (plan_excess < _ADOPTION_SIGMAS * plan_error)
    rise = values[:, 0] - incumbent.value
    rise_error = np.sqrt(variances[:, 0] + incumbent.variance)
    worse = ~testing & (rise > _ROLLBACK_SIGMAS * rise_error)
    index = np.arange(len(job)), np.where(adopted, -1, 0)
    measured = Incumbent(inputs[index], values[index], variances[index], testing)
    result = incumbent.where(worse, measured)
    result.testing = worse | (testing & ~adopted)
    return result

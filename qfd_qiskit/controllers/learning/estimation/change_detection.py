"""Tests of whether a job contradicts the estimate: as an outlier, or because a frequency has jumped.

An outlier has χ² = |L⁻¹(y − V(θ̂))|² in the far tail of its distribution. A jump shows in a frequency scan, as
Page's cumulative sum S ← max(0, S + Δχ²) for some shift of a delay term.
"""

import numpy as np
from scipy.special import chdtri

from qfd_qiskit.controllers.learning.batch import matvec, propagated_variance
from qfd_qiskit.controllers.learning.estimation import aliasing
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.model.forward import Model

_MAX_INNOVATION = 0.2  # an unpredicted change of V, as a fraction of its range, that is too large to linearise
_FALSE_ALARM = 1e-3  # the probability that jobs with one frequency are found to disagree
_JUMP_THRESHOLD = 16.0  # the Δχ² in favour of another frequency that counts as a jump


def _chi2_limit(job: Measurements) -> int:
    """Chance exceeds it less often than once in 10⁵ jobs, whatever their size."""
    return 20 + 3 * job.values.shape[2]


def is_consistent(job: Measurements, residuals: np.ndarray, noise: ExcessNoise) -> np.ndarray:
    """(B,): whether the noise explains a job's residuals (B, C)."""
    chi2 = np.square(job.whiten(residuals[..., None], noise)).sum(axis=(1, 2))
    return np.asarray(chi2 < _chi2_limit(job))


def is_small_update(model: Model, prediction: Posterior, posterior: Posterior, jacobian: np.ndarray) -> np.ndarray:
    """(B,): whether an update has moved every V of a job little enough for the linearised filter to be trusted."""
    changes = np.abs(matvec(jacobian, posterior.mean - prediction.mean))
    expected = 4 * np.sqrt(propagated_variance(jacobian, prediction.covariance).clip(0))
    return np.asarray((changes < _MAX_INNOVATION * model.v_range + expected).all(axis=1))


def _scan_about(model: Model, data: Measurements, before: Posterior, after: Posterior) -> np.ndarray:
    """About the frequencies ``after`` a fit, with the other parameters from ``before`` it, as it may have bent them."""
    thetas = before.mean.copy()
    delay = model.layout.delay
    thetas[:, delay] = after.mean[:, delay]
    return aliasing.scan(model, thetas, data)


def detect_jump(
    model: Model,
    job: Measurements,
    prediction: Posterior,
    posterior: Posterior,
    accepted: np.ndarray,
    cusum: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Whether a delay term has jumped (B,), and the new cumulative sums.

    If the filter has not ``accepted`` the job, it has jumped if another frequency explains the job. Otherwise it has
    if the latest jobs favour another frequency.
    """
    chi2 = _scan_about(model, job, prediction, posterior)[:, 0]
    evidence = chi2[..., :1] - chi2
    cusum = (cusum + evidence * accepted[:, None, None]).clip(0)
    explained = chi2.min(axis=(1, 2)) < _chi2_limit(job)
    favours_another = cusum.max(axis=(1, 2)) > _JUMP_THRESHOLD
    return np.where(accepted, favours_another, explained), cusum


def jobs_disagree(model: Model, data: Measurements, before: Posterior, joint: Posterior) -> np.ndarray:
    """(B,): the likelihood-ratio test of a frequency for each job against that of their ``joint`` fit."""
    chi2 = _scan_about(model, data, before, joint)
    _, jobs, sequences = data.values.shape
    reduced = (chi2.min(axis=(2, 3), keepdims=True) / sequences).clip(1)
    improvement = (chi2[..., :1] - chi2) / reduced  # a job that no frequency fits is no evidence of a jump
    statistic = improvement.max(axis=(2, 3)).sum(axis=1)
    return np.asarray(statistic > chdtri(jobs - 1, _FALSE_ALARM))

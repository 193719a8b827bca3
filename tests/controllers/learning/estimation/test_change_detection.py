"""Outliers and jumps."""

import numpy as np
import pytest
from scipy.stats import chi2

from qfd_qiskit.controllers.learning.estimation import change_detection
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior


def known(theta):
    return Posterior(theta, 1e-10 * np.eye(theta.shape[1])[None], np.ones_like(theta))


@pytest.mark.parametrize("sequences", [3, 7, 27])
def test_a_job_is_an_outlier_only_far_in_the_tail_of_chi_squared(sequences):
    job = Measurements.empty(1, 1, sequences, (1, 1))
    job.variances[:] = 1
    for tail, consistent in [(1e-5, True), (1e-12, False)]:
        residuals = np.full((1, sequences), np.sqrt(chi2.isf(tail, sequences) / sequences))
        assert change_detection.is_consistent(job, residuals, ExcessNoise.none(1)) == consistent


def jumps(idle, job, accepted, count):
    found, cusum, estimate = [], 0, known(idle.theta(0.3))
    for _ in range(count):
        jumped, cusum = change_detection.detect_jump(idle.model, job, estimate, estimate, np.array([accepted]), cusum)
        found.append(jumped.item())
    return found


def test_weak_evidence_for_another_fringe_adds_up_over_jobs(idle):
    lengths = (40, 40, 40, 1, 1)
    assert jumps(idle, idle.job(0.3 + 2 * np.pi / 40, lengths, 0.03), True, 4) == [False, False, True, True]
    assert not any(jumps(idle, idle.job(0.3, lengths, 0.03), True, 4))


def test_a_rejected_job_is_a_jump_if_another_frequency_explains_it(idle):
    job = idle.job(1.1)
    assert jumps(idle, job, False, 1) == [True]
    job.values[:] = 0.5
    assert jumps(idle, job, False, 1) == [False]


def test_jobs_that_no_frequency_fits_do_not_disagree(idle):
    fields = zip(vars(idle.job(0.3)).values(), vars(idle.job(0.3)).values(), strict=True)
    data, estimate = Measurements(*map(np.hstack, fields)), known(idle.theta(0.3))
    data.values += 0.4 * np.cos(np.arange(18)).reshape(2, 9)
    assert not change_detection.jobs_disagree(idle.model, data, estimate, estimate)


@pytest.mark.parametrize(("step", "disagree"), [(0.0005, False), (0.01, True)])
def test_jobs_with_different_frequencies_disagree(idle, step, disagree):
    fields = zip(vars(idle.job(0.3 - step)).values(), vars(idle.job(0.3 + step)).values(), strict=True)
    data, estimate = Measurements(*map(np.hstack, fields)), known(idle.theta(0.3))
    assert change_detection.jobs_disagree(idle.model, data, estimate, estimate) == disagree

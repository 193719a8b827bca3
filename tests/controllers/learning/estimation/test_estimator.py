"""The stages that a loop goes through, and how it recovers from corrupted jobs and from jumps."""

import numpy as np
import pytest
from support.apparatus import PAPER, qubit, random_drift
from support.statistics import assert_rate

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation import estimator, search_stage
from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.estimation.state import EstimatorState
from qfd_qiskit.controllers.learning.model.forward import Model


def stages(model, jobs):
    """After each job: s for the search, f for the filter, and in capitals if suspended or after an outlier."""
    state, letters = EstimatorState.start(model, 1, jobs[0].values.shape[2]), ""
    for step, job in enumerate(jobs):
        estimator.update_estimator(model, state, job, RandomStreams(np.zeros(1, np.uint64), step))
        letters += "fF"[int(state.filter.rejected[0])] if state.filtering[0] else "sS"[int(state.suspended[0])]
    return letters, state.estimate.posterior.mean


def test_a_search_ends_once_spare_data_confirm_it(driven):
    data = driven.jobs(4)
    assert stages(driven.model, [data[:, [job]] for job in range(4)])[0] == "ssff"


def test_a_search_with_gross_residuals_goes_on(driven):
    data, state = driven.jobs(4), EstimatorState.start(driven.model, 1, 7).search
    state = search_stage.search_step(driven.model, state, data, RandomStreams(np.zeros(1, np.uint64), 0))
    assert search_stage.is_finished(driven.model, state, data)
    state.estimate.noise.common[:] = 0.05**2
    assert not search_stage.is_finished(driven.model, state, data)


def test_a_search_goes_on_while_its_posterior_is_too_wide_to_linearise(driven):
    data = driven.jobs(4, error=0.15)
    assert stages(driven.model, [data[:, [job]] for job in range(4)])[0] == "ssss"


def test_one_outlier_is_skipped_and_two_suspend_the_filter_until_it_is_right_again(driven):
    data = driven.jobs(9)
    data.values[:, [4, 6, 7]] = np.resize([0.1, 0.9, 0.6], 7)
    letters, mean = stages(driven.model, [data[:, [job]] for job in range(9)])
    assert letters[3:] == "fFfFSf"
    np.testing.assert_allclose(mean, driven.theta, atol=0.005)


def test_a_drift_in_the_gates_stays_in_the_prediction_when_the_filter_takes_over():
    """With delays this drift is optional, and over 3 holds the filters' process noise is nearly as large as it is."""
    model = Model(load_experiment("qubit").problem_over(3, True))
    theta, shape = np.pad([[0.35, 0.2]], [(0, 0), (0, model.layout.size - 2)]), (1, 1, 31)
    inputs, lengths = np.sin(np.arange(186.0) ** 2).reshape(*shape, 3, 2), np.resize([3, 2, 1], shape)
    job = Measurements(inputs, lengths, np.zeros(shape), np.full(shape, 1e-4))
    job.values[:] = model.predict(theta, *job.sequences)
    state = EstimatorState.start(model, 1, 31)
    estimator.update_estimator(model, state, job, RandomStreams(np.zeros(1, np.uint64), 0))
    assert state.filtering.all()
    np.testing.assert_allclose(state.estimate.prediction.mean[:, :2], theta[:, :2], atol=0.01)


def test_a_search_drops_the_jobs_before_a_jump(idle):
    lengths = (40, 1, 1, 7, 7)
    mean = stages(idle.model, [idle.job(phase, lengths) for phase in (0.3, 0.7)])[1]
    assert abs(mean[0, idle.model.layout.delay] - 0.7) < 0.005


@pytest.mark.slow
def test_two_corrupted_jobs_cost_nothing_afterwards(random_seed):
    record = qubit(24, corrupted_jobs=(8, 9)).run(16, random_seed)
    assert_rate(record.v[12:].max(axis=0) < 2e-3, at_least=0.95)


@pytest.mark.slow
def test_a_search_that_a_corrupted_job_spoilt_is_repeated(random_seed):
    record = qubit(12, corrupted_jobs=(0,)).run(22, random_seed)
    assert_rate(np.isfinite(record.sigmas[-1]).all(axis=1), at_least=0.9)


@pytest.mark.slow
def test_after_a_jump_it_recovers_and_is_not_confidently_wrong(random_seed):
    jumps = np.linspace(0.5, 1.0, 60) * (np.arange(18)[:, None] >= 8)
    record = qubit(60, PAPER | {"Y0": 0.2 + jumps}).run(18, random_seed)
    assert_rate(record.v[-3:].max(axis=0) < 2e-3, at_least=0.95)
    assert_rate((record.scores[8:] > 5).any(axis=(0, 2)), at_most=0.02)


@pytest.mark.slow
def test_it_learns_the_noise_if_it_is_told_no_errors(random_seed):
    record = qubit(100, random_drift(100, random_seed), tells_errors=False).run(10, random_seed)
    assert_rate(record.scores[-1, np.arange(100), np.arange(100) % 3] < 2, at_least=0.9)

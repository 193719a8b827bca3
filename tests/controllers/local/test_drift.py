"""The filters alone, on measurements of the optimum with a variance of 1."""

import numpy as np

from qfd_qiskit.controllers.local import drift
from qfd_qiskit.controllers.local.drift import DriftFilters

AXES = 40
ONES = np.ones(AXES)
JOBS = np.arange(80)[:, None]


def follow(path, seed, noise=1.0):
    """The filters, and the (jobs, axes) errors of their predictions."""
    measured = path + noise * np.random.default_rng(seed).standard_normal(path.shape)
    filters = DriftFilters(AXES)
    filters.start(measured[0], ONES)
    predicted = [path[0]]
    for row in measured[1:]:
        predicted.append(filters.position)
        filters.update(row, ONES, ONES, ONES)
    return filters, np.array(predicted) - path


def test_the_maps_are_those_of_an_oscillator():
    of_state, of_covariance = drift.transitions(np.array([0.0, np.pi / 2]))
    assert np.allclose(of_state[0] @ [5, 2, 1], [7, 2, 3])
    assert np.allclose(of_state[1] @ [5, 0, 1], [4, -np.pi / 2, 0])
    covariance = np.array([[3, 1, 2], [1, 4, -1], [2, -1, 5]])
    elements = drift.ROWS, drift.COLUMNS
    assert np.allclose(of_covariance[1] @ covariance[elements], (of_state[1] @ covariance @ of_state[1].T)[elements])


def test_an_oscillation_between_two_of_the_bank_is_locked_on_to(random_seed):
    frequency = np.sqrt(drift.FREQUENCIES[2] * drift.FREQUENCIES[3])
    _, errors = follow(3 + 4 * np.sin(frequency * JOBS + np.arange(AXES)), random_seed)
    assert np.mean(errors[50:] ** 2) < 0.25


def test_axes_share_their_evidence_that_nothing_drifts(random_seed):
    runs = [follow(np.zeros((60, AXES)), [random_seed, run])[0] for run in range(5)]  # noise can pass for a jump
    assert np.median([filters.relative_variance for filters in runs]) < 0.09


def test_one_axis_may_drift_unlike_the_others(random_seed):
    path = np.zeros((80, AXES))
    path[:, :1] = 2 * np.sin(2 * np.pi * JOBS / 20)
    _, errors = follow(path, random_seed)
    assert np.mean(errors[50:, 0] ** 2) < 0.7


def test_a_large_jump_of_one_axis_is_followed_at_once():
    path = np.zeros((22, AXES))
    path[20:, 0] = 12
    _, errors = follow(path, 0, noise=0)
    assert abs(errors[21, 0]) < 0.5


def test_a_small_jump_of_all_axes_shows_over_a_few_jobs():
    filters = DriftFilters(AXES)
    first, *later = [filters._jump(1.1 * ONES, ONES).min() for _ in range(3)]
    assert first == 0 < max(later)


def test_the_variance_follows_the_noise_that_is_seen(random_seed):
    assert np.median(follow(np.zeros((40, AXES)), random_seed, noise=1.4)[0].scale) > 1.4


def test_a_long_move_is_not_trusted_to_its_shot_noise():
    filters = DriftFilters(1)
    one = np.ones(1)
    filters.start(100 * one, one)
    assert filters.relative_variance > 100


def test_a_first_descent_is_not_taken_for_drift():
    _, errors = follow(np.array([0, 2, 3, 3])[:, None] * ONES, 0, noise=0)
    assert errors[3].max() < 0.3


def test_a_useless_first_job_leaves_no_wide_prior_on_the_drift():
    filters = DriftFilters(1)
    one = np.ones(1)
    filters.start(0 * one, 1e6 * one)
    filters.update(one, one, 1e6 * one, one)
    assert filters.covariance[:, drift.VV].max() < 1000

"""Merging and sampling the modes of a mixture."""

import numpy as np
from support.statistics import assert_mean

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture, merge


def mixture(layout, positions, log_evidence):
    """Modes with a standard deviation of 0.01, which differ in the first parameter."""
    mean = np.outer(positions, np.eye(layout.size)[0])[None]
    return Mixture(
        mean, 0 * mean[..., None] + 1e-4 * np.eye(layout.size), 0 * mean + 1, np.array([log_evidence], float)
    )


def test_merging_keeps_the_distinct_probable_modes_in_order(driven):
    layout = driven.model.layout
    merged = merge(layout, mixture(layout, [0.1, 0.5], [-3, -1]), mixture(layout, [0.51, 0.9], [-2, -30]))
    assert list(merged.mean[0, :2, 0]) == [0.5, 0.1]
    assert list(merged.log_evidence[0]) == [-1, -3, -np.inf, -np.inf]


def test_samples_follow_the_modes_probabilities_and_covariances(driven, random_seed):
    modes = mixture(driven.model.layout, [0, 1], np.log([0.75, 0.25]))
    (samples,) = modes.sample(RandomStreams(np.array([random_seed], np.uint64), 0), 2000)
    assert np.sum(samples[:, 0] > 0.5) == 500
    assert_mean(np.square(samples[:, 1:]).mean(axis=1), 1e-4)

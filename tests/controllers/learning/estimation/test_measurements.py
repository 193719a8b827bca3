"""Whitening and the estimate of excess noise, against explicit covariance matrices."""

import numpy as np
from support.statistics import assert_mean, assert_rate

from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements


def measurements(values, variance):
    return Measurements(np.zeros((*values.shape, 1, 1)), np.ones(values.shape, int), values, 0 * values + variance)


def test_whitening_inverts_the_covariance_of_pairs():
    data = measurements(np.zeros((1, 1, 5)), np.array([1.0, 2, 3, 4, 5]))
    covariance = np.diag(data.variances.ravel() + 0.5) + 0.7 * np.equal.outer(*[[0, 1, 1, 2, 2]] * 2)
    (inverse_root,) = data.whiten(np.eye(5)[None], ExcessNoise(np.array([0.5]), np.array([0.7])))
    np.testing.assert_allclose(inverse_root @ covariance @ inverse_root.T, np.eye(5), atol=1e-12)


def noise_in(random_seed, independent, common):
    generator, loops = np.random.default_rng(random_seed), 400
    shared = generator.normal(0, common**0.5, (loops, 8, 16)).repeat(2, axis=2)[..., 1:]
    data = measurements(shared + generator.normal(0, (1 + independent) ** 0.5, shared.shape), 1.0)
    no_fit = np.zeros((loops, 8 * 31, 1)), np.zeros((loops, 1, 1))
    return data.residual_sums(data.values.reshape(loops, -1), *no_fit, ExcessNoise.none(loops)).excess_noise()


def test_noise_that_pairs_share_is_told_from_independent_noise(random_seed):
    noise = noise_in(random_seed, 2, 5)
    assert_mean(noise.independent, 2)
    assert_mean(noise.common, 5)


def test_shot_noise_alone_is_seldom_taken_for_excess_noise(random_seed):
    assert_rate(noise_in(random_seed, 0, 0).total > 0, at_most=0.05)

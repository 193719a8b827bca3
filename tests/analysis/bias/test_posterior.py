"""The summary of a Gaussian mixture against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from qfd_qiskit.analysis.bias.posterior import marginalise_angle
from qfd_qiskit.analysis.bias.precession import AngleScan


def summarise(weights, means, sigmas):
    scan = AngleScan(np.array(means, dtype=float)[:, None], np.square(sigmas)[:, None], -2 * np.log(weights))
    return np.ravel(marginalise_angle(scan))


def test_a_single_gaussian_keeps_its_mean_and_sigma():
    assert summarise([1.0], [0.3], [0.02]) == pytest.approx([0.3, 0.02], rel=1e-3)


def test_gaussian_means_add_their_variance():
    means = np.linspace(-20, 20, 201)
    assert summarise(norm.pdf(means, 1, 3), means, np.full(201, 4.0)) == pytest.approx([1, 5], rel=1e-3)


@pytest.mark.parametrize(("weight", "sigmas"), [(0.2, 2), (0.03, 3)])
def test_a_narrow_peak_does_not_hide_a_competing_angle(weight, sigmas):
    mean, sigma = summarise([1 - weight, weight], [0, 1], [1e-3, 1e-3])
    assert mean == pytest.approx(weight)
    assert mean + sigmas * sigma > 0.99

"""The variance that is added where the posterior is not one Gaussian."""

import numpy as np
import pytest

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.map_fit import fit_map
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise
from qfd_qiskit.controllers.learning.estimation.non_gaussian import extra_variance

STREAMS = RandomStreams(np.zeros(1, np.uint64), 0)


def variance_of(model, data, thetas, odds, noise=0.0, redundancy=10):
    """Of the fits from each of the parameters, if they have those odds."""
    modes = fit_map(model, data, ExcessNoise.none(1), np.stack(thetas, axis=1), model.layout.base_std)
    modes.log_evidence[:] = np.log(odds)
    excess = ExcessNoise(np.array([noise]), np.zeros(1))
    return modes, extra_variance(model, data, excess, modes, np.array([redundancy]), STREAMS)[0]


def test_plenty_of_data_leave_a_gaussian_posterior_and_too_few_a_curved_one(driven):
    for data, curved in [(driven.jobs(6), False), (driven.jobs(1, error=0.001)[:, :, :3], True)]:
        modes, variance = variance_of(driven.model, data, [driven.theta], [1])
        assert (variance[:3] > 0.1 * np.diag(modes.covariance[0, 0])[:3]).any() == curved


def test_a_fit_with_gross_residuals_identifies_nothing(driven):
    assert variance_of(driven.model, driven.jobs(6), [driven.theta], [1], noise=0.1**2)[1][:3].min() >= 1


@pytest.mark.parametrize(("redundancy", "is_identified"), [(2.9, False), (3, True)])
def test_a_frequency_needs_three_spare_estimates(idle, redundancy, is_identified):
    variance = variance_of(idle.model, idle.job(0.3), [idle.theta(0.3)], [1], redundancy=redundancy)[1]
    assert (variance[idle.model.layout.delay].item() < 1) == is_identified


@pytest.mark.parametrize(("odds", "least", "most"), [(1e-4, 0, 1e-4), (3e-3, 1, 1.01), (0.1, 1.02, 1.03)])
def test_an_alias_counts_from_odds_of_one_in_a_thousand_and_any_mode_from_one_in_a_hundred(idle, odds, least, most):
    thetas = [idle.theta(0.3), idle.theta(0.3 + 2 * np.pi / 40)]
    variance = variance_of(idle.model, idle.job(0.3, (40, 40, 40, 0, 0)), thetas, [1, odds])[1]
    assert least <= variance[idle.model.layout.delay].item() < most

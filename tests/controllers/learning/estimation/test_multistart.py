"""The search for the global optimum, from a previous mode that is wrong."""

import numpy as np
import pytest

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise
from qfd_qiskit.controllers.learning.estimation.multistart import find_modes
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture

STREAMS = RandomStreams(np.zeros(1, np.uint64), 0)


def modes_from(model, data, start):
    previous = Mixture.prior(model.layout, 1)
    previous.mean[:, 0] = start
    return find_modes(model, data, ExcessNoise.none(1), previous, STREAMS)[0]


def test_random_starts_escape_a_local_optimum(driven):
    best = modes_from(driven.model, driven.jobs(3), -4 * driven.theta).best
    np.testing.assert_allclose(best.mean, driven.theta, atol=0.01)


@pytest.mark.parametrize("phase", [-2.4, 0.9])
def test_a_scan_finds_a_frequency_many_fringes_away(idle, phase):
    best = modes_from(idle.model, idle.job(phase), 0).best
    assert best.mean[0, idle.model.layout.delay] == pytest.approx(phase, abs=1e-3)


def test_an_optional_block_is_included_only_if_the_data_need_it(driven):
    model, block, theta = driven.model, driven.model.layout.preparation, driven.theta.copy()
    assert not model.layout.includes(modes_from(model, driven.jobs(3), theta).best.prior_std, block)
    theta[:, block] = [0.2, -0.1]
    best = modes_from(model, driven.jobs(3, theta), driven.theta).best
    np.testing.assert_allclose(best.mean[:, : block.stop], theta[:, : block.stop], atol=0.02)


def test_precise_data_give_a_precise_fit_although_the_search_is_tempered(driven):
    best = modes_from(driven.model, driven.jobs(3, error=1e-4), 0).best
    assert np.sqrt(best.covariance[0, 0, 0]) < 3e-4

"""The search for the global optimum, from a previous mode that is wrong."""

import numpy as np
import pytest
from support.apparatus import ramsey

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.map_fit import fit_map
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.multistart import find_modes
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture
from qfd_qiskit.controllers.learning.model.parameters import CONTRAST

STREAMS = RandomStreams(np.zeros(1, np.uint64), 0)


def modes_from(model, data, start):
    previous = Mixture.prior(model.layout, 1)
    previous.mean[:, 0] = start
    return find_modes(model, data, ExcessNoise.none(1), previous, STREAMS)[0]


def test_random_starts_escape_a_local_optimum(driven):
    theta = -3 * driven.theta
    data, start = driven.jobs(3, theta), 3 * driven.theta
    local = fit_map(driven.model, data, ExcessNoise.none(1), start[None], driven.model.layout.base_std)
    assert np.abs(local.mean - theta).max() > 0.5
    np.testing.assert_allclose(modes_from(driven.model, data, start).best.mean[:, :3], theta[:, :3], atol=0.01)


def test_a_good_fit_to_too_few_data_is_not_taken_for_the_only_one(driven):
    assert np.isfinite(modes_from(driven.model, driven.jobs(1)[:, :, [0, 5, 6]], driven.theta).log_evidence).sum() > 1


def test_a_scan_is_not_misled_by_a_previous_fit_that_gave_up_its_contrast(idle):
    start = idle.theta(0)
    start[0, CONTRAST] = -6
    best = modes_from(idle.model, idle.job(-2.4), start).best
    assert best.mean[0, idle.model.layout.delay] == pytest.approx(-2.4, abs=1e-3)


@pytest.mark.slow
def test_two_frequencies_of_a_pair_are_found_in_turn():
    law = ramsey({"Z0": np.zeros(1)}, "calibration-pairs", 24).law(0, 21)
    model, job = law.model, law.ask().after(law.sequence)
    theta = np.array([[2.0, -2.2, 0]]) @ np.eye(model.layout.size)[model.layout.delay]
    values = model.predict(theta, job.inputs / model.bounds, job.lengths)
    data = Measurements(
        *(each[:, None] for each in (job.inputs / model.bounds, job.lengths, values, 0 * values + 1e-4))
    )
    np.testing.assert_allclose(modes_from(model, data, 0).best.mean[:, :12], theta[:, :12], atol=0.01)


def test_noisy_data_that_claim_to_be_exact_are_not_fitted_with_optional_blocks(driven):
    data = driven.jobs(2, error=1e-4)[:, :, :5]
    data.values += 0.01 * np.sin(np.arange(10) ** 2).reshape(2, 5)
    best = modes_from(driven.model, data, driven.theta).best
    assert list(best.prior_std[0]) == list(driven.model.layout.base_std)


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

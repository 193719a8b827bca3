"""The search for the global optimum, from a previous mode that is wrong."""

import numpy as np
import pytest
from support.apparatus import in_hertz, ramsey

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.map_fit import fit_map
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.multistart import find_modes
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture
from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.model.parameters import CONTRAST

STREAMS = RandomStreams(np.zeros(1, np.uint64), 0)
# The probes of a first job of `calibration-pairs` on `fake_fez`: their length, their two inputs as fractions of u_max,
# and the counts off the target, of 1024, for these inputs and for their negatives.
PAIR_PROBES = [
    (14, 0.0110, 0.0045, 629, 878),
    (9, 0.0081, -0.0049, 967, 899),
    (4, 0.0070, 0.0404, 636, 381),
    (14, -0.0061, 0.0061, 784, 790),
    (9, -0.0112, -0.0097, 929, 944),
    (2, 0.1192, -0.0053, 461, 507),
    (4, -0.0213, 0.0213, 534, 407),
    (2, -0.0322, -0.0785, 259, 374),
    (1, -0.0850, 0.0850, 188, 118),
    (1, 0.1019, 0.1019, 203, 182),
]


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


@pytest.mark.slow
def test_three_frequencies_need_more_starts_than_one():
    """These data have a local optimum with the opposite ZZ, in which a search from a third of the starts ends."""
    model, probes = Model(load_experiment("calibration-pairs").problem_over(48, True)), np.array(PAIR_PROBES)
    lengths = np.append(48, probes[:, 0].repeat(2)).astype(int)
    inputs = np.vstack([[0, 0], np.hstack([probes[:, 1:3], -probes[:, 1:3]]).reshape(-1, 2)])[:, None].repeat(48, 1)
    values = np.append(704, probes[:, 3:]) / 1024
    data = Measurements(*(each[None, None] for each in (inputs, lengths, values, values * (1 - values) / 1024)))
    found = in_hertz(modes_from(model, data, 0).best.mean[0, model.layout.delay])
    np.testing.assert_allclose(found, [-11356, 2119, 27696], atol=1500)


@pytest.mark.parametrize(("phase", "preparation"), [(-1.5, [-0.1, 1.1]), (2.4, [0.9, -0.9])])
def test_a_last_scan_leaves_the_alias_that_a_wrong_initial_state_led_to(idle, phase, preparation):
    """The earlier fits do not allow for that state, and an alias suits them better than the true frequency."""
    model, theta = idle.model, idle.theta(phase)
    theta[:, model.layout.preparation] = preparation
    data = idle.job(phase, (40, 3, 3, 7, 7, 11, 11, 17, 17, 29, 29, 40, 40))
    data.values[:] = model.predict(theta, *data.sequences)
    assert modes_from(model, data, 0).best.mean[0, model.layout.delay] == pytest.approx(phase, abs=0.03)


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

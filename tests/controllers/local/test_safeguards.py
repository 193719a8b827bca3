"""The rules that size the probes and that tell effects from noise, each on the smallest case that needs it."""

import numpy as np
import pytest
from scipy import sparse

import qfd_qiskit as qfd
from qfd_qiskit.controllers.local import lengths
from qfd_qiskit.controllers.local.axes import Axes
from qfd_qiskit.controllers.local.curvature import Curvatures, Job
from qfd_qiskit.controllers.local.design import JobSize
from qfd_qiskit.controllers.local.drift import WALKS, WAVES
from qfd_qiskit.controllers.local.gradient import Gradients, fit_gradients
from qfd_qiskit.controllers.local.newton import Quadratic, newton_step
from qfd_qiskit.controllers.local.relevance import Relevance
from qfd_qiskit.controllers.local.responses import split
from qfd_qiskit.controllers.local.structure import Kind, Structure, term_indices
from qfd_qiskit.controllers.local.trust import USUAL_RADIUS, TrustRegion

SIZE = JobSize(32)
EFFECT = np.array([0.1])


def one_check(inputs):
    return Structure(sparse.csr_array(np.ones((1, inputs))))


def known(hessian, error=1e-6):
    """The curvatures of one check."""
    hessian = np.array(hessian, float)
    curvatures = Curvatures(one_check(len(hessian)))
    curvatures.measured[:] = curvatures.mean[:] = hessian[term_indices(len(hessian))]
    curvatures.uncertainty[:] = curvatures.variance[:] = error**2
    return curvatures


def slopes(values):
    """The gradient of one check, with standard errors of 1."""
    return Gradients(np.array(values, float), np.ones(len(values)), np.full(1, 1e-6), np.full(1, 1e-6))


def responses_to(probed, unprobed=0.01, error=1e-3):
    rates = np.append(np.broadcast_to(probed, 2 * SIZE.pairs), np.full(SIZE.unprobed, unprobed))[:, None]
    return split(rates, np.full(rates.shape, error), np.ones(1, bool), True, SIZE)


def settled_lengths(hessian, axes=None):
    length = np.ones(len(hessian))
    axes = sparse.csr_array(np.eye(len(hessian)) if axes is None else axes)
    for _ in range(40):
        length *= lengths.length_factors(known(hessian), axes, length, lengths.Effects(EFFECT, EFFECT))
    return length


def test_a_weak_input_gets_less_than_an_equal_share_of_the_effect():
    length = settled_lengths(np.diag([1, 1, 1, 0.01]))
    assert length[3] / length[0] == pytest.approx(100 ** (1 / 3), rel=0.05)


def test_a_strong_input_leaves_most_of_the_effect_to_the_weak_ones():
    assert settled_lengths(np.diag([1, 1e-4, 1e-4, 1e-4]))[0] ** 2 / 2 < 0.4 * EFFECT


def test_a_mixed_term_alone_bounds_the_probes():
    assert settled_lengths([[0, 1], [1, 0]]).max() < 1


def test_a_valley_is_probed_no_further_than_its_inputs_stay_quadratic():
    assert settled_lengths(np.diag([2, 1e-6]), np.array([[1, 1], [1, -1]]) / np.sqrt(2))[1] < 1


def test_a_low_failure_rate_gets_smaller_probes_which_still_stand_above_the_noise():
    def target(level):
        return lengths.best_effects(responses_to(0.02), slopes([0]), np.array([level])).target

    assert target(0.005) < target(0.05) / 4
    assert target(0) > 4 * np.sqrt(1e-6 / SIZE.pairs)


def test_long_probes_grow_slowly_beside_a_measured_input_and_shrink_if_their_effect_has_faded():
    limits = lengths.growth_limits(known(np.diag([9, 0, 0]), 1), np.full(3, 5.0), np.array([False, False, True]))
    assert limits[2] < limits[0] == 5 < limits[1] < 10


def test_probes_that_saturate_a_check_shrink_and_are_not_believed():
    responses = responses_to(np.tile([0.49, 0.51], SIZE.pairs))
    gradients = fit_gradients(one_check(1), responses, np.ones((1, SIZE.pairs)), np.ones(1), 0.0)
    assert gradients.mean**2 < gradients.variance
    effects = lengths.Effects(EFFECT, EFFECT)
    assert lengths.largest_lengths(one_check(1), responses, gradients, np.ones(1), effects) < 0.5


def test_a_check_that_never_failed_is_not_known_exactly():
    gradients = fit_gradients(one_check(1), responses_to(0, 0, 0), np.ones((1, SIZE.pairs)), np.ones(1), 1e-4)
    assert gradients.noise == 1e-4


def test_running_probes_never_vanish_and_stay_large_until_the_effect_is_known():
    settled, unsettled = lengths.running_probes(np.zeros(2), np.ones(2), np.array([False, True]), 100)
    assert 0.02 < settled < 0.1 < unsettled


def probabilities(hessian, *jobs, step=0, seen=0, mixed=False):
    """That each input has an effect, from curvatures and each job's slopes in standard errors."""
    curvatures = known(hessian, 1)
    relevance = Relevance(curvatures.structure)
    relevance.seen[:] = seen
    for job in jobs:
        relevance.weigh_inputs(slopes(job), curvatures, np.full(len(job), mixed), step)
    return relevance.probability


def test_a_chance_slope_counts_for_less_after_many_jobs():
    assert probabilities([[0]], [4.5], step=50) < 0.2 < 0.5 < probabilities([[0]], [4.5])


def test_a_combination_of_inputs_that_have_an_effect_needs_less_evidence():
    assert probabilities([[0]], [4.5], step=50, mixed=True) > 0.5


def test_an_effect_that_was_once_certain_is_not_forgotten_at_the_optimum():
    assert probabilities([[0]], [0], seen=1) > 0.99


def test_a_weak_slope_shows_over_many_jobs():
    assert probabilities([[0]], *[[2]] * 15) > 0.9


def test_weak_effects_of_many_inputs_show_together():
    assert probabilities(1.2 * np.eye(20), np.zeros(20)).min() > 0.9


def test_a_mixed_term_alone_shows_an_effect():
    assert probabilities([[0, 8], [8, 0]], [0, 0]).min() > 0.9


def denoised(hessian, values, error=1e-3):
    curvatures = known(hessian, error)
    return Relevance(curvatures.structure).denoise(slopes(values), curvatures, np.ones(len(values)))[0]


def test_a_slope_without_curvature_counts_if_it_is_significant_alone_or_with_others():
    hessian = np.diag(np.eye(16)[0])
    assert abs(denoised(hessian, 2 * np.eye(16)[1])[1]) < 0.1
    assert denoised(hessian, 6 * np.eye(16)[1])[1] > 5
    assert denoised(hessian, np.full(16, 2.6))[1] > 1.5


def test_an_unknown_curvature_is_not_taken_for_none():
    assert denoised(0.1 * np.eye(2), [1, 1], error=1).min() > 0.9


def test_a_step_is_short_where_the_curvature_is_small_uncertain_or_wrong():
    def step(hessian, gradient, row_variance=1e-9, displacement=0.0):
        ones = np.ones(2)
        model = Quadratic(np.array(gradient), 1e-2 * ones, sparse.csr_array(hessian), row_variance * ones, ones)
        return newton_step(model, ones, displacement * ones, 0 * ones, np.array([[1.0, 1], [1, -1]])).shift

    valley = np.array([[1, -0.999], [-0.999, 1]])
    assert np.abs(step(valley, [0.01, 0.01])).max() < 0.1
    assert np.abs(step(0.01 * np.eye(2), [0.01, 0.01], row_variance=1)).max() < 0.1
    assert np.abs(step(0.01 * np.eye(2), [5.0, 5.0])).max() < 1.2
    assert step(valley, [0.0, 0.0], displacement=1).max() < -0.05
    assert step(valley, [-0.5, -0.5], displacement=1000).min() > 0


def test_a_trust_region_shrinks_after_a_move_past_the_minimum_and_then_recovers():
    trust = TrustRegion(one_check(1))
    one = np.ones(1)
    for gradient in (-10, 10):
        trust.update(gradient * one, one, 0.1 * one, one)
    assert trust.radius == USUAL_RADIUS / 2
    for _ in range(5):
        trust.update(0 * one, one, 0 * one, one)
    assert trust.radius == USUAL_RADIUS


def test_a_small_mixed_term_causes_no_rotation():
    def aligned(mixed):
        return Axes(one_check(2)).align(*known([[1, mixed], [mixed, 1]]).total(np.ones(1)))

    assert aligned(0.05) is None
    assert aligned(0.5) is not None


def probes_after(jobs, plant, error=0.0, **options):
    """The law of one input, and its probe after each job."""
    law = qfd.LocalFeedback(np.ones((1, 1)), **options)
    probes = []
    for _ in range(jobs):
        law.tell(plant(law.ask()), error)
        probes.append(law.probe[0])
    return law, np.array(probes)


def test_an_input_without_effect_is_probed_further_but_not_without_bound():
    _, probes = probes_after(8, lambda rows: 0 * rows + 0.05, 0.002)
    assert probes[-1] == pytest.approx(10 * 0.2)


def test_without_noise_the_probes_never_vanish():
    _, probes = probes_after(12, np.square, probabilities=False)
    assert probes[-1] > 1e-4


def test_later_probes_adapt_at_half_the_rate():
    curvatures = iter([10] * 6 + [2.5])
    _, probes = probes_after(7, lambda rows: next(curvatures) * rows**2, 0.005, probabilities=False)
    assert 1.2 < probes[6] / probes[5] < 1.5


def test_the_probes_keep_up_with_long_moves():
    law, probes = probes_after(6, lambda rows: (rows - 100) ** 2, probabilities=False)
    assert probes[-1] > 0.02
    assert law.values > 2


def test_a_velocity_in_a_flat_direction_dies_out():
    mask = np.array([[1, 1, 0], [0, 1, 1]])
    law = qfd.LocalFeedback(mask)
    filters = law._optimiser.filters
    for job in range(12):
        if job == 2:
            filters.shift(np.zeros(3), 0.1 * np.array([1, -1, 1]))
            filters.covariance[:] = 0
            filters.scores[:] = -1000
            filters.scores[len(WALKS)] = 0  # the steadiest ramp
        law.tell(0.02 + 0.2 * (law.ask() @ mask.T) ** 2, 0.002)
    assert np.abs(filters.velocity).max() < 0.02


def test_a_collapsed_trust_region_ends_an_oscillation_that_no_step_could_check():
    law, _ = probes_after(3, lambda rows: 0.02 + 0.2 * rows**2, 0.002)
    law._optimiser.trust.radius[:] = 0.01
    law._optimiser.filters.state[-len(WAVES) :, 2] = 1
    law.tell(0.02 + 0.2 * law.ask() ** 2, 0.002)
    assert np.abs(law._optimiser.filters.state[:, 2]).max() < 0.1


def test_an_input_moves_little_until_its_effect_is_certain():
    def first_move(slope):
        return -probes_after(1, lambda rows: 0.2 + slope * rows, 0.002)[0].values

    assert first_move(0.003) < 0.03
    assert 0.1 < first_move(0.009) < 0.48


def learned(values, jobs, moved=0.0, noise=1e-8):
    """The curvatures of one check of four inputs, from the same ``values(offsets)`` in each job."""
    curvatures = Curvatures(one_check(4))
    ones = np.ones(4)
    generator = np.random.default_rng(0)
    for step in range(jobs):
        offsets = generator.standard_normal((4, SIZE.pairs))
        rates = np.append(values(offsets).repeat(2), np.zeros(SIZE.unprobed))[:, None]
        job = Job(split(rates, 0 * rates, np.zeros(1, bool), False, SIZE), offsets, np.array([noise]))
        if step == 0:
            curvatures.start(job, ones)
        else:
            curvatures.update(job, ones, moved * ones, step)
    return curvatures


def separate_squares(offsets):
    return np.sum(offsets**2, axis=0) / 2


def test_a_curvature_is_never_known_exactly_and_less_so_after_a_move():
    assert learned(separate_squares, 1).variance[:4].min() > 1e-5
    resting = learned(separate_squares, 30).variance[:4].mean()
    assert resting > 1.2e-4
    assert learned(separate_squares, 30, moved=3).variance[:4].mean() > 2 * resting


def test_the_prior_learns_that_inputs_do_not_interact():
    curvatures = learned(separate_squares, 10, noise=0.1)
    assert curvatures.shares[Kind.SAME_CHECKS] < 0.4
    assert curvatures.variance[4:].mean() < curvatures.uncertainty[4:].mean() * 0.7

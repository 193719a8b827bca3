"""Optimal control and reachability, against the closed form of a Rabi flip."""

import numpy as np
import pytest

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.planning import reachability
from qfd_qiskit.controllers.learning.planning.optimizer import optimise_globally, optimise_locally
from qfd_qiskit.controllers.learning.planning.replanning import nominal_plans, replan


def flip(horizon, u_max=2.0):
    """|1⟩ to |0⟩ with X/2 alone and τ = 0.5, so that V = cos²(Σu/4)."""
    return load_experiment("qubit", {"controls.y": None, "u_max": u_max}).problem_over(horizon)


def plan(problem):
    model = Model(problem)
    inputs, cost = optimise_globally(model, np.zeros(model.layout.size))
    return inputs * model.bounds, cost


@pytest.mark.parametrize(("horizon", "most"), [(3, 2), (4, 0.85 * 2), (8, 0.85 * 2)])
def test_a_plan_is_optimal_and_leaves_headroom_if_it_can(horizon, most):
    inputs, cost = plan(flip(horizon))
    assert cost == pytest.approx(np.cos(min(horizon, np.pi) / 2) ** 2, abs=1e-9)
    assert np.cos(inputs.sum() / 4) ** 2 == pytest.approx(cost, abs=1e-9)
    assert np.abs(inputs).max() <= most + 1e-12


def test_a_correction_uses_the_holds_that_still_have_headroom():
    model, start = Model(flip(4)), np.reshape([0.85, 0.85, 0.85, 0.3], (1, 4, 1))
    inputs = optimise_locally(model, np.zeros((1, model.layout.size)), start, np.array([4]), 30)[0]
    np.testing.assert_allclose(inputs.ravel(), [0.85, 0.85, 0.85, np.pi - 3 * 0.85], atol=1e-5)


def test_of_equally_good_plans_the_one_with_least_energy_is_taken_whatever_the_bound():
    assert np.square(plan(flip(4, 1000))[0]).sum() < 2 * 4 * (np.pi / 2) ** 2


def test_the_shortest_horizon_is_found_and_a_chosen_one_has_room_for_a_drift():
    horizon, cost = reachability.shortest_horizon(lambda each: reachability.least_excess_cost(flip(each)), 64)
    assert (horizon, cost) == (4, pytest.approx(0, abs=1e-9))
    experiment = load_experiment("qubit")
    chosen = reachability.choose_horizon(experiment.problem_over, 64)
    assert chosen <= 6
    assert reachability.least_excess_cost(experiment.problem_over(chosen), experiment.plant.drift.constant) < 1e-6


@pytest.mark.parametrize(("variance", "restarted"), [(0, True), (100, False)])
def test_a_plan_at_a_stationary_point_is_restarted_unless_uncertainty_costs_far_more(variance, restarted):
    model = Model(flip(5))
    size, plans = model.layout.size, 0 * nominal_plans(model, 1)
    prediction = Posterior(np.zeros((1, size)), variance * np.eye(size)[None], np.ones((1, size)))
    plans = replan(model, plans, prediction, RandomStreams(np.zeros(1, np.uint64), 0))
    assert (np.cos(plans[0, -1].sum() * 2 / 4) ** 2 < 1e-6) == restarted

"""LocalFeedback in closed loop. The bounds are several times the usual results, so that any seed passes."""

import numpy as np
import pytest
from support.local_checks import FLOOR, detection_rates, ring_mask, sampled, steer

import qfd_qiskit as qfd
from qfd_qiskit.controllers.local.peers import MaskedPolicyGradient, MaskedSPSA

INPUTS = 24
RING = ring_mask(INPUTS)


def errors_of(seed, size=0.2):
    return size * np.random.default_rng([seed, 1]).choice([-1, 1], INPUTS)


def excess(angles):
    return detection_rates(RING, angles).mean() - FLOOR


@pytest.mark.parametrize(
    ("options", "jobs"),
    [
        ({}, 3),
        ({"probabilities": False}, 3),
        ({"mask": ring_mask(INPUTS, 9)}, 3),
        ({"probe": 0.02}, 7),
        ({"probe": 2.0}, 7),
    ],
    ids=["default", "as real values", "needless entries", "small probe", "large probe"],
)
def test_a_few_jobs_remove_95_percent_of_the_excess(random_seed, options, jobs):
    optimum = errors_of(random_seed)
    law = qfd.LocalFeedback(**({"mask": RING, "seed": random_seed} | options))
    steer(law, lambda rows, job: detection_rates(RING, rows - optimum), jobs, random_seed)
    assert excess(law.values - optimum) < 0.05 * excess(optimum)


@pytest.mark.parametrize("stated", [None, 0.3, 3.0])
def test_missing_or_wrong_errors_do_little_harm(random_seed, stated):
    generator = np.random.default_rng(random_seed)
    optimum = errors_of(random_seed)
    law = qfd.LocalFeedback(RING, seed=random_seed)
    for _ in range(6):
        rates, errors = sampled(detection_rates(RING, law.ask() - optimum), generator)
        law.tell(rates, stated and stated * errors)
    assert excess(law.values - optimum) < 0.05 * excess(optimum)


def test_strengths_may_differ_tenfold_and_sigma_has_the_size_of_the_errors(random_seed):
    strengths = np.resize([0.3, 1.0, 3.0, 1.0], INPUTS)
    optimum = errors_of(random_seed) / strengths
    law = qfd.LocalFeedback(RING, seed=random_seed)
    steer(law, lambda rows, job: detection_rates(RING, strengths * (rows - optimum)), 10, random_seed)
    assert excess(strengths * (law.values - optimum)) < 0.02 * excess(strengths * optimum)
    assert 0.25 < np.sqrt(np.mean(((law.values - optimum) / law.sigma) ** 2)) < 2.5


@pytest.mark.slow
@pytest.mark.parametrize("same_checks", [True, False])
def test_redundant_directions_and_inputs_without_effect_stay_put(random_seed, same_checks):
    optimum = errors_of(random_seed)
    mask = np.hstack([RING, RING if same_checks else ring_mask(INPUTS, 4), RING])
    law = qfd.LocalFeedback(mask, seed=random_seed)

    def plant(rows, job):
        return detection_rates(RING, rows[:, :INPUTS] - rows[:, INPUTS : 2 * INPUTS] - optimum)

    values, _ = steer(law, plant, 40, random_seed)
    first, second, unused = np.split(values, 3, axis=1)
    assert excess(first[3] - second[3] - optimum) < 0.05 * excess(optimum)
    assert np.median(np.abs(first[-1] + second[-1])) < 0.1
    assert np.median(np.abs(unused[-1])) < 0.001
    assert np.sum(np.abs(unused[-1]) > 0.2) <= 3  # noise passes for an effect in about one of 300 inputs


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ramp", "sinusoid", "random walk", "step"])
def test_most_of_the_harm_of_drift_is_removed_with_the_probes_counted(random_seed, kind):
    generator = np.random.default_rng([random_seed, 2])
    jobs = np.arange(60)[:, None]
    size = errors_of(random_seed)
    drift = {
        "ramp": size * jobs / 40,
        "sinusoid": 1.5 * size * np.sin(2 * np.pi * jobs / 25),
        "random walk": np.cumsum(generator.normal(0, 0.03, (60, INPUTS)), axis=0),
        "step": size * (jobs >= 25),
    }[kind]
    law = qfd.LocalFeedback(RING, seed=random_seed, objective="running")
    _, played = steer(law, lambda rows, job: detection_rates(RING, rows - drift[job]), 60, random_seed)
    assert played[15:].mean() - FLOOR < 0.2 * excess(drift[15:])


@pytest.mark.slow
def test_with_nothing_to_correct_the_running_probes_cost_under_3_percent(random_seed):
    law = qfd.LocalFeedback(RING, seed=random_seed, objective="running")
    _, played = steer(law, lambda rows, job: detection_rates(RING, rows), 40, random_seed)
    assert played[20:].mean() < 1.03 * FLOOR


@pytest.mark.parametrize(
    ("plant", "start"),
    [
        (lambda rows: np.sin(rows / 2) ** 2 * 0.9, np.pi),
        (lambda rows: 0.45 + 0.45 * np.sin(rows[:, :1]) * np.sin(rows[:, 1:]), 0.0),
        (lambda rows: 0.5 - 0.5 * np.exp(-np.sum(rows**2, axis=1, keepdims=True)), 1.3),
    ],
    ids=["maximum", "saddle", "plateau"],
)
def test_it_descends_where_the_gradient_vanishes(random_seed, plant, start):
    checks = plant(np.zeros((1, 2))).shape[1]
    law = qfd.LocalFeedback(np.ones((checks, 2)), initial=start, seed=random_seed)
    values, _ = steer(law, lambda rows, job: plant(rows), 20, random_seed)
    assert plant(values[-3:]).mean() < 0.02


def test_it_finds_the_weighted_minimum_of_checks_that_disagree(random_seed):
    generator = np.random.default_rng(random_seed)
    weights = np.array([1.0, 3.0, -0.5])
    centres = np.array([[20.0, 0.0], [24.0, 4.0], [10.0, 2.0]])
    law = qfd.LocalFeedback(np.ones((3, 2)), weights=weights, seed=random_seed)
    for _ in range(25):
        costs = np.sum((law.ask()[:, None] - centres) ** 2, axis=2) - 50
        law.tell(costs + generator.normal(0, 0.1, costs.shape), 0.1)
    assert np.allclose(law.values, weights @ centres / weights.sum(), atol=0.15)


def test_it_minimises_the_rates_and_not_their_transform():
    def plant(rows):
        return np.column_stack([0.02 + 0.1 * (rows - 0.5) ** 2, 0.25 + 0.1 * (rows + 0.5) ** 2])

    law = qfd.LocalFeedback(np.ones((2, 1)), initial=0.3, max_probe=0.2)
    for _ in range(10):
        law.tell(plant(law.ask()))
    assert abs(law.values[0]) < 0.02  # the transforms' sum is least at −0.17


def test_a_weak_periodic_input_is_not_probed_beyond_its_period(random_seed):
    optimum = errors_of(random_seed, 0.3)
    law = qfd.LocalFeedback(RING, seed=random_seed)
    steer(law, lambda rows, job: 0.02 + 0.05 * np.sin(rows - optimum) ** 2 @ RING.T, 12, random_seed)
    assert np.median(law.probe) < 0.8
    assert np.median(np.abs(law.values - optimum)) < 0.05


@pytest.mark.slow
def test_a_composite_gate_gets_below_1e_3_despite_an_amplitude_error(random_seed):
    def infidelity(rows, job=0):
        half = 1.05 * np.pi / 2
        gates = np.eye(2)
        for phases in rows.T:
            flips = np.exp(1j * phases[:, None, None] * [[0, -1], [1, 0]]) * [[0, 1], [1, 0]]
            gates = (np.cos(half) * np.eye(2) - 1j * np.sin(half) * flips) @ gates
        return np.clip((4 - np.abs(gates[:, :1, 1] + gates[:, 1:, 0]) ** 2) / 6, 0, 1)

    law = qfd.LocalFeedback(np.ones((1, 5)), seed=random_seed)
    values, _ = steer(law, infidelity, 50, random_seed)
    assert np.median(infidelity(values[-10:])) < 1e-3


@pytest.mark.parametrize("peer", [MaskedSPSA, MaskedPolicyGradient])
def test_the_peers_descend_and_gain_from_the_mask(random_seed, peer):
    optimum = errors_of(random_seed)
    left = []
    for mask in (RING, np.ones_like(RING)):
        law = peer(mask, probe=0.1, seed=random_seed, rate=0.2, momentum=0.2, sets=8)
        values, _ = steer(law, lambda rows, job: detection_rates(RING, rows - optimum), 40, random_seed)
        left.append(excess(values[20:] - optimum))
    assert left[0] < 0.1 * excess(optimum)
    assert left[0] < left[1]

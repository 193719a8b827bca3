"""The score interval for outcomes with several values."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import binomtest
from support.statistics import assert_rate

from qfd_qiskit.loop.estimation import Z95
from qfd_qiskit.loop.score_interval import score_arms


def arms(counts, table):
    counts = np.array([counts], dtype=float)
    return np.ravel(score_arms(counts, counts[:, 0].sum(axis=-1), np.array([table], dtype=float)))


@pytest.mark.parametrize(("count", "shots"), [(0, 1), (0, 1024), (1, 1024), (3, 16), (300, 1024), (5, 10**9)])
def test_two_values_give_wilsons_interval(count, shots):
    expected = np.abs(np.array(binomtest(count, shots).proportion_ci(method="wilson")) - count / shots)
    assert arms([[shots - count, count]], [[0, 1]]) == pytest.approx(expected, rel=0.03, abs=1e-15)


@pytest.mark.parametrize(
    ("counts", "table"),
    [
        ([[900, 100, 0]], [[0, 0.01, 1]]),
        ([[60, 30, 8, 2]], [[0, 0.2, 0.5, 1]]),
        ([[150, 49, 1], [20, 180, 0]], [[0, 0.1, 0.6], [-0.2, 0, 0.5]]),
    ],
)
def test_the_upper_limit_is_the_highest_mean_that_pearsons_test_accepts(counts, table):
    counts, table = np.array(counts), np.array(table)
    shots = counts[0].sum()

    def distribution(logits):
        return softmax(logits.reshape(counts.shape), axis=1).clip(1e-30)

    def slack(logits):
        return Z95**2 - ((counts - shots * distribution(logits)) ** 2 / (shots * distribution(logits))).sum()

    def shift(logits):
        return ((shots * distribution(logits) - counts) * table).sum()

    best = minimize(lambda x: -shift(x), np.log(counts + 1).ravel(), constraints={"type": "ineq", "fun": slack})
    assert 0.999 < arms(counts, table)[1] * shots / shift(best.x) < 1.03


@pytest.mark.parametrize("expected_rare_shots", [0.1, 1, 3, 4, 10, 100])
def test_a_rare_outcome_with_an_extreme_value_is_covered(expected_rare_shots, random_seed):
    shots, table = 1024, np.array([[[0, 0.01, 1]]])
    probabilities = np.array([0.5, 0.5, 0]) + expected_rare_shots / shots * np.array([-0.5, -0.5, 1])
    counts = np.random.default_rng(random_seed).multinomial(shots, probabilities, (2000, 1))
    below, above = score_arms(counts, np.full(len(counts), shots), table)
    errors = (probabilities - counts[:, 0] / shots) @ table[0, 0]
    assert_rate((-below <= errors) & (errors <= above), at_least=0.91)  # the counts are discrete, as for Wilson's

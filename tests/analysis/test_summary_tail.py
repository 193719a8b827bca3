"""The standard errors of the tail's mean V, for one lane and across lanes."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, poisson
from support.statistics import assert_rate

from qfd_qiskit import run
from qfd_qiskit.records.summary.tail import mean_of_lanes, tail_figures


@pytest.mark.parametrize("count", [2, 5, 20])
def test_the_standard_error_of_a_few_lanes_covers_their_mean(random_seed, count):
    """V is skewed, which lowers the coverage of Student's t from 68% to about 66%."""
    hits = []
    for values in np.random.default_rng(random_seed).chisquare(4, (1000, count)):
        mean = mean_of_lanes([{"V_tail": value, "V_hat_tail": value, "V_hat_tail_error": 1} for value in values])
        hits.append(abs(mean["V_tail"] - 4) < mean["V_tail_error"])
    assert_rate(hits, at_least=0.64, at_most=0.69)


def test_one_runs_true_tail_and_a_few_counts_get_no_standard_error(random_seed):
    result = run("qubit", "numpy", steps=6, seed=random_seed, overrides={"hamiltonian": "0*Z", "initial": "0"})
    assert result.summary["V_tail_error"] is result.summary["V_hat_tail_error"] is None
    assert "too few counts for a standard error" in " ".join(result.details().split())


def test_lanes_with_few_counts_in_all_get_no_standard_error():
    lanes = [{"V_tail": 1e-4 * lane, "V_hat_tail": 1e-3 * (lane == 1), "V_hat_tail_error": None} for lane in (1, 2, 3)]
    assert mean_of_lanes(lanes)["V_hat_tail_error"] is None


@pytest.mark.parametrize("mean", [4, 6, 9, 40])
def test_a_tail_with_barely_enough_counts_has_the_nominal_coverage(mean):
    shots, steps, reported, covered = 1000, 100, 0.0, 0.0
    limits = np.array([binomtest(count, shots).proportion_ci(method="wilson") for count in (0, 1)])
    for total in range(min(3 * mean + 10, steps)):
        counts = (np.arange(steps) < total).astype(int)
        tail = pd.DataFrame(limits[counts], columns=["V_low", "V_high"]).assign(V_hat=counts / shots, shots=shots)
        figures = tail_figures(tail, "V_hat")
        if error := figures["V_hat_tail_error"]:
            reported += poisson.pmf(total, mean)
            covered += poisson.pmf(total, mean) * (abs(figures["V_hat_tail"] - mean / shots / steps) < error)
    assert 0.58 <= covered / reported <= 0.8

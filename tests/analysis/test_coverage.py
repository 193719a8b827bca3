"""Reported uncertainties against the truth, in whole runs, as in the coverage benchmark.

Coverage is judged by the mean of |error|/σ, which is √(2/π) for a correct σ and more sensitive than a count.
"""

import numpy as np
import pytest
from support.statistics import assert_mean, assert_rate

from qfd_qiskit import run

pytestmark = pytest.mark.slow

TRANSVERSE = "0.35*X + 0.2*Y"
MEAN_ABSOLUTE_SCORE = np.sqrt(2 / np.pi)


def scores_of(estimates, lanes):
    """error/σ (lanes, estimates per lane), with NaN where σ is not reported."""
    values, sigmas, truths = np.array(estimates, dtype=float).T
    return ((values - truths) / sigmas).reshape(lanes, -1)


def assert_calibrated(scores, tolerance, reported=0.95):
    """The estimates of one lane are correlated, so each lane is one sample."""
    complete = np.isfinite(scores).all(axis=1)
    assert_rate(complete, at_least=reported)
    assert_mean(np.abs(scores[complete]).clip(max=3).mean(axis=1), MEAN_ABSOLUTE_SCORE, tolerance)


@pytest.mark.parametrize(
    ("example", "changes", "lanes", "tolerance"),
    [
        ("qubit", {"steps": 10}, 60, 0.2),  # uncertainties are conservative while the precession is undetermined
        ("qubit", {"steps": 30, "hamiltonian": TRANSVERSE}, 60, 0.2),
        ("qubit", {"steps": 60, "hamiltonian": f"{TRANSVERSE} + 3*Z"}, 60, 0.05),
        ("qubit", {"steps": 60, "readout": 0.15, "amplitude_error": 0.2}, 60, 0.1),
        ("qubit", {"steps": 40, "shots": "exact", "bounded_error": 0.01}, 60, 0.1),
        ("qubit", {"steps": 80, "target": [3, 1], "hamiltonian": f"{TRANSVERSE} + Z"}, 40, 0.1),  # axial controls
        ("qubit", {"steps": 40, "controls.y": "0.3*Y + 0.8*Z"}, 60, 0.2),
        ("bell", {"steps": 30}, 16, 0.1),
    ],
    ids=str,
)
def test_the_standard_error_of_the_bias_matches_its_error(benchmark, random_seed, example, changes, lanes, tolerance):
    estimates = benchmark.bias_estimates(benchmark.simulate(example, changes, lanes, random_seed))
    assert_calibrated(scores_of(estimates, lanes), tolerance)


@pytest.mark.parametrize(
    "changes",
    [
        {"hamiltonian": f"{TRANSVERSE} + 4.2*Z", "shots": 16_000},
        {"hamiltonian": f"{TRANSVERSE} + 1.5*Z", "probe_pairs": 1},
    ],
    ids=str,
)
def test_nonlinear_terms_do_not_shift_the_bias(benchmark, random_seed, changes):
    estimates = benchmark.bias_estimates(benchmark.simulate("qubit", {"steps": 80} | changes, 40, random_seed))
    scores = scores_of(estimates, 40)
    assert_calibrated(scores, tolerance=0.25, reported=0.9)
    for column in scores.T:
        assert_mean(column[np.isfinite(column)], 0, tolerance=0.2)


def test_relaxation_does_not_shift_a_fitted_detuning(random_seed):
    """The law's own bias falls short of the detuning Δ by Δ·θ²/3, where θ is the rotation that opposes relaxation."""
    changes = {"hold_time": "4us", "detuning_spread": None, "detuning": "-50 kHz", "shots": 100_000}
    result = run("detuning", lanes=12, seed=random_seed, overrides=changes)
    last, tau = result.trace.groupby("lane").last(), result.experiment.loop.tau
    own = 50e3 - last["bias_z"] * tau / (2 * np.pi * result.summary["hold_seconds"])
    fitted = np.array([50e3 - lane["bias"]["z"]["hz"] for lane in result.summary["lanes"]])  # or else the law's own
    shortfall = 50e3 * np.square(tau * last["bias_y"]).mean() / 3
    assert_mean(own, shortfall, tolerance=0.5 * shortfall)
    assert_rate(np.abs(fitted) < own / 2, at_least=0.8)


@pytest.mark.parametrize(
    "changes",
    [{"readout": 0.1}, {"readout": 0.1, "mitigate_readout": True}, {"bounded_error": 0.02}, {"shots": 8, "t1": 5}],
    ids=str,
)
def test_the_uncertainties_of_the_measured_v_match_its_errors(benchmark, random_seed, changes):
    result = benchmark.simulate("qubit", {"law": "sign", "steps": 40} | changes, 200, random_seed)
    assert_calibrated(scores_of(benchmark.tail_estimates(result), 200), tolerance=0.05)
    assert_rate(benchmark.interval_hits(result), at_least=0.94)


def test_a_studys_intervals_cover_the_truth_or_are_left_empty(benchmark, random_seed):
    hits = benchmark.study_hits(benchmark.study_pool(1000, random_seed), 12, 60, random_seed)
    for name in ("median", "success", "exponent"):
        assert not np.isnan(hits[name]).any()
        assert_rate(hits[name], at_least=0.93)
    assert np.isnan(hits["q10"]).all()

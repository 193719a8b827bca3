"""The reported standard errors: how often they cover the truth, and when none is given.

The terms of one loop are correlated, so each loop contributes one term to a rate.
"""

import numpy as np
import pytest
from support.apparatus import PAPER, qubit, random_drift
from support.statistics import assert_rate

from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.estimation.state import Estimate
from qfd_qiskit.controllers.learning.estimation.uncertainty import trace_columns
from qfd_qiskit.controllers.learning.model.parameters import CONTRAST, DECAY


def one_term_each(scores):
    return scores[np.arange(len(scores)), np.arange(len(scores)) % scores.shape[1]]


@pytest.mark.slow
def test_standard_errors_cover_the_truth_two_times_in_three(random_seed):
    record = qubit(300, random_drift(300, random_seed)).run(12, random_seed)
    for job in (1, 4, 11):
        scores = one_term_each(record.scores[job])
        assert_rate(np.isfinite(scores), at_least=0.9)
        assert_rate(scores[np.isfinite(scores)] < 1, 0.66, 0.78)
        assert_rate(scores > 4, at_most=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("t1", "target"), [(5, "0"), (5, "+"), (20, "0")])
def test_standard_errors_allow_for_relaxation_that_looks_like_readout_error(t1, target, random_seed):
    """Relaxation shifts X0 most, and to the same side in every loop."""
    scores = qubit(120, changes={"target": target}, t1=t1).run(12, random_seed).scores[-1]
    assert_rate(scores[:, 0] > 2, at_most=0.12)
    assert_rate((scores > 4).any(axis=1), at_most=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant",
    [
        {"changes": {"horizon": 1, "u_max": 8}},
        {"start": np.array([1, 0])},
        {"t1": 100, "shots": 100_000},
        {"readout": (0.45, 0.45)},
    ],
    ids=["one hold", "wrong initial state", "weak relaxation", "poor readout"],
)
def test_a_term_is_seldom_confidently_wrong_where_the_model_is_blind_or_wrong(plant, random_seed):
    assert_rate((qubit(30, **plant).run(12, random_seed).scores[-1] > 4).any(axis=1), at_most=0.05)


@pytest.mark.slow
def test_terms_that_a_symmetry_hides_are_not_identified(random_seed):
    """With only X to drive and |0⟩ to measure, rotating the drift by π about X changes no estimate."""
    record = qubit(20, {"X0": 0.2, "Z0": 0.3}, {"controls.y": None, "horizon": 6}).run(12, random_seed)
    assert_rate(record.scores[-1, :, 0] < 3, at_least=0.97)
    assert np.isnan(record.sigmas[-1, :, 1]).all()


def reported(model, theta, name, common=0.0, rejected=False):
    """The standard error of a drift term, given a posterior that has none."""
    posterior = Posterior(theta, np.zeros((1, theta.size, theta.size)), model.layout.full_std[None])
    estimate = Estimate(posterior, posterior, ExcessNoise(np.zeros(1), np.array([common])), 0 * theta)
    return trace_columns(model, estimate, np.array([rejected]))[f"sigma_drift_{name}"].item()


@pytest.mark.parametrize(
    ("block", "value", "sigma"),
    [
        ("final_state", 0.1, 0.1 / 5),
        ("preparation", 0.5, 0),
        ("preparation", 0.7, np.nan),
        (DECAY, np.log1p(0.1), 1.25 * 0.1 / 5),
        (CONTRAST, np.arcsinh(-1), 0),  # a loss of 0.1 is put down to readout
        (CONTRAST, np.arcsinh(-2), 1.25 * 0.2 / 5),
    ],
)
def test_what_the_model_could_not_explain_widens_the_standard_error(driven, block, value, sigma):
    driven.theta[0, getattr(driven.model.layout, block).start if isinstance(block, str) else block] = value
    for name in PAPER:
        assert reported(driven.model, driven.theta, name) == pytest.approx(sigma, abs=1e-6, nan_ok=True)


def test_residuals_that_pairs_share_widen_it_and_an_outlier_suspends_it(driven):
    assert reported(driven.model, driven.theta, "X0", common=0.01**2) == pytest.approx(0.02 / 5)
    assert np.isnan(reported(driven.model, driven.theta, "X0", rejected=True))


@pytest.mark.parametrize(("phase", "contrast", "identified"), [(2.4, 0.4, True), (2.6, 0.4, False), (2.4, 0.3, False)])
def test_a_frequency_at_the_end_of_its_range_or_in_a_faint_signal_is_not_identified(idle, phase, contrast, identified):
    theta = idle.theta(phase)
    theta[0, CONTRAST] = np.arcsinh(10 * np.log(contrast))
    assert np.isfinite(reported(idle.model, theta, "Z0")) == identified

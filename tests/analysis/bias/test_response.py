"""The response against data in which it is known."""

import numpy as np
import pytest
from support.statistics import assert_mean

from qfd_qiskit.analysis.bias.reasons import NotReportedError
from qfd_qiskit.analysis.bias.response import estimate_response

STEPS, RISE = 60, 0.05


def estimate(response, sigma, noise=0.0, offsets=0.0):
    """V's floor rises with every hold, and a probe is one more hold."""
    floor = 0.002 * np.arange(STEPS + 1)
    values = np.column_stack([floor[:-1], *[floor[1:] + response * RISE] * 2]) + noise
    values[:, 1:] += (offsets := np.broadcast_to(offsets, STEPS))[:, None]
    return estimate_response(values, np.full(values.shape, sigma**2), np.full((STEPS, 1), RISE), offsets)


def test_a_rising_floor_is_not_mistaken_for_response():
    assert estimate(0.7, 1e-3) == pytest.approx(0.7)


def test_a_decaying_response_is_followed():
    response = np.exp(-np.arange(STEPS) / 40)
    assert estimate(response, 1e-3) == pytest.approx(response, rel=0.06)


def test_a_step_whose_probes_are_off_centre_hardly_counts():
    assert estimate(1.0, 1e-3, offsets=0.03 * (np.arange(STEPS) == 0)) == pytest.approx(1, abs=0.01)


def test_noisy_steps_are_averaged_to_five_percent(random_seed):
    draws = np.random.default_rng(random_seed).normal(0, 0.006, (400, STEPS, 3))
    errors = np.array([estimate(1.0, 0.006, noise)[STEPS // 2] - 1 for noise in draws])
    assert_mean(errors, 0)
    assert_mean(np.abs(errors), 0.05 * np.sqrt(2 / np.pi), tolerance=0.005)


@pytest.mark.parametrize(("response", "sigma"), [(0.08, 1e-5), (0.15, 0.02)], ids=["weak", "uncertain"])
def test_a_weak_response_is_rejected(response, sigma):
    with pytest.raises(NotReportedError, match="hardly move V"):
        estimate(response, sigma)

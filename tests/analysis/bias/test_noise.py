"""The variances of V against series of known noise."""

import numpy as np
import pytest
from support.statistics import assert_mean

from qfd_qiskit.analysis.bias.history import History
from qfd_qiskit.analysis.bias.noise import estimate_variances
from qfd_qiskit.analysis.bias.reasons import NotReportedError


def history_of(values, variances):
    steps = len(values)
    columns = (np.broadcast_to(each, (3, steps)).T for each in (values, variances))
    return History(np.zeros((steps, 2, 1)), *columns, np.zeros((steps, 1)))


def test_a_trend_in_v_adds_nothing_to_the_shot_noise():
    assert estimate_variances(history_of(np.linspace(0, 0.3, 40), 1e-6)) == pytest.approx(1e-6)


@pytest.mark.parametrize("shot_noise", [0, 6e-5])
def test_noise_in_excess_of_shot_noise_is_measured(random_seed, shot_noise):
    series = np.random.default_rng(random_seed).normal(0.1, 0.01, (50, 400))
    assert_mean([estimate_variances(history_of(values, shot_noise)).mean() for values in series], 1e-4)


def test_a_step_without_counts_does_not_get_zero_variance():
    variances = np.tile([0, 2e-4], 20)
    assert estimate_variances(history_of(np.zeros(40), variances)).min() > 4e-5


@pytest.mark.parametrize("values", [np.zeros(40), 0.01 * 0.9 ** np.arange(40)], ids=["constant", "converging"])
def test_exact_values_have_no_uncertainty(values):
    with pytest.raises(NotReportedError, match="V is exact"):
        estimate_variances(history_of(values, 0.0))

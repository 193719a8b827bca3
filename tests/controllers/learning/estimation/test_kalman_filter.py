"""The bank of Kalman filters against Bayes' rule, and on drifts that stand, jump and ramp."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from qfd_qiskit.controllers.learning.estimation import kalman_filter
from qfd_qiskit.controllers.learning.estimation.kalman_filter import FilterBank
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise


def test_the_linear_update_is_bayes_rule():
    generator = np.random.default_rng(0)
    roots, means, jacobian, measured = (generator.normal(size=s) for s in [(2, 3, 3), (2, 3), (4, 3), 4])
    covariances, odds = roots @ roots.swapaxes(1, 2), np.array([0.3, 0.7])
    bank = FilterBank(means[None], covariances[None], odds[None].copy())
    updated = kalman_filter.linear_update(bank, np.zeros((1, 3)), measured[None], jacobian[None])
    odds = 0.997 * odds + 0.003 / 2  # the model may have switched
    for index, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        posterior = np.linalg.inv(np.linalg.inv(covariance) + jacobian.T @ jacobian)
        np.testing.assert_allclose(updated.covariances[0, index], posterior)
        expected = posterior @ (np.linalg.solve(covariance, mean) + jacobian.T @ measured)
        np.testing.assert_allclose(updated.means[0, index], expected)
        odds[index] *= multivariate_normal.pdf(
            measured, jacobian @ mean, jacobian @ covariance @ jacobian.T + np.eye(4)
        )
    np.testing.assert_allclose(updated.probabilities[0], odds / odds.sum())


def track(driven, changes):
    """The bank and its prediction of X0 after jobs in which that term differs by the given amounts."""
    model, size = driven.model, driven.model.layout.size
    bank = FilterBank.start(model, driven.theta, 0.003**2 * np.eye(size)[None])
    for change in changes:
        job = driven.jobs(1, driven.theta + change * np.eye(size)[0])
        bank, posterior = kalman_filter.update(model, bank, bank.posterior(model).mean, job, ExcessNoise.none(1))
        bank = kalman_filter.predict(model, bank, posterior.prior_std)
    return bank, bank.posterior(model).mean[0, 0] - driven.theta[0, 0]


def test_a_drift_is_taken_to_be_constant_until_the_data_say_otherwise(driven):
    assert track(driven, [0] * 5)[0].probabilities[0, 0] > 0.7


def test_the_small_chance_of_a_large_step_does_not_inflate_the_prediction(driven):
    assert track(driven, [0] * 5)[0].posterior(driven.model).covariance[0, 0, 0] < 0.003**2


def test_a_ramp_is_predicted_one_job_ahead(driven):
    assert track(driven, 0.006 * np.arange(25))[1] == pytest.approx(0.006 * 25, abs=0.002)


def test_a_large_step_is_followed_in_one_job(driven):
    assert track(driven, [0, 0, 0.4])[1] == pytest.approx(0.4, abs=0.005)

"""The batched MAP fit against SciPy's least squares."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from qfd_qiskit.controllers.learning.estimation.map_fit import fit_map, full_posterior
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise


def test_the_fit_and_its_covariance_agree_with_scipy(driven):
    model, data, std = driven.model, driven.jobs(3), driven.model.layout.full_std

    def residuals(theta):
        return np.append(data.residuals(model.predict(theta[None], *data.sequences)) / 0.01, theta / std)

    reference = least_squares(residuals, driven.theta[0])
    covariance = np.linalg.inv(reference.jac.T @ reference.jac)
    fit = fit_map(model, data, ExcessNoise.none(1), 0.8 * driven.theta[None], std)
    offset = fit.mean[0, 0] - reference.x
    assert offset @ np.linalg.solve(covariance, offset) < 0.1
    np.testing.assert_allclose(np.diag(fit.covariance[0, 0]), np.diag(covariance), rtol=0.03)
    log_determinant = np.linalg.slogdet(covariance / np.outer(std, std))[1]
    assert fit.log_evidence[0, 0] == pytest.approx(-reference.cost + log_determinant / 2 - 2 * 2.5, abs=0.1)

    mean, linearised = full_posterior(model, data, ExcessNoise.none(1), fit.mean[0])
    np.testing.assert_allclose(mean[0], reference.x, atol=2e-4)
    np.testing.assert_allclose(linearised, fit.covariance[0], rtol=1e-6, atol=1e-12)

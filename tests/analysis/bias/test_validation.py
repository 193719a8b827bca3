"""The tests of a fit, on residuals of known correlation and on data beyond the model's limits."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.bias.synthetic import PAIR, QUBIT, TILTED, linear_window, precession, true_parameters
from support.statistics import assert_rate

from qfd_qiskit.analysis.bias.fit import linearise
from qfd_qiskit.analysis.bias.model import LinearModel
from qfd_qiskit.analysis.bias.reasons import NotReportedError
from qfd_qiskit.analysis.bias.validation import has_autocorrelation, precession_angle, validate_fit


def true_fit(coordinates, *angles, floor=0.0, steps=60):
    """The fit at the true parameters, with a single nonzero residual, which has no autocorrelation."""
    window = linear_window(precession(*angles), steps=steps)
    window = replace(window, rises=0 * window.rises)  # these data have no term for an axial control
    window.differences[steps // 2, 0] += 1e-3
    window = replace(window, values=window.values + floor)
    return linearise(LinearModel(coordinates, window), true_parameters(coordinates, precession(*angles)))


def test_the_residuals_of_a_fit_to_white_noise_pass(random_seed):
    fit = true_fit(QUBIT, 0.5)
    basis = np.linalg.qr(fit.jacobian)[0]
    noise = np.random.default_rng(random_seed).normal(size=(1500, len(basis)))
    residuals = noise - noise @ basis @ basis.T
    assert_rate([has_autocorrelation(replace(fit, residuals=each)) for each in residuals], at_most=0.01)


def test_oscillating_residuals_are_rejected():
    fit = true_fit(QUBIT, 0.5)
    validate_fit(fit)
    with pytest.raises(NotReportedError, match="no steady drift"):
        validate_fit(replace(fit, residuals=np.sin(0.1 * np.arange(120))))


def test_unexplained_v_is_rejected_only_if_a_state_is_unprobed():
    validate_fit(true_fit(QUBIT, 0.3, floor=0.02))
    validate_fit(true_fit(PAIR, 0.3, 0.5))
    with pytest.raises(NotReportedError, match="no probe measures"):
        validate_fit(true_fit(PAIR, 0.3, 0.5, floor=0.02))


def test_the_precession_angle_is_that_of_the_fastest_mode():
    assert precession_angle(true_fit(PAIR, 0.3, -0.8)) == pytest.approx(0.8)


def test_fast_precession_is_rejected_with_several_modes():
    with pytest.raises(NotReportedError, match="too far per hold"):
        validate_fit(true_fit(PAIR, 0.3, 1.2))


def test_precession_near_pi_is_rejected_only_with_an_axial_control():
    validate_fit(true_fit(QUBIT, 2.9))
    validate_fit(true_fit(TILTED, 2.5))
    with pytest.raises(NotReportedError, match="too far per hold"):
        validate_fit(true_fit(TILTED, 2.9))

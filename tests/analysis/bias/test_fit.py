"""The local fit against known parameters, and its covariance against the scatter of repeated fits."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.bias.synthetic import PAIR, QUBIT, TAU, linear_window, precession, true_parameters
from support.statistics import assert_mean

from qfd_qiskit.analysis.bias.fit import fit_least_squares, linearise
from qfd_qiskit.analysis.bias.model import LinearModel


def test_the_fit_recovers_the_parameters_from_a_nearby_start():
    generator = precession(0.3, 0.7)
    truth = true_parameters(PAIR, generator)
    fit = fit_least_squares(LinearModel(PAIR, linear_window(generator, steps=30)), truth + 0.02)
    assert fit.parameters == pytest.approx(truth, abs=1e-4)
    assert fit.dispersion == 1


def test_without_precession_the_error_grows_linearly_with_the_bias():
    window = linear_window(precession(0.0), steps=20)
    fit = linearise(LinearModel(QUBIT, window), true_parameters(QUBIT, precession(0.0)))
    per_hold = window.sensitivities[0, 0, 0] * TAU / window.sigmas[0, 0]
    assert fit.jacobian[::2, 0] == pytest.approx(-per_hold * np.arange(1, 21), rel=1e-4)


def test_the_covariance_matches_the_scatter_even_if_the_noise_is_understated(random_seed):
    rng, generator = np.random.default_rng(random_seed), precession(0.6)
    window, truth, scores = linear_window(generator), true_parameters(QUBIT, generator), []
    for _ in range(60):
        noisy = replace(window, differences=window.differences + rng.normal(0, 2 * window.sigmas))
        fit = fit_least_squares(LinearModel(QUBIT, noisy), truth)
        error = fit.parameters - truth
        scores.append(np.sqrt(error @ np.linalg.solve(fit.covariance * fit.dispersion, error)))
    assert_mean(scores, 2.13, tolerance=0.05)  # the mean of χ with five degrees of freedom

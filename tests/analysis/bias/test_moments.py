"""The method of moments against a known bias, and its standard error against the scatter of repeats."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.bias.synthetic import PAIR, PAIR_BIAS, QUBIT, linear_window, precession, true_parameters
from support.statistics import assert_mean

from qfd_qiskit.analysis.bias.fit import fit_least_squares, linearise
from qfd_qiskit.analysis.bias.model import LinearModel
from qfd_qiskit.analysis.bias.moments import solve_moments

GENERATOR = precession(0.3, 0.7)


def test_the_result_does_not_depend_on_the_fitted_bias_or_initial_error():
    parameters = true_parameters(PAIR, GENERATOR)
    parameters[:8] += 0.1
    values, _ = solve_moments(linearise(LinearModel(PAIR, linear_window(GENERATOR)), parameters))
    assert values == pytest.approx(PAIR_BIAS, abs=1e-6)


def test_the_first_step_is_left_out():
    window = linear_window(GENERATOR)
    window.differences[0] += 0.05
    values, _ = solve_moments(linearise(LinearModel(PAIR, window), true_parameters(PAIR, GENERATOR)))
    assert values == pytest.approx(PAIR_BIAS, abs=1e-6)


def test_without_precession_only_the_ends_of_the_window_add_noise():
    window = linear_window(precession(0.0), steps=40, sigma=1e-6)
    _, sigmas = solve_moments(linearise(LinearModel(QUBIT, window), true_parameters(QUBIT, precession(0.0))))
    per_hold = window.sigmas[0, 0] / (window.sensitivities[0, 0, 0] * QUBIT.input_matrix[0, 0])
    assert sigmas == pytest.approx(np.sqrt(2) * per_hold / 38, rel=0.05)


def test_the_standard_error_matches_the_scatter_even_if_the_noise_is_understated(random_seed):
    rng, window, scores = np.random.default_rng(random_seed), linear_window(GENERATOR, steps=24), []
    for _ in range(40):
        noisy = replace(window, differences=window.differences + rng.normal(0, 1.5 * window.sigmas))
        values, sigmas = solve_moments(fit_least_squares(LinearModel(PAIR, noisy), true_parameters(PAIR, GENERATOR)))
        scores.append(np.abs((values - PAIR_BIAS) / sigmas).mean())
    assert_mean(scores, np.sqrt(2 / np.pi), tolerance=0.04)

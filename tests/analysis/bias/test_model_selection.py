"""The choice of model, on data with and without trends."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.bias.synthetic import BIAS, PAIR, PAIR_BIAS, QUBIT, linear_window, precession, true_parameters
from support.statistics import assert_rate

from qfd_qiskit.analysis.bias.fit import fit_least_squares
from qfd_qiskit.analysis.bias.model import LinearModel
from qfd_qiskit.analysis.bias.model_selection import select_model, varying_directions

RAMP = np.linspace(-1, 1, 60)


def test_a_constant_drift_gets_the_simplest_model():
    assert select_model(QUBIT, linear_window(precession(0.5))).fit.model.varying == ()


def test_only_the_direction_whose_bias_varies_gets_a_trend():
    window = linear_window(precession(0.3, 0.5), bias=PAIR_BIAS + np.outer(RAMP, [0, 0, 0.01, 0]))
    fit = select_model(PAIR, window).fit
    assert fit.model.varying == (2,)
    assert fit.parameters[:4] == pytest.approx(PAIR_BIAS, abs=1e-3)


def test_a_falling_response_lowers_the_evidence_needed_for_a_trend():
    """The trend lowers χ² by 10, which has a probability of 2% without one."""
    found = {}
    for name, response in {"constant": 1.0, "falling": 0.7 - 0.3 * RAMP}.items():
        options = {"bias": BIAS + np.outer(RAMP, [0.01, 0]), "response": response}
        model = LinearModel(QUBIT, linear_window(precession(0.5), **options))
        chi_square = fit_least_squares(model, true_parameters(QUBIT, precession(0.5))).chi_square
        window = linear_window(precession(0.5), sigma=1e-3 * np.sqrt(chi_square / 10), **options)
        found[name] = select_model(QUBIT, window).fit.model.varying
    assert found == {"constant": (), "falling": (0,)}


def test_under_relaxation_a_false_angle_does_not_hide_a_trend_in_the_second_direction():
    """With only the first trend, the best fit has 2.6 rad per hold, and there the score test finds no other."""
    bias = BIAS + np.outer(RAMP + 1, [0.2, 0]) + np.outer((RAMP + 1) ** 2, [0, 0.02])
    window = linear_window(precession(0.0), sigma=3e-3, dither=3e-3, bias=bias, response=0.7 - 0.3 * RAMP)
    assert select_model(QUBIT, window).fit.model.varying == (0, 1)


def test_noise_is_seldom_taken_for_a_trend(random_seed):
    rng, generator, trends = np.random.default_rng(random_seed), precession(0.5), []
    window = linear_window(generator, steps=30)
    for _ in range(60):
        model = LinearModel(QUBIT, replace(window, differences=window.differences + rng.normal(0, window.sigmas)))
        fit = fit_least_squares(model, true_parameters(QUBIT, generator))
        trends.append(bool(varying_directions(fit)))
    assert_rate(trends, at_most=0.01)

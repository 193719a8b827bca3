"""The stages together, on an independent simulation of a qubit."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.bias.synthetic import (
    BIAS,
    PAIR,
    QUBIT,
    X,
    coordinates_for,
    linear_window,
    precession,
    qubit_history,
)
from support.statistics import assert_mean

from qfd_qiskit.analysis.bias import estimate
from qfd_qiskit.analysis.bias.estimate import estimate_bias
from qfd_qiskit.analysis.bias.model_selection import select_model
from qfd_qiskit.analysis.bias.moments import solve_moments
from qfd_qiskit.analysis.bias.reasons import NotReportedError


@pytest.fixture
def noise_free(monkeypatch):
    """The residuals of noise-free data are not white, however small they are, so they are not tested."""
    monkeypatch.setattr(estimate, "validate_fit", lambda fit: None)


def test_the_bias_and_the_angle_are_recovered(noise_free):
    found = estimate_bias(qubit_history(0.8), QUBIT)
    assert found.values == pytest.approx(BIAS, abs=0.2 * found.sigmas.min())
    assert found.precession_angle == pytest.approx(0.8, abs=0.01)
    assert found.steps == 60


def test_which_estimator_is_used_depends_on_the_number_of_directions(noise_free, monkeypatch):
    """The method of moments is used for more than two. For two, the posterior is more precise."""
    for coordinates, angles in [(QUBIT, [0.0]), (PAIR, [0.3, 0.6])]:
        window = linear_window(precession(*angles), steps=30)
        monkeypatch.setattr(estimate, "select_window", lambda *_, window=window: window)
        monkeypatch.setattr(estimate, "_refit_linearised", lambda found: found)
        fit = select_model(coordinates, window).fit
        ratios = estimate_bias(None, coordinates).sigmas / solve_moments(fit)[1]
        if coordinates is PAIR:
            assert ratios == pytest.approx(1)
        else:
            assert ratios.max() < 0.7


def test_a_large_linearisation_error_is_subtracted(noise_free):
    found = estimate_bias(qubit_history(2.6, dither=0.03, sigma=1e-4), QUBIT)
    assert (np.abs(found.values - BIAS) < 0.08 * found.sigmas).all()


def test_a_negligible_correction_costs_no_second_fit(noise_free, monkeypatch):
    windows = []
    monkeypatch.setattr(estimate, "select_model", lambda *given: windows.append(given[1]) or select_model(*given))
    estimate_bias(qubit_history(0.3, dither=0.01), QUBIT)
    assert len(windows) == 1


def test_a_very_long_window_is_cut_to_its_latest_steps(noise_free, monkeypatch):
    monkeypatch.setattr(estimate, "_MAX_ARRAY_SIZE", 9600)
    assert estimate_bias(qubit_history(0.3, dither=0.01), QUBIT).steps == 40


@pytest.mark.slow
def test_the_standard_error_matches_the_scatter_even_if_the_noise_is_understated(random_seed, noise_free):
    """Only the probes have the extra noise, so only the fit's χ² shows it."""
    rng, history, scores = np.random.default_rng(random_seed), qubit_history(1.0, steps=30, dither=0.01), []
    for _ in range(20):
        noise = rng.normal(0, [1e-3, 2e-3, 2e-3, 2e-3, 2e-3], history.values.shape)
        found = estimate_bias(replace(history, values=history.values + noise), QUBIT)
        scores.extend(np.abs(found.values - BIAS) / found.sigmas)
    assert_mean(np.array(scores)[np.isfinite(scores)], np.sqrt(2 / np.pi), tolerance=0.1)


def test_too_few_steps_in_the_linear_regime_are_rejected():
    history = qubit_history(0.0, steps=20, dither=0.01)
    history.values[13, 1:3] += [0.05, -0.05]
    with pytest.raises(NotReportedError, match="too few steps"):
        estimate_bias(history, QUBIT)


def test_problems_beyond_the_model_are_rejected_before_any_fit():
    ladder = [np.outer(np.eye(9)[0], np.eye(9)[level]) for level in range(1, 9)]
    controls = [phase * each + np.conj(phase) * each.T for each in ladder for phase in (1, 1j)]
    for coordinates, words in [
        (coordinates_for([X / 2], [1, 0]), "no probe measures"),
        (coordinates_for(controls, np.eye(9)[0]), "at most 14 directions"),
    ]:
        with pytest.raises(NotReportedError, match=words):
            estimate_bias(qubit_history(0.0, steps=1), coordinates)

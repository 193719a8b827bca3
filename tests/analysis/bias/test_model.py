"""The state-space model against a step-by-step recursion and an exact qubit."""

import numpy as np
import pytest
from analysis.bias.synthetic import (
    BIAS,
    PAIR,
    QUBIT,
    TAU,
    TILTED,
    linear_window,
    precession,
    qubit_history,
    true_parameters,
)
from scipy.linalg import expm

from qfd_qiskit.analysis.bias.model import LinearModel, propagate
from qfd_qiskit.analysis.bias.window import select_window

COUPLED = precession(0.3, -0.8) + 0.2 * np.kron([[0, -1], [1, 0]], np.eye(2))


@pytest.mark.parametrize("steps", [1, 8, 13])
def test_the_prefix_scan_equals_the_recursion(steps):
    increments, transition = np.sin(np.arange(4.0 * steps)).reshape(steps, 4), expm(COUPLED)
    expected = [increments[0]]
    for increment in increments[1:]:
        expected.append(expected[-1] @ transition + increment)
    assert np.allclose(propagate(increments[None], transition[None])[0], expected)


def test_the_hold_matrices_are_exponentials_also_without_precession():
    generators = np.array([COUPLED - 0.1 * np.eye(4), COUPLED - 0.1 * np.eye(4), COUPLED, 0 * COUPLED])
    hold = LinearModel(PAIR, linear_window(COUPLED, steps=2)).hold_matrices(generators)
    assert np.allclose(hold.transition.swapaxes(1, 2), expm(generators))
    assert np.allclose(generators @ hold.input.swapaxes(1, 2), TAU * (expm(generators) - np.eye(4)))
    assert np.allclose(hold.input[-1], TAU * np.eye(4))


@pytest.mark.parametrize(("coordinates", "generator"), [(QUBIT, precession(2.0)), (PAIR, COUPLED)], ids=["1", "2"])
def test_the_true_parameters_leave_no_residuals(coordinates, generator):
    model, truth = LinearModel(coordinates, linear_window(generator)), true_parameters(coordinates, generator)
    exact, shifted = np.abs(model.residuals(np.array([truth, truth + 0.01]))).max(axis=1)
    assert exact < 1e-6
    assert shifted > 1


def test_damping_is_modelled():
    model = LinearModel(QUBIT, linear_window(precession(0.5) - 0.1 * np.eye(2)))
    parameters = np.tile(true_parameters(QUBIT, precession(0.5)), (2, 1))
    damped, undamped = np.abs(model.residuals(parameters, np.array([0.1, 0]))).max(axis=1)
    assert damped < 1e-6
    assert undamped > 1


def test_a_trend_keeps_its_time_scale_in_a_truncated_window():
    bias = BIAS + np.outer(np.linspace(-1, 1, 60), [0, 0.05])
    model = LinearModel(QUBIT, linear_window(precession(0.5), bias=bias), varying=(1,))
    parameters = np.append(true_parameters(QUBIT, precession(0.5)), [0.05, 0, 0])[None]
    assert np.allclose(model.bias(parameters), bias)
    assert np.allclose(model.truncate(20).bias(parameters), bias[:20])


@pytest.mark.parametrize("coordinates", [QUBIT, TILTED], ids=["transverse controls", "an axial control"])
@pytest.mark.parametrize("angle", [0.0, 0.5, 2.5])
def test_the_model_predicts_an_exact_qubit_near_its_target(angle, coordinates):
    history = qubit_history(angle, steps=12, dither=1e-3, sigma=1e-4, coordinates=coordinates)
    window = select_window(history, coordinates)
    residuals = LinearModel(coordinates, window).residuals(true_parameters(coordinates, precession(angle))[None])
    assert np.linalg.norm(residuals) < 0.1 * np.linalg.norm(window.differences / window.sigmas)

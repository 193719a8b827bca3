"""The linearisation error against an exact simulation of a qubit."""

import numpy as np
import pytest
from analysis.bias.synthetic import BIAS, QUBIT, TILTED, qubit_history

from qfd_qiskit.analysis.bias.model_selection import select_model
from qfd_qiskit.analysis.bias.nonlinearity import resolve_alias, rotate_exactly, subtract_linearisation_error
from qfd_qiskit.analysis.bias.window import select_window


def fit_of(history, coordinates=QUBIT):
    return select_model(coordinates, select_window(history, coordinates)).fit


def test_rotations_follow_rabis_formula_and_add_about_one_axis():
    transverse, axial = (
        np.array([[[0.6, 0.8], [0.0, 0.0]], [[0.5, 0.0], [0.0, 0.0]]]),
        np.array([[2, 1], [0, np.pi / 2]]),
    )
    errors, values = rotate_exactly(np.array([[0.0, 0.0], [0.7, 0.0]]), transverse, axial)
    assert values[0] == pytest.approx([np.sin(np.sqrt(5) / 2) ** 2 / 5, 0])
    assert np.allclose(errors[1], [[1.2, 0], [0, 0.7]])


@pytest.mark.parametrize(("angle", "readout"), [(0.5, 0), (2.6, 0), (3.8, 0), (2.6, 0.2)])
def test_the_response_tells_an_angle_from_its_alias(angle, readout):
    fit = fit_of(qubit_history(angle, readout=readout))
    resolved = resolve_alias(fit)
    assert resolved.model.generator(resolved.parameters[None])[0, 1, 0] == pytest.approx(angle, abs=0.02)
    assert resolved.chi_square == pytest.approx(fit.chi_square, abs=1e-3)


@pytest.mark.parametrize(("angle", "coordinates"), [(1.0, QUBIT), (2.0, QUBIT), (3.8, QUBIT), (1.0, TILTED)])
def test_subtracting_it_removes_the_shift_that_nonlinear_terms_cause(angle, coordinates):
    fit = fit_of(qubit_history(angle, dither=0.02, sigma=3e-4, coordinates=coordinates), coordinates)
    linearised = subtract_linearisation_error(fit)
    error = fit.parameters[:2] - BIAS
    corrected = select_model(coordinates, linearised.window).fit.parameters[:2]
    assert np.linalg.norm(corrected - BIAS) < 0.2 * np.linalg.norm(error)
    assert np.linalg.norm(linearised.bias_shift - error) < 0.2 * np.linalg.norm(error)


def test_it_includes_the_nonlinear_terms_of_earlier_holds():
    fit = fit_of(qubit_history(0.3, steps=30, sigma=3e-4, coordinates=TILTED), TILTED)
    assert select_model(TILTED, subtract_linearisation_error(fit).window).fit.chi_square < 0.3 * fit.chi_square

"""The fit window, on exact data of one qubit."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.bias.synthetic import (
    BIAS,
    LOWERING,
    PROBE,
    QUBIT,
    TAU,
    TILTED,
    TRANSMON_CONTROLS,
    coordinates_for,
    linear_window,
    precession,
    qubit_history,
)

from qfd_qiskit.analysis.bias.reasons import NotReportedError
from qfd_qiskit.analysis.bias.window import after_change_point, select_window


@pytest.fixture
def history():
    return qubit_history(0.0, steps=40, dither=0.01)


def test_the_window_has_the_closed_forms_of_a_qubit():
    window = select_window(qubit_history(0.0, dither=0.01, readout=0.15), QUBIT)
    assert len(window) == 60
    assert np.allclose(window.centres, BIAS)
    assert np.allclose(window.sensitivities, np.sin(TAU * PROBE) * np.eye(2))
    assert np.allclose(window.rises, np.sin(TAU * PROBE / 2) ** 2)
    assert np.allclose(window.sigmas, np.sqrt(2) * 1e-3)
    assert window.response == pytest.approx(0.7, rel=0.01)


def test_steps_at_the_antipode_are_cut_although_their_gradient_is_zero(history):
    history.values[:6] = 1 - history.values[:6]
    assert len(select_window(history, QUBIT)) == 34


def test_a_floor_that_rises_during_the_run_cuts_nothing(history):
    floor = 0.004 * np.arange(41)
    history.values[:, 0] += floor[:-1]
    history.values[:, 1:] += floor[1:, None]
    assert len(select_window(history, QUBIT)) == 40


def test_steps_up_to_a_nonlinear_gradient_are_cut(history):
    history.values[9, 1:3] += [0.05, -0.05]
    assert len(select_window(history, QUBIT)) == 30


def test_a_control_that_rotates_the_qubit_about_its_target_narrows_the_linear_regime(history):
    """An error of 0.14 rad is within the cubic term's limit of 0.19 rad, but not the quadratic term's of 0.07 rad."""
    history.values[2, 1:3] += [0.02, -0.02]
    assert len(select_window(history, QUBIT)) == 40
    assert len(select_window(history, TILTED)) == 37


def test_a_large_difference_has_the_uncertainty_of_the_response(history):
    history.values[9, 1:3] += [0.015, -0.015]
    window = select_window(history, QUBIT)
    assert window.sigmas[9, 0] == pytest.approx(np.hypot(np.sqrt(2) * 1e-3, 0.1 * window.differences[9, 0]), rel=0.02)


def test_too_few_steps_near_the_target_are_rejected(history):
    history.values[:34] = 1 - history.values[:34]
    for short in (history, qubit_history(0.0, steps=7)):
        with pytest.raises(NotReportedError, match="too few steps"):
            select_window(short, QUBIT)


def test_a_bias_near_its_bound_is_rejected(history):
    with pytest.raises(NotReportedError, match="u_max"):
        select_window(replace(history, inputs=history.inputs - [1.1, 0]), QUBIT)


def test_steps_in_which_the_law_explores_are_rejected(history):
    coordinates = coordinates_for([*TRANSMON_CONTROLS, LOWERING.T @ LOWERING], [0, 1, 0])
    probes = np.insert(history.probes, 2, 0, axis=2)
    select_window(replace(history, probes=probes, inputs=np.insert(history.inputs, 2, 0, axis=1)), coordinates)
    with pytest.raises(NotReportedError, match="exploring"):
        select_window(replace(history, probes=probes, inputs=np.insert(history.inputs, 2, 0.5, axis=1)), coordinates)


@pytest.mark.parametrize(("step", "length"), [(19, 40), (45, 60), (3, 60)], ids=["change", "too late", "approach"])
def test_the_window_starts_after_a_change_point_if_enough_steps_follow(step, length):
    window = linear_window(precession(0.4), dither=0)
    window.differences[step, 1] = 6e-3
    assert len(after_change_point(window)) == length

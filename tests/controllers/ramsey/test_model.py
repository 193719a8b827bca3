"""The model of a fringe."""

import numpy as np

from qfd_qiskit.controllers.ramsey.model import Fringes, linearise, predict

RANDOM = np.random.default_rng(0)
FRINGES = Fringes(*RANDOM.uniform(0, 1, (4, 1, 2, 9)))
PARAMETERS = np.array([[31.0, 33.0, 0.02, 0.9, 0.7, 1.1, 6.0, 0.4]])


def test_it_is_the_mean_of_two_lines_about_their_mean_frequency():
    times, (offset, contrast, decay, gaussian, half, asymmetry) = FRINGES.times[0], PARAMETERS[0, 2:]
    weights = np.array([1 + asymmetry, 1 - asymmetry]) / 2
    lines = PARAMETERS[0, :2, None] + half * (np.array([1, -1]) - asymmetry)
    fringe = np.cos(lines[:, None] * times[..., None] + FRINGES.phases[0, ..., None]) @ weights
    assert np.allclose(lines @ weights, PARAMETERS[0, :2])
    expected = 0.5 + offset - contrast / 2 * np.exp(-decay * times - gaussian * times**2) * fringe
    assert np.allclose(predict(PARAMETERS, FRINGES)[0], expected)


def test_its_derivatives_are_those_of_finite_differences():
    values, jacobian = linearise(PARAMETERS, FRINGES)
    differences = [
        predict(PARAMETERS + step, FRINGES) - predict(PARAMETERS - step, FRINGES) for step in 1e-6 * np.eye(8)
    ]
    assert np.allclose(values, predict(PARAMETERS, FRINGES))
    assert np.allclose(jacobian, np.stack(differences, axis=-1) / 2e-6, atol=1e-7)

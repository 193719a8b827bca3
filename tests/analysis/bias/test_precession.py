"""The global search against data with known precession."""

import numpy as np
import pytest
from analysis.bias.synthetic import BIAS, PAIR, PAIR_BIAS, QUBIT, Y, Z, coordinates_for, linear_window, precession
from scipy.linalg import expm

from qfd_qiskit.analysis.bias.fit import linearise
from qfd_qiskit.analysis.bias.model import LinearModel
from qfd_qiskit.analysis.bias.precession import fit_globally, scan_angles

PLUS = coordinates_for([Y / 2, Z / 2], np.sqrt([0.5, 0.5]))


def search(coordinates, generator, **options):
    model = LinearModel(coordinates, linear_window(generator, **options))
    start = np.zeros(model.parameter_count)
    start[model.bias_slice] = model.window.inputs.mean(axis=0)
    found = fit_globally(model, start)
    return found, model.generator(found.fit.parameters[None])[0]


def posterior(scan):
    weights = np.exp((scan.deviances.min() - scan.deviances) / 2)
    return weights / weights.sum()


def test_the_scan_has_the_marginal_likelihood_of_each_angle():
    model = LinearModel(QUBIT, linear_window(precession(0.5), steps=20, sigma=0.02))
    scan = scan_angles(model, np.zeros(5), precession(1.0), np.array([0.0, 0.5, 1.0]))
    assert scan.parameters[1, :2] == pytest.approx(BIAS)
    deviances = []
    for parameters, variances in zip(scan.parameters, scan.variances, strict=True):
        fit = linearise(model, parameters)
        covariance = np.linalg.inv(fit.jacobian[:, :4].T @ fit.jacobian[:, :4])[:2, :2]
        assert variances == pytest.approx(np.diag(covariance), rel=1e-4)
        deviances.append(fit.chi_square - np.log(np.linalg.det(covariance)))
    assert scan.deviances == pytest.approx(deviances - np.min(deviances), abs=1e-3)


@pytest.mark.parametrize("angle", [-2.9, 0.45, 1.7])
def test_the_grid_resolves_the_angle_of_a_long_window(angle):
    found, generator = search(QUBIT, precession(angle), steps=300, sigma=0.01)
    assert generator == pytest.approx(precession(angle), abs=0.005)
    assert found.scan.parameters[found.scan.deviances.argmin(), :2] == pytest.approx(BIAS, abs=1e-3)
    assert posterior(found.scan) @ np.abs(np.abs(found.scan.parameters[:, 4]) - abs(angle)) < 0.01


def test_data_without_precession_favour_resonance():
    scan = search(QUBIT, precession(0.0), steps=30, sigma=0.01)[0].scan
    assert scan.parameters[posterior(scan).argmax(), 4] == 0
    assert posterior(scan).max() > 0.3


def test_damping_at_resonance_widens_the_uncertainty_as_precession_does():
    """In both cases the bias is known to |G|·σ/√N, where σ is the noise of one step's input."""
    sigmas = []
    for generator in (-0.2 * np.eye(2), precession(0.2)):
        scan = search(QUBIT, generator, steps=200, sigma=0.01)[0].scan
        sigmas.append(np.sqrt(posterior(scan) @ scan.variances))
    assert sigmas[0] == pytest.approx(sigmas[1], rel=0.3)


@pytest.mark.parametrize(
    ("coordinates", "last_response", "is_damped"),
    [(QUBIT, 0.4, True), (PLUS, 1.0, True), (PLUS, 0.4, False)],
    ids=["basis state", "stable superposition", "decohering superposition"],
)
def test_the_decoherence_of_a_superposition_is_not_taken_for_damping(coordinates, last_response, is_damped):
    """These data are damped, so the scan explains them fully if and only if it allows for damping."""
    window = linear_window(-0.2 * np.eye(2), response=np.linspace(1, last_response, 60))
    scan = fit_globally(LinearModel(coordinates, window), np.zeros(5)).scan
    best = scan.parameters[scan.deviances.argmin()]
    assert (best[:2] == pytest.approx(BIAS, abs=3e-4)) == is_damped


def test_a_full_response_is_evidence_against_fast_precession_but_a_weak_one_is_not_evidence_for_it():
    """The differences are too noisy to show the angle. At 2 rad per hold, the response would be 0.7."""
    fast = {}
    for response in (1.0, 0.4, 0.2):
        scan = search(QUBIT, precession(0.0), steps=10, sigma=0.1 * response, response=response)[0].scan
        fast[response] = posterior(scan) @ (np.abs(scan.parameters[:, 4]) > 2)
    assert fast[1.0] < fast[0.4] / 2
    assert fast[0.2] == pytest.approx(fast[0.4])


def test_the_best_grid_point_is_refined_by_least_squares():
    assert search(QUBIT, precession(0.45), steps=30)[1] == pytest.approx(precession(0.45), abs=1e-4)


@pytest.mark.parametrize("angles", [(0.3, 0.3), (0.3, 2.3), (-1.5, 2.0), (2.2, 2.4)], ids=str)
def test_the_angles_of_two_modes_are_found(angles):
    found, generator = search(PAIR, precession(*angles))
    assert generator == pytest.approx(precession(*angles), abs=0.01)
    assert found.fit.parameters[:4] == pytest.approx(PAIR_BIAS, abs=1e-3)


def test_modes_that_are_not_those_of_the_controls_are_found():
    mixing = expm(np.pi / 4 * np.kron([[0, -1], [1, 0]], np.eye(2)))
    generator = mixing @ precession(0.3, 2.6) @ mixing.T
    assert search(PAIR, generator)[1] == pytest.approx(generator, abs=0.01)


def test_the_modes_of_a_long_window_are_found_by_continuation():
    generator = precession(0.4, 0.9) + 0.15 * np.kron([[0, -1], [1, 0]], np.eye(2))
    assert search(PAIR, generator, steps=400)[1] == pytest.approx(generator, abs=0.01)


def test_the_scan_scales_its_variances_by_the_reduced_chi_square():
    """So once χ² exceeds its degrees of freedom, the stated noise no longer matters."""
    variances = []
    for sigma in (1e-3, 1e-4):
        window = linear_window(precession(0.5), steps=20, sigma=sigma)
        window.differences[10] += 0.02
        variances.append(
            scan_angles(LinearModel(QUBIT, window), np.zeros(5), precession(1.0), np.array([0.5])).variances
        )
    assert variances[0] == pytest.approx(variances[1])

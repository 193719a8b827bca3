"""The global search over the precession. Over N steps, χ² has local minima about 2π/N apart in the angle φ per hold.

The model is linear in every parameter but G. So for each φ on a grid the others are solved for exactly (variable
projection), and integrating the bias b out gives the posterior of φ:

    −2·log p(φ | data) = χ²(φ)/dispersion − log det Cov(b | φ) − 2·log p(φ) + constant.

The search starts on the first steps, where the minima are wide, and doubles the number of steps until it has them all.

Dephasing about the target damps the error at a rate γ per hold, and limits the precision of b just as precession does.
That matters only near φ = 0, so there γ is scanned too, with the same prior density as φ. Decoherence of a
superposition is different: it shrinks the Bloch vector, which the response measures, and does not damp its phase.

The response κ is evidence on φ too. Precession multiplies it by sinc²(φ/2), and only controls that are stronger than
nominal, by a factor g, can raise it. So an angle is weighted by the prior density of the least g that it needs.
"""

from dataclasses import dataclass, replace

import numpy as np

from qfd_qiskit.analysis.bias.fit import Fit, fit_least_squares
from qfd_qiskit.analysis.bias.model import LinearModel, precession_modes

_INITIAL_STEPS = 16  # with every direction probed
_GRID_SIZE = 48  # neighbouring angles then differ by 2 rad over the initial steps
_MAX_DEVIANCE = 16.0  # an angle is dropped when it is excluded by 4σ
_MIN_GRID_SIZE = 12  # when fewer angles remain, their spacing is halved
# The prior is uniform, plus a point mass at φ = 0 (resonance) that weighs as much as this many radians divided by N.
# It is chosen so that short runs have about the same coverage with and without precession.
_RESONANCE_WEIGHT = 60.0
_DAMPING_GRID_SIZE = 10  # rates, in geometric steps from 1/(2N) to 1 per hold
_GAIN_SCALE = 0.1  # of the prior of log g, which is Student's t with 3 degrees of freedom


@dataclass(frozen=True)
class AngleScan:
    """The best fit at each of K points of a grid of precession angles and damping rates."""

    parameters: np.ndarray  # (K, P)
    variances: np.ndarray  # (K, r) of the bias, given the point
    deviances: np.ndarray  # (K,) −2·log of the point's posterior probability, up to a constant


@dataclass(frozen=True)
class GlobalFit:
    """The best fit that the search found."""

    fit: Fit
    scan: AngleScan | None  # only for two directions, where G has a single angle


def scan_angles(
    model: LinearModel, start: np.ndarray, rotation: np.ndarray, angles: np.ndarray, damping: np.ndarray | float = 0.0
) -> AngleScan:
    """Add each angle (K,) times ``rotation`` (r, r) to the G of ``start``, and solve for the linear parameters."""
    coordinates = model.coordinates
    count = model.parameter_count
    direction = np.zeros(count)
    direction[model.generator_slice] = np.tensordot(coordinates.generators, rotation) / 2
    parameters = start + np.outer(angles, direction)

    linear = np.delete(np.arange(count), model.generator_slice)
    shifted = parameters[:, None] + np.insert(np.eye(count)[linear], 0, 0, axis=0)
    damping = np.broadcast_to(damping, len(angles)).repeat(shifted.shape[1])
    rows = model.residuals(shifted.reshape(-1, count), damping).reshape(*shifted.shape[:2], -1)
    residuals = rows[:, 0]
    design = rows[:, :1] - rows[:, 1:]
    covariances = np.linalg.inv(design @ design.swapaxes(1, 2) * (1 + 1e-12 * np.eye(len(linear))))
    updates = covariances @ (design @ residuals[..., None])
    parameters[:, linear] += updates[..., 0]

    chi_squares = np.square(residuals - (updates * design).sum(axis=1)).sum(axis=1)
    dispersion = max(1.0, chi_squares.min() / (residuals.shape[1] - count))
    bias_covariances = covariances[:, model.bias_slice, model.bias_slice]
    deviances = chi_squares / dispersion - np.linalg.slogdet(bias_covariances)[1]
    return AngleScan(parameters, dispersion * np.einsum("kii->ki", bias_covariances), deviances - deviances.min())


def _doubling_windows(model: LinearModel) -> list[LinearModel]:
    """The model on the first steps of its window, then on twice as many, and so on up to all of them."""
    first = _INITIAL_STEPS * model.coordinates.rank // model.window.sigmas.shape[1]
    doublings = ((len(model.window) - 1) // first).bit_length()
    return [model.truncate(first << level) for level in range(doublings + 1)]


def _damping_grid(model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """The rates γ to scan at φ = 0, and the width of the interval that each stands for."""
    if model.coordinates.target_has_coherence and model.window.loses_purity:
        return np.empty(0), np.empty(0)
    edges = np.geomspace(0.5 / len(model.window), 1, _DAMPING_GRID_SIZE + 1)
    return np.sqrt(edges[1:] * edges[:-1]), np.diff(edges)


def _response_likelihood(response: float, angles: np.ndarray) -> np.ndarray:
    """The likelihood of each angle (K,) given the mean response, up to a constant."""
    log_gains = np.log(np.maximum(response / np.sinc(angles / (2 * np.pi)) ** 2, 1)) / 2
    return (1 + np.square(log_gains / _GAIN_SCALE) / 3) ** -2


def _search_grid(model: LinearModel, start: np.ndarray) -> GlobalFit:
    """For two directions: scan the whole circle, and refine the grid about the angles that the data allow."""
    start = start.copy()
    rotation = model.coordinates.generators[0]
    spacing = 2 * np.pi / _GRID_SIZE
    angles = (np.arange(_GRID_SIZE) + 0.5) * spacing - np.pi
    start[model.generator_slice.start] = 0
    for truncated in _doubling_windows(model):
        angles = angles[scan_angles(truncated, start, rotation, angles).deviances < _MAX_DEVIANCE]
        if len(angles) < _MIN_GRID_SIZE:
            spacing /= 2
            angles = np.unique((angles[:, None] + spacing * np.arange(-1, 2)).round(12))
    rates, widths = _damping_grid(model)
    prior = np.concatenate([np.full(len(angles), spacing), [_RESONANCE_WEIGHT / len(model.window)], widths])
    # The grid: the angles without damping, resonance, and the damping rates at resonance.
    damping = np.append(np.zeros(len(angles) + 1), rates)
    angles = np.append(angles, np.zeros(1 + len(rates)))
    weights = prior * _response_likelihood(model.window.response.mean(), angles)
    scan = scan_angles(model, start, rotation, angles, damping)
    scan = replace(scan, deviances=scan.deviances - 2 * np.log(weights))
    best_undamped = scan.parameters[scan.deviances[damping == 0].argmin()]
    return GlobalFit(fit_least_squares(model, best_undamped), scan)


def _fit_by_continuation(models: list[LinearModel], start: np.ndarray) -> Fit:
    """Fit each model in turn, starting from the solution of the one before."""
    for model in models:
        fit = fit_least_squares(model, start)
        start = fit.parameters
    return fit


def _trial_rotations(fit: Fit) -> list[np.ndarray]:
    """The generators (r, r) along which to scan: all modes at once, each fitted mode, and each control's own mode."""
    coordinates = fit.model.coordinates
    _, eigenvectors = precession_modes(fit.model.generator(fit.parameters[None])[0])
    modes = eigenvectors.T[: coordinates.rank // 2]
    rotations = [2 * np.outer(mode, mode.conj()).imag for mode in modes]
    if coordinates.is_pure:
        rotations.insert(0, coordinates.complex_structure)
        for index, axis in enumerate(np.eye(coordinates.rank)):
            quadrature = coordinates.complex_structure @ axis
            if np.abs(quadrature).argmax() > index:  # a control and its quadrature share a mode
                rotations.append(np.outer(quadrature, axis) - np.outer(axis, quadrature))
    return rotations


def _search_modes(model: LinearModel, start: np.ndarray) -> GlobalFit:
    """For more directions: fit locally, then scan one mode's angle at a time, and refit from any better minimum."""
    models = _doubling_windows(model)[1:] or [model]  # several modes need more steps than one
    fit = _fit_by_continuation(models, start)
    angles = 2 * np.pi * np.fft.fftfreq(_GRID_SIZE // 2)
    for rotation in _trial_rotations(fit):
        present = np.vdot(model.generator(fit.parameters[None]), rotation) / np.vdot(rotation, rotation)
        changes = np.angle(np.exp(1j * (present + angles))) - present  # so that each total lies between −π and π
        scan = scan_angles(models[0], fit.parameters, rotation, changes)
        best = scan.deviances.argmin()
        if abs(angles[best]) > 1.5 * angles[1]:  # otherwise it is the same minimum
            other = _fit_by_continuation(models, scan.parameters[best])
            if other.chi_square < fit.chi_square:
                fit = other
    return GlobalFit(fit, None)


def fit_globally(model: LinearModel, start: np.ndarray) -> GlobalFit:
    """Search for the global minimum of χ²."""
    if model.coordinates.rank == 2:
        return _search_grid(model, start)
    return _search_modes(model, start)

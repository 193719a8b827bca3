"""The linearisation error for one qubit.

The linear model omits that a probe changes the precession, and that the gradient of V falls off away from the target.
Neither need show in the residuals, because a shift of the bias mimics them. So each hold and probe is recomputed as an
exact rotation of the Bloch vector, from the fitted error before it, and the data are reduced by

    δ_n = κ_n·[(V₊ − V₋)_exact − (V₊ − V₋)_linear].
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from qfd_qiskit.analysis.bias.fit import Fit, linearise
from qfd_qiskit.analysis.bias.model import propagate
from qfd_qiskit.analysis.bias.window import FitWindow


@dataclass(frozen=True)
class LinearisedData:
    """The data without the linearisation error δ."""

    window: FitWindow  # with δ subtracted from its differences
    bias_shift: np.ndarray  # (2,) the part of the fitted bias that was due to δ, to first order


def resolve_alias(fit: Fit) -> Fit:
    """Choose between the angles φ and φ − 2π, which fit equally well, by which sinc²(φ/2) is nearer the response."""
    model = fit.model
    parameters = fit.parameters.copy()
    index = fit.model.generator_slice.start
    angles = parameters[index] - np.array([0, np.copysign(2 * np.pi, parameters[index])])
    sincs = np.sinc(angles / (2 * np.pi))
    contrast = 1 - 2 * model.window.values.mean()  # what readout error and decoherence leave of the response
    if model.window.response.mean() > contrast * np.abs(sincs.prod()):
        return fit
    parameters[model.initial_slice] *= -sincs[1] / sincs[0]
    parameters[index] = angles[1]
    return linearise(model, parameters)


def rotate_exactly(errors: np.ndarray, transverse: np.ndarray, axial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Apply each of k rotation vectors to each of N states, and return z (N, k, 2) and V (N, k).

    Args:
        errors: (N, 2) z, the rotation vector that takes the target to the state.
        transverse: (N, k, 2) the components of the rotation vectors perpendicular to the target's axis.
        axial: (N, k) their components along it.
    """
    error_rotations = Rotation.from_rotvec(np.insert(errors, 2, 0, axis=1))
    states = error_rotations.apply([0, 0, 1]).repeat(axial.shape[1], axis=0)
    rotations = Rotation.from_rotvec(np.dstack([transverse, axial]).reshape(-1, 3))
    x, y, z = rotations.apply(states).T.reshape(3, *axial.shape)
    polar_angles = np.arctan2(np.hypot(x, y), z)
    return np.dstack([-y, x]) / np.sinc(polar_angles / np.pi)[..., None], (1 - z) / 2


def _exact_steps(fit: Fit, net_inputs: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z (N, 2) after each hold, and V₊ − V₋ (N, p) for a response of 1, from u − b and z before each hold."""
    coordinates = fit.model.coordinates
    window = fit.model.window
    centres = (net_inputs + window.centres - window.inputs)[:, None]
    holds = np.hstack([net_inputs[:, None], centres + window.offsets, centres - window.offsets])
    precession = fit.model.generator(fit.parameters[None])[0, 1, 0]
    axial = precession - coordinates.complex_structure[1, 0] * holds @ coordinates.axial_angles
    after, values = rotate_exactly(before, holds @ coordinates.input_matrix.T, axial)
    plus, minus = np.split(values[:, 1:], 2, axis=1)
    rises = (plus + minus).mean(axis=1) / 2 - values[:, 0]
    response = np.median(rises / window.rises.mean(axis=1))
    return after[:, 0], (plus - minus) / response


def _nonlinear_terms(fit: Fit) -> np.ndarray:
    """δ (N·p,), in standard errors."""
    model = fit.model
    window = fit.model.window
    parameters = fit.parameters[None]
    hold = model.hold_matrices(model.generator(parameters))
    initial = hold.transition[0] @ fit.parameters[model.initial_slice]
    before = np.vstack([initial, model.errors(parameters, hold)[0, :-1]])
    net_inputs = window.inputs - model.bias(parameters)[0]
    after, exact = _exact_steps(fit, net_inputs, before)

    linear = before @ hold.transition + net_inputs @ hold.input
    local_errors = after - linear
    accumulated = propagate(local_errors, hold.transition) - local_errors  # from the earlier holds
    omitted = exact - model.differences(linear - accumulated, hold)[0]
    return (window.response[:, None] * omitted / window.sigmas).ravel()


def subtract_linearisation_error(fit: Fit) -> LinearisedData:
    """Compute δ at this fit, and subtract it from the window's differences."""
    window = fit.model.window
    terms = _nonlinear_terms(resolve_alias(fit))
    differences = window.differences - terms.reshape(window.sigmas.shape) * window.sigmas
    bias_shift = fit.linear_update(terms)[fit.model.bias_slice]
    return LinearisedData(replace(window, differences=differences), bias_shift)

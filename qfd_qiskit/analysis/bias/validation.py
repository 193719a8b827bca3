"""The tests that a fit must pass for its standard errors to be reported.

The main one is the Box–Pierce test. With the autocorrelations ρ_k of the n residuals of each direction,

    Q = n·Σ ρ_k²,    k = 1 … 4,    which follows χ²₄ for white residuals.

The others reject the cases in which a wrong fit is known to leave white residuals.
"""

import numpy as np
from scipy.special import chdtrc, ndtri

from qfd_qiskit.analysis.bias.fit import Fit
from qfd_qiskit.analysis.bias.model import precession_modes
from qfd_qiskit.analysis.bias.model_selection import SIGNIFICANCE
from qfd_qiskit.analysis.bias.nonlinearity import resolve_alias
from qfd_qiskit.analysis.bias.reasons import FAST_PRECESSION, MODEL_MISMATCH, UNEXPLAINED_V, NotReportedError

_LAGS = 4
_MAX_MULTI_MODE_ANGLE = 1.0  # radians per hold. Beyond it, the search often ends in a local optimum
_MAX_AXIAL_CONTROL_ANGLE = 2.7  # near π the sign of the angle is ambiguous, and so is the effect of an axial control


def has_autocorrelation(fit: Fit) -> bool:
    """Whether the residuals fail the Box–Pierce test."""
    residuals = fit.residuals
    lags = fit.model.coordinates.rank * np.arange(1, _LAGS + 1)
    correlations = [residuals[lag:] @ residuals[:-lag] / fit.chi_square for lag in lags]
    statistic = len(residuals) * np.square(correlations).sum()
    return not chdtrc(_LAGS, statistic) > SIGNIFICANCE


def has_unexplained_v(fit: Fit) -> bool:
    """Whether V, in the window's second half, is significantly more than twice the zᵀWz/4 of the fitted errors."""
    model = fit.model
    parameters = fit.parameters[None]
    values = model.window.values[len(model.window) // 2 :]
    hold = model.hold_matrices(model.generator(parameters))
    errors = model.errors(parameters, hold)[0, -len(values) - 1 : -1]
    explained = (errors @ model.coordinates.curvature * errors).sum(axis=1) / 4
    excess = values - 2 * explained
    return bool(excess.mean() > -ndtri(SIGNIFICANCE) * excess.std() / np.sqrt(len(excess)))


def precession_angle(fit: Fit) -> float:
    """The largest angle by which the drift rotates an error, in radians per hold."""
    if fit.model.coordinates.is_qubit:
        return float(abs(resolve_alias(fit).parameters[fit.model.generator_slice.start]))
    angles, _ = precession_modes(fit.model.generator(fit.parameters[None]))
    return float(np.abs(np.angle(np.exp(1j * angles))).max())


def validate_fit(fit: Fit) -> None:
    """Raise ``NotReportedError`` with the first test that the fit fails."""
    coordinates = fit.model.coordinates
    angle = precession_angle(fit)
    if coordinates.has_unprobed_states and has_unexplained_v(fit):
        raise NotReportedError(UNEXPLAINED_V)
    if has_autocorrelation(fit):
        raise NotReportedError(MODEL_MISMATCH)
    if coordinates.rank > 2 and angle > _MAX_MULTI_MODE_ANGLE:
        raise NotReportedError(FAST_PRECESSION)
    if coordinates.axial_angles.any() and angle > _MAX_AXIAL_CONTROL_ANGLE:
        raise NotReportedError(FAST_PRECESSION)

"""The bias of one loop: the stages, in their order."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.analysis.bias.coordinates import ErrorCoordinates
from qfd_qiskit.analysis.bias.history import MIN_STEPS, History
from qfd_qiskit.analysis.bias.model import TREND_DEGREE
from qfd_qiskit.analysis.bias.model_selection import select_model
from qfd_qiskit.analysis.bias.moments import solve_moments
from qfd_qiskit.analysis.bias.nonlinearity import subtract_linearisation_error
from qfd_qiskit.analysis.bias.posterior import marginalise_angle
from qfd_qiskit.analysis.bias.precession import GlobalFit
from qfd_qiskit.analysis.bias.reasons import TOO_MANY_DIRECTIONS, TOO_SHORT, UNOBSERVABLE, NotReportedError
from qfd_qiskit.analysis.bias.validation import precession_angle, validate_fit
from qfd_qiskit.analysis.bias.window import FitWindow, after_change_point, select_window

_MAX_DIRECTIONS = 14  # three qubits; the cost of the fit grows as the fourth power of this
_MAX_ARRAY_SIZE = 1e7  # of the fit's largest array. A window that would need more is cut to its latest steps
_SCAN_BATCH = 120  # parameter vectors that a scan over the angle evaluates at once
_NEGLIGIBLE_SHIFT = 0.1  # standard errors: a shift by the linearisation error that is not worth a second fit


@dataclass(frozen=True)
class BiasEstimate:
    """The bias of each of the r identifiable combinations of inputs."""

    values: np.ndarray  # (r,) means over the fit window
    sigmas: np.ndarray  # (r,) standard errors; NaN where the bias varied in time
    steps: int  # in the fit window, which ends with the run
    precession_angle: float  # the largest, in radians per hold


def _fit_window(history: History, coordinates: ErrorCoordinates) -> FitWindow:
    """The window, within the limits on the size of the fit."""
    rank = coordinates.rank
    if not coordinates.is_observable:
        raise NotReportedError(UNOBSERVABLE)
    if rank > _MAX_DIRECTIONS:
        raise NotReportedError(TOO_MANY_DIRECTIONS.format(_MAX_DIRECTIONS))
    parameter_count = 2 * rank + len(coordinates.generators)
    batch = max(parameter_count + TREND_DEGREE * rank, _SCAN_BATCH)
    max_steps = int(_MAX_ARRAY_SIZE / (batch * rank))
    window = select_window(history, coordinates)[-max_steps:]
    if window.sigmas.size < max(MIN_STEPS * rank, 2 * parameter_count):
        raise NotReportedError(TOO_SHORT)
    return after_change_point(window)


def _refit_linearised(found: GlobalFit) -> GlobalFit:
    """For one qubit, fit again to the data without their nonlinear terms."""
    model = found.fit.model
    if not model.coordinates.is_qubit:
        return found
    linearised = subtract_linearisation_error(found.fit)
    sigmas = np.sqrt(np.diag(found.fit.covariance)[model.bias_slice])
    if (np.abs(linearised.bias_shift) < _NEGLIGIBLE_SHIFT * sigmas).all():
        return found
    return select_model(model.coordinates, linearised.window)


def estimate_bias(history: History, coordinates: ErrorCoordinates) -> BiasEstimate:
    """Fit the bias. Raises ``NotReportedError`` if no direction can be given a standard error."""
    window = _fit_window(history, coordinates)
    found = _refit_linearised(select_model(coordinates, window))
    validate_fit(found.fit)
    values, sigmas = marginalise_angle(found.scan) if found.scan else solve_moments(found.fit)
    sigmas[list(found.fit.model.varying)] = np.nan
    return BiasEstimate(values, sigmas, len(window), precession_angle(found.fit))

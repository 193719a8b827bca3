"""The choice between a constant and a time-varying bias, for each direction.

A polynomial trend is judged by a score test at the fit without it. With its k Jacobian columns orthogonalised against
those of that fit and orthonormalised to Q, the residuals e give

    Δχ² = |Qᵀe|²,    which follows χ²_k if there is no trend.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from qfd_qiskit.analysis.bias.coordinates import ErrorCoordinates
from qfd_qiskit.analysis.bias.fit import Fit, linearise
from qfd_qiskit.analysis.bias.model import TREND_DEGREE, LinearModel
from qfd_qiskit.analysis.bias.precession import GlobalFit, fit_globally
from qfd_qiskit.analysis.bias.window import FitWindow

SIGNIFICANCE = 0.003  # the probability with which a test rejects a valid fit
_RELAXATION_SIGNIFICANCE = 0.05  # when the state loses purity a trend is likely, so less evidence is needed


def _padded_parameters(fit: Fit, model: LinearModel) -> np.ndarray:
    """The fit's parameters without its trends, and zeros for the other parameters of a larger model."""
    shared = fit.parameters[: fit.model.generator_slice.stop]
    return np.append(shared, np.zeros(model.parameter_count - len(shared)))


def varying_directions(fit: Fit) -> tuple[int, ...]:
    """The directions whose bias has a significant trend, by forward selection from those that the fit already has."""
    rank = fit.model.coordinates.rank
    model = replace(fit.model, varying=tuple(range(rank)))
    jacobian = linearise(model, _padded_parameters(fit, model)).jacobian
    trends = jacobian[:, model.generator_slice.stop :].reshape(-1, rank, TREND_DEGREE).swapaxes(0, 1)
    explained = np.linalg.qr(fit.jacobian)[0]
    selected = fit.model.varying
    while candidates := [direction for direction in range(rank) if direction not in selected]:
        bases = np.linalg.qr(trends[candidates] - explained @ (explained.T @ trends[candidates]))[0]
        scores = np.square(fit.residuals @ bases).sum(axis=1)
        dispersion = max(1.0, (fit.chi_square - scores.max()) / max(fit.degrees_of_freedom - TREND_DEGREE, 1))
        if chdtrc(TREND_DEGREE, scores.max() / dispersion) > 2 * SIGNIFICANCE / rank:
            break
        explained = np.hstack([explained, bases[scores.argmax()]])
        selected = (*selected, candidates[scores.argmax()])
    return selected


def _fit_with_trends(fit: Fit, varying: tuple[int, ...]) -> GlobalFit:
    model = replace(fit.model, varying=varying)
    return fit_globally(model, _padded_parameters(fit, model))


def _p_value(fit: Fit, with_trend: Fit) -> float:
    """The probability that one more trend lowers χ² this much by chance."""
    improvement = max(0.0, fit.chi_square - with_trend.chi_square)
    return float(chdtrc(TREND_DEGREE, improvement / with_trend.dispersion))


def _relaxing_directions(fit: Fit) -> tuple[int, ...]:
    """The direction in which relaxation pulls a qubit, ever harder as its Bloch vector shrinks, if there is one.

    A false precession angle can mimic that trend and defeat the score test. So this is a likelihood-ratio test, with a
    new global search for each direction. A strong pull makes the other direction's bias vary too, which is tested in
    the same way.
    """
    if fit.model.coordinates.rank != 2 or not fit.model.window.loses_purity:
        return ()
    with_one_trend = [_fit_with_trends(fit, (direction,)).fit for direction in range(2)]
    best = min(with_one_trend, key=lambda candidate: candidate.chi_square)
    if _p_value(fit, best) > _RELAXATION_SIGNIFICANCE:
        return ()
    with_both_trends = _fit_with_trends(best, (0, 1)).fit
    return (0, 1) if _p_value(best, with_both_trends) < SIGNIFICANCE else best.model.varying


def select_model(coordinates: ErrorCoordinates, window: FitWindow) -> GlobalFit:
    """Fit the simplest model that the data allow."""
    model = LinearModel(coordinates, window)
    start = np.zeros(model.parameter_count)
    start[model.bias_slice] = window.inputs.mean(axis=0)
    found = fit_globally(model, start)
    varying = _relaxing_directions(found.fit) or varying_directions(found.fit)
    if varying:
        found = _fit_with_trends(found.fit, varying)
    return found

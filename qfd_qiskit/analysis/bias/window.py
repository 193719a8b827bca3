"""The fit window: the last steps of a run, in which each pair of probes measures a linear function of the error.

For probes at ±d about a centre that would leave the error z,

    V₊ − V₋ = κ·sᵀWz ± σ,    s = B·d·sin(ω|d|)/(ω|d|),

where κ is the response and ω is the frequency of V along d. Where the difference is large, σ also includes the
uncertainty of κ.

At an angle θ from the target, the gradient of V goes as sin θ. If the controls also rotate a qubit about its target, k
times as fast as towards it, the hold that removes θ also rotates the error by k·θ. The window starts after the last
step at which the terms that this adds, θ³/6 + k·θ²/2, clearly exceeded a quarter of the noise.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.analysis.bias.coordinates import ErrorCoordinates
from qfd_qiskit.analysis.bias.history import MIN_STEPS, History, moving_average
from qfd_qiskit.analysis.bias.noise import estimate_variances
from qfd_qiskit.analysis.bias.reasons import EXPLORING, NEAR_BOUND, TOO_SHORT, NotReportedError
from qfd_qiskit.analysis.bias.response import RESPONSE_PRECISION, estimate_response
from qfd_qiskit.controllers.tracking import MAX_PROBE_CENTRE

_OUTLIER_SIGMAS = 5.0  # so many that noise does not cut the window of a long run
_SIGNAL_SIGMAS = 3.0  # beyond which V₊ − V₋ is attributed to an error of the state, and not to noise
_STEPS_AFTER_CHANGE = 30  # needed to show that the drift is constant again
_RELAXATION_RESPONSE = 0.75  # a response that falls to this fraction during the window shows a loss of purity


@dataclass(frozen=True)
class FitWindow:
    """The data of N consecutive steps. Inputs are given as their identifiable combinations."""

    inputs: np.ndarray  # (N, r)
    centres: np.ndarray  # (N, r) of the probes
    offsets: np.ndarray  # (N, p, r) d
    sensitivities: np.ndarray  # (N, p, r) s
    rises: np.ndarray  # (N, p) by how much the probes raise V on an ideal system
    differences: np.ndarray  # (N, p) V₊ − V₋
    sigmas: np.ndarray  # (N, p) σ
    response: np.ndarray  # (N,) κ
    values: np.ndarray  # (N,) V without a probe

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, steps: slice) -> "FitWindow":
        return FitWindow(**{name: array[steps] for name, array in vars(self).items()})

    @property
    def loses_purity(self) -> bool:
        """Whether the response falls clearly from the first third of the steps to the last."""
        early, _, late = np.array_split(self.response, 3)
        return bool(late.mean() <= _RELAXATION_RESPONSE * early.mean())


def _index_after_last(flags: np.ndarray) -> int:
    return int(np.flatnonzero(flags).max(initial=-1)) + 1


def _max_linear_angle(noise: float, coordinates: ErrorCoordinates) -> float:
    """The θ at which θ³/6 + k·θ²/2 is a quarter of ``noise``, the standard error of one measurement of θ."""
    axial_ratio = float(np.linalg.norm(np.linalg.solve(coordinates.input_matrix.T, coordinates.axial_angles)))
    return float(np.roots([1 / 6, axial_ratio / 2, 0, -noise / 4]).real.max())


def _first_step_near_target(values: np.ndarray, variances: np.ndarray, max_angle: float) -> int:
    """The step from which V stays within ``max_angle``²/4 of its floor, which decoherence raises during the run."""
    floor = np.minimum.accumulate(moving_average(values, 3)[::-1])[::-1]
    margin = _OUTLIER_SIGMAS * np.sqrt(moving_average(variances, 3))
    return _index_after_last(values - floor > max_angle**2 / 4 + margin)


def _check_inputs(inputs: np.ndarray, coordinates: ErrorCoordinates) -> None:
    if len(inputs) < MIN_STEPS:
        raise NotReportedError(TOO_SHORT)
    if coordinates.geometry.uncorrectable_count and coordinates.is_exploring(inputs).any():
        raise NotReportedError(EXPLORING)
    if (np.abs(inputs.mean(axis=0)) > MAX_PROBE_CENTRE * coordinates.problem.u_max).any():
        raise NotReportedError(NEAR_BOUND)


def after_change_point(window: FitWindow) -> FitWindow:
    """Drop the steps up to the last outlying gradient, which marks a sudden change of the drift, if enough remain.

    Outliers in the first few steps are only the end of the approach to the target, and are informative.
    """
    outliers = (np.abs(window.differences) > _OUTLIER_SIGMAS * window.sigmas).any(axis=1)
    start = _index_after_last(outliers)
    enough_remain = window.sigmas[start:].size >= _STEPS_AFTER_CHANGE * window.inputs.shape[1]
    return window[start:] if start >= MIN_STEPS and enough_remain else window


def select_window(history: History, coordinates: ErrorCoordinates) -> FitWindow:
    """Return the steps in the linear regime. Raises ``NotReportedError`` if they cannot be fitted."""
    if len(history.values) < MIN_STEPS:
        raise NotReportedError(TOO_SHORT)
    values = history.values
    variances = estimate_variances(history)
    geometry = coordinates.geometry
    plus = history.probes[:, ::2]
    minus = history.probes[:, 1::2]
    offsets = (plus - minus) / 2 @ coordinates.weights.T
    rotations = (plus - minus) / 2 @ (geometry.coordinates / coordinates.problem.u_max).T
    angles = np.linalg.norm(rotations, axis=2)
    frequencies = geometry.frequencies[np.abs(rotations).argmax(axis=2)]
    sines = np.sin(frequencies * angles) / frequencies
    rises = (1 - np.cos(frequencies * angles)) / (2 * frequencies**2)
    differences = values[:, 1::2] - values[:, 2::2]
    sigmas = np.sqrt(variances[:, 1::2] + variances[:, 2::2])
    max_angle = _max_linear_angle(np.median(sigmas / sines), coordinates)

    near = slice(_first_step_near_target(values[:, 0], variances[:, 0], max_angle), None)
    _check_inputs(history.inputs[near], coordinates)
    signal_squares = (np.square(differences) - np.square(_SIGNAL_SIGMAS * sigmas)).clip(0)
    centre_values = (signal_squares / np.square(2 * sines)).sum(axis=1)
    window = FitWindow(
        inputs=history.inputs[near] @ coordinates.weights.T,
        centres=(plus + minus)[near, 0] / 2 @ coordinates.weights.T,
        offsets=offsets[near],
        sensitivities=(offsets @ coordinates.input_matrix.T * (sines / angles)[..., None])[near],
        rises=rises[near],
        differences=differences[near],
        sigmas=np.sqrt(np.square(sigmas) + np.square(2 * RESPONSE_PRECISION) * signal_squares)[near],
        response=estimate_response(values[near], variances[near], rises[near], centre_values[near]),
        values=values[near, 0],
    )
    limits = max_angle * window.response[:, None] * sines[near] + _OUTLIER_SIGMAS * sigmas[near]
    nonlinear = (np.abs(window.differences) > limits).any(axis=1)
    return window[_index_after_last(nonlinear) :]

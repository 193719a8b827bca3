"""Starting points for the fits, from the highest peaks of periodograms."""

import numpy as np

from qfd_qiskit.controllers.ramsey.fit import PRIOR_MEAN, Hypotheses
from qfd_qiskit.controllers.ramsey.model import (
    ASYMMETRY,
    CONTRAST,
    DECAY,
    LATEST,
    OFFSET,
    SHARED,
    SINGLE_LINE,
    SPLITTING,
    Fringes,
    coherence,
)

_RESOLUTION = 0.6  # of the grids of ω and ε, in radians per horizon
_DECAYS = (0.3, 1.5, 6.0, 24.0)
_WIDEST_SPLITTING = 0.25  # ε, as a fraction of the Nyquist frequency
_ASYMMETRIES = (-0.6, 0.6)
_PEAKS = {"single": 4, "symmetric": 3, "asymmetric": 2}  # starting points from each family of line shapes
_JUMPS = 2


def _frequencies(horizon: int) -> np.ndarray:
    return np.linspace(-np.pi * horizon, np.pi * horizon, int(2 * np.pi * horizon / _RESOLUTION) + _PEAKS["single"])


def _highest_peaks(scores: np.ndarray, count: int) -> np.ndarray:
    """The indices of the highest local maxima along the last axis, which is periodic."""
    is_peak = (scores >= np.roll(scores, 1, axis=-1)) & (scores >= np.roll(scores, -1, axis=-1))
    return np.argsort(np.where(is_peak, -scores, np.inf), axis=-1)[..., :count]


def _line_shapes(horizon: int, beats: bool) -> dict[str, np.ndarray]:
    """For each family, the shared parameters (shapes, 6) to try."""
    splittings = np.arange(2 * _RESOLUTION, max(_WIDEST_SPLITTING * np.pi * horizon, 3 * _RESOLUTION), _RESOLUTION)
    families = {"single": [(decay, SINGLE_LINE, 0.0) for decay in _DECAYS]}
    if beats:
        families["symmetric"] = [(1.0, splitting, 0.0) for splitting in splittings]
        families["asymmetric"] = [(1.0, splitting, asymmetry) for splitting in splittings for asymmetry in _ASYMMETRIES]
    shapes = {}
    for name, lines in families.items():
        shapes[name] = np.tile(PRIOR_MEAN, (len(lines), 1))
        shapes[name][:, [DECAY, SPLITTING, ASYMMETRY]] = lines
    return shapes


def _scan_row(fringes: Fringes, shapes: dict[str, np.ndarray], frequencies: np.ndarray) -> np.ndarray:
    """(starts, 7): ω and the shared parameters. The contrast is the least-squares one of each shape and frequency."""
    used = fringes.weights > 0
    times = fringes.times[used]
    weights = fringes.weights[used]
    signal = 1 - 2 * fringes.values[used]
    angles = np.outer(times, frequencies) + fringes.phases[used][:, None]
    starts = []
    cosine = np.cos(angles)
    sine = np.sin(angles)
    linear = np.vstack([cosine, sine]).astype(np.float32)
    quadratic = np.vstack([cosine**2, 2 * cosine * sine, sine**2]).astype(np.float32)
    weights = weights / weights.max(initial=1e-30)
    for name, shared in shapes.items():
        shape = coherence(shared, times)
        real = shape.real
        imaginary = -shape.imag
        overlap = (np.hstack([real, imaginary]) * np.tile(weights * signal, 2)).astype(np.float32) @ linear
        squares = np.hstack([real**2, real * imaginary, imaginary**2]) * np.tile(weights, 3)
        norm = squares.astype(np.float32) @ quadratic + 1e-9
        contrast = (overlap / norm).clip(0, 1)
        gain = contrast * (2 * overlap - contrast * norm)
        peaks = _highest_peaks(gain.max(axis=0), _PEAKS[name])
        chosen = gain[:, peaks].argmax(axis=0)
        starts.append(np.column_stack([frequencies[peaks], shared[chosen]]))
        starts[-1][:, CONTRAST] = contrast[chosen, peaks]
    return np.vstack(starts)


def scan_window(fringes: Fringes, horizon: int, beats: bool) -> Hypotheses:
    """(rows, starts) hypotheses with one frequency in all jobs."""
    shapes = _line_shapes(horizon, beats)
    frequencies = _frequencies(horizon)
    jobs = fringes.times.shape[1]
    starts = np.array([_scan_row(fringes[row], shapes, frequencies) for row in range(len(fringes))])
    parameters = np.concatenate([starts[..., :1].repeat(jobs, axis=2), starts[..., 1:]], axis=2)
    return Hypotheses(parameters, np.zeros((*starts.shape[:2], jobs), bool), starts[..., ASYMMETRY] != 0)


def scan_latest_job(best: Hypotheses, fringes: Fringes, horizon: int) -> Hypotheses:
    """(rows, starts) copies of each row's best hypothesis, with a jump to a frequency that fits the latest job."""
    frequencies = _frequencies(horizon)
    shared = best.parameters[:, -SHARED:]
    latest = fringes[:, -1]
    amplitudes = shared[:, CONTRAST, None] * coherence(shared, latest.times) * np.exp(1j * latest.phases)
    signal = 1 + 2 * (shared[:, OFFSET, None] - latest.values)
    misfit = np.empty((len(best), len(frequencies)))
    for row, times in enumerate(latest.times):
        predicted = np.abs(amplitudes[row]) * np.cos(np.outer(frequencies, times) + np.angle(amplitudes[row]))
        misfit[row] = (signal[row] - predicted) ** 2 @ latest.weights[row]
    starts = best[np.arange(len(best))[:, None].repeat(_JUMPS, axis=1)]
    starts.parameters[..., LATEST] = frequencies[_highest_peaks(-misfit, _JUMPS)]
    starts.jumps[..., -1] = True
    return starts

"""The variance of each estimate of V: shot noise, and any white noise in excess of it.

V is stationary at the target, so its scatter late in a run is measurement noise. Second differences remove any trend:

    s² = ⟨(V_{n+1} − 2·V_n + V_{n−1})²⟩/6,    σ² = σ²_shots + max(0, s² − ⟨σ²_shots⟩).
"""

import numpy as np

from qfd_qiskit.analysis.bias.history import MIN_STEPS, History, moving_average
from qfd_qiskit.analysis.bias.reasons import EXACT, NotReportedError

_MIN_VARIANCE = 1e-18  # of V, below which estimates count as exact
_SMOOTHING_STEPS = 8  # on either side


def _is_smooth(values: np.ndarray) -> bool:
    """For white noise, the mean square of fourth differences is 35 times that of first differences."""
    return bool(np.square(np.diff(values, 4)).mean() < 3 * np.square(np.diff(values)).mean())


def estimate_variances(history: History) -> np.ndarray:
    """Return σ² (N, 1 + 2p). Raises ``NotReportedError`` if the estimates have no noise."""
    steps = len(history.values)
    late = slice(min(steps // 2, steps - MIN_STEPS), None)
    scatter = np.square(np.diff(history.values[late, 0], 2)).mean() / 6
    if not history.variances.any() and (scatter < _MIN_VARIANCE or _is_smooth(history.values[late, 0])):
        raise NotReportedError(EXACT)
    excess = max(0.0, scatter - history.variances[late, 0].mean())
    # A variance from few counts is itself noisy, and would give too much weight to the steps that had none.
    smoothed = (history.variances + moving_average(history.variances, _SMOOTHING_STEPS)) / 2
    return smoothed + excess + _MIN_VARIANCE

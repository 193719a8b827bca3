"""The response κ of V to a rotation, relative to that of an ideal system.

The probes of step n raise V, on average, by κ·ρ_n, where ρ_n is the rise on an ideal system. The reference is the next
step's V, which follows the same number of holds:

    ⟨V_±⟩_n − V_{n+1} = κ_n·ρ_n + noise.

κ_n is a weighted moving average of this. It absorbs readout error, decoherence, amplitude error and precession.
"""

import numpy as np

from qfd_qiskit.analysis.bias.history import moving_average
from qfd_qiskit.analysis.bias.reasons import WEAK_RESPONSE, NotReportedError

RESPONSE_PRECISION = 0.05  # the relative standard error that sets the width of the moving average
_MIN_RESPONSE = 0.1  # below this, the nonlinear terms of V's gradient outweigh the linear one


def estimate_response(values: np.ndarray, variances: np.ndarray, rises: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return κ (N,). Raises ``NotReportedError`` unless its mean is clearly above the minimum.

    Args:
        values: (N, 1 + 2p) estimates of V.
        variances: (N, 1 + 2p) their variances.
        rises: (N, p) ρ for each pair of probes.
        offsets: (N,) V at the probes' centre. It adds to the measured rise, so such a step gets less weight.
    """
    measured = values[:-1, 1:].mean(axis=1) - values[1:, 0]
    ideal = rises[:-1].mean(axis=1)
    noise = variances[:-1, 1:].mean(axis=1) / (2 * rises.shape[1]) + variances[1:, 0]
    weights = ideal / (noise + 4 * offsets[:-1] ** 2)
    information = (weights * ideal).sum()
    mean = (weights * measured).sum() / information
    if mean < _MIN_RESPONSE + 2 / np.sqrt(information):
        raise NotReportedError(WEAK_RESPONSE)
    half_width = max(2, int(len(measured) / (information * (mean * RESPONSE_PRECISION) ** 2) / 2))
    response = moving_average(weights * measured, half_width) / moving_average(weights * ideal, half_width)
    return np.append(response, response[-1])

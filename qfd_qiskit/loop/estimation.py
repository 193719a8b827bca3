"""Estimates of V from counts, with uncertainties and readout mitigation. Shapes are as in ``qfd_qiskit.backend``."""

import numpy as np

from qfd_qiskit.errors import BackendError
from qfd_qiskit.physics.space import outcome_bits

Z95 = 1.959963984540054  # standard errors in half a 95% interval
_MIN_READOUT_CONTRAST = 1e-3
_RATE_STEP = 1e-6  # of the finite difference of V by a readout error rate


def _mean(frequencies: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Σ_k table·frequencies, (B, C, S), for a table (B or 1, S, K)."""
    if table.shape[-1] == 2:  # NumPy is slow to reduce such a short axis
        return frequencies[..., 0] * table[:, None, :, 0] + frequencies[..., 1] * table[:, None, :, 1]
    return np.einsum("...csk,...sk->...cs", frequencies, table)


def estimate(counts: np.ndarray, shots: np.ndarray | None, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V and its sampling variance, both (B, C), from counts (B, C, S, K) and outcome values (B or 1, S, K)."""
    if shots is None:
        values = _mean(counts, table).sum(axis=-1)
        return values, np.zeros_like(values)
    total = shots[:, None, None].astype(float)
    means = _mean(counts, table) / total
    variances = (_mean(counts, table**2) / total - means**2).clip(0) / total
    return means.sum(axis=-1), variances.sum(axis=-1)


def value_range(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest and the largest estimate that any counts could give, each (B or 1,)."""
    return table.min(axis=-1).sum(axis=-1), table.max(axis=-1).sum(axis=-1)


def standard_errors(variances: np.ndarray, shots: np.ndarray | None, table: np.ndarray) -> np.ndarray:
    """Standard errors (B, C), with the resolution of one count added in quadrature so that they are never zero."""
    if shots is None:
        return np.sqrt(variances)
    minimum, maximum = value_range(table)
    return np.sqrt(variances + np.square((maximum - minimum) / shots)[:, None])


def wilson_interval(values: np.ndarray, shots: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """95% Wilson limits (B,), for one setting with two outcome values."""
    minimum, maximum = value_range(table)
    span = maximum - minimum
    fraction = ((values - minimum) / span).clip(0, 1)
    threshold = Z95**2 / shots
    centre = (fraction + threshold / 2) / (1 + threshold)
    half_width = np.sqrt(threshold * fraction * (1 - fraction) + threshold**2 / 4) / (1 + threshold)
    low = minimum + span * (centre - half_width).clip(0)
    high = minimum + span * (centre + half_width).clip(max=1)
    return np.minimum(low, values), np.maximum(high, values)


def readout_rates(calibration: np.ndarray) -> np.ndarray:
    """(B, qubits, 2): P(read 1 | 0) and P(read 0 | 1), from the counts of all-0 and all-1, (B, 2, K)."""
    bits = outcome_bits(calibration.shape[-1].bit_length() - 1)
    ones = calibration @ bits / calibration.sum(axis=-1, keepdims=True)
    return np.stack([ones[:, 0], 1 - ones[:, 1]], axis=-1)


def readout_contrast(up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """1 − P(read 1 | 0) − P(read 0 | 1), all (..., qubits), by which mitigation divides."""
    contrast = 1 - up - down
    unreadable = np.nonzero(contrast < _MIN_READOUT_CONTRAST)[-1]
    if len(unreadable):
        raise BackendError(
            f"readout calibration cannot tell 0 from 1 on measured qubit {unreadable.min()}; "
            "take more shots, choose another qubit, or turn loop.mitigate_readout off"
        )
    return np.asarray(contrast)


def mitigated_table(table: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Outcome values (B, S, K) whose mean with readout error equals the mean of ``table`` without it."""
    rows, qubits, _ = rates.shape
    result = np.broadcast_to(table, (rows, *table.shape[1:]))
    contrasts = readout_contrast(rates[..., 0], rates[..., 1])
    for qubit in range(qubits):
        up = rates[:, qubit, 0, None, None]
        down = rates[:, qubit, 1, None, None]
        contrast = contrasts[:, qubit, None, None]
        zero, one = np.moveaxis(result.reshape(rows, -1, 2, 2**qubit), 2, 0)
        step = (one - zero) / contrast
        result = np.stack([zero - up * step, one + down * step], axis=2).reshape(result.shape)
    return result


def calibration_variance(
    counts: np.ndarray, shots: np.ndarray, table: np.ndarray, rates: np.ndarray, unseen_errors: int = 1
) -> np.ndarray:
    """(B,): the variance that shot noise in the readout rates adds to the mitigated V of counts (B, 1, S, K).

    It allows for ``unseen_errors`` more readout errors of each kind than were counted.
    """

    def mitigated_value(rates: np.ndarray) -> np.ndarray:
        values, _ = estimate(counts, shots, mitigated_table(table, rates))
        return values[:, 0]

    base = mitigated_value(rates)
    variance = np.zeros(len(rates))
    for qubit, side in np.ndindex(rates.shape[1:]):
        perturbed = rates.copy()
        rate = rates[:, qubit, side]
        perturbed[:, qubit, side] -= _RATE_STEP
        slope = (mitigated_value(perturbed) - base) / _RATE_STEP
        variance += slope**2 * (rate * (1 - rate) + unseen_errors / shots) / shots
    return variance

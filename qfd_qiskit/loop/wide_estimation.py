"""From the bits of a wide job to each check's failure rate, and to V with its variance."""

from typing import NamedTuple

import numpy as np

from qfd_qiskit.loop.estimation import readout_contrast
from qfd_qiskit.physics.readout import ReadoutInverse
from qfd_qiskit.physics.wide.observable import ParityObservable


class CheckEstimates(NamedTuple):
    """Of the R circuits of one lane, or with a further first axis of all lanes."""

    rates: np.ndarray  # (R, C)
    errors: np.ndarray  # (R, C) their standard errors, which include the resolution of one count
    variances: np.ndarray  # (R,) of V. They come from whole shots, so they include the checks' covariances


class Mitigation:
    """The checks' failure rates without readout error, and the variance that its calibration adds."""

    def __init__(self, calibration: np.ndarray) -> None:
        """From the bits (2, shots, n) of the all-0 and all-1 states."""
        self._shots = calibration.shape[1]
        self._up = calibration[0].mean(axis=0)
        self._down = 1 - calibration[1].mean(axis=0)
        self._inverse = ReadoutInverse(readout_contrast(self._up, self._down), self._down - self._up)

    def failures(self, observable: ParityObservable, setting: int, bits: np.ndarray) -> np.ndarray:
        """(members, shots) each shot's estimate of a check's failure rate."""
        signs = 1.0 - 2 * observable.failures(setting, bits)
        return (1 - self._inverse.estimates(bits, observable.supports[setting], signs.T).T) / 2

    def variance(self, observable: ParityObservable, bits: np.ndarray) -> float:
        """What the calibration's own shot noise adds to the variance of V, for one circuit's bits (S, shots, n)."""
        by_contrast = np.zeros_like(self._inverse.contrast)
        by_offset = np.zeros_like(self._inverse.contrast)
        for setting, members in enumerate(observable.members):
            parts = observable.weights[members, None] * (0.5 - self.failures(observable, setting, bits[setting]))
            by_qubit = observable.supports[setting].T @ parts
            by_contrast += by_qubit.mean(axis=1) / self._inverse.contrast
            by_offset += (by_qubit / self._inverse.centred(bits[setting]).T).mean(axis=1)
        slopes = np.array([by_contrast + by_offset, by_contrast - by_offset])
        rates = np.array([self._up, self._down])
        return float((slopes**2 * rates * (1 - rates)).sum() / self._shots)


def estimate_checks(observable: ParityObservable, bits: np.ndarray, mitigation: Mitigation | None) -> CheckEstimates:
    """From one lane's bits (R, S, shots, n)."""
    circuits, _, shots, _ = bits.shape
    rates = np.empty((circuits, len(observable.checks)))
    squares = np.empty_like(rates)
    variances = np.zeros(circuits)
    for circuit, setting in np.ndindex(bits.shape[:2]):
        members = observable.members[setting]
        if mitigation:
            failures = mitigation.failures(observable, setting, bits[circuit, setting])
        else:
            failures = observable.failures(setting, bits[circuit, setting]).astype(float)
        rates[circuit, members] = failures.mean(axis=1)
        squares[circuit, members] = np.einsum("cs,cs->c", failures, failures) / shots
        variances[circuit] += (observable.weights[members] @ failures).var() / shots
    if mitigation:
        variances[0] += mitigation.variance(observable, bits[0])
    errors = np.sqrt((squares - rates**2).clip(0) / shots + 1 / shots**2)
    return CheckEstimates(rates, errors, variances)

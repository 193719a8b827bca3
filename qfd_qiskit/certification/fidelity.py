"""The fidelity with a stabilizer state, which is the mean of ⟨S⟩ over its stabilizer group."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from qfd_qiskit.certification.records import FidelitySummary
from qfd_qiskit.checks.pauli import Checks
from qfd_qiskit.checks.readout import Readout

THRESHOLD = 0.5  # no state that is separable across some cut has a higher fidelity with a connected graph state
SIGNIFICANCE = 3.0  # standard errors


def _standard_error(values: np.ndarray, complete: bool) -> float:
    """Of the mean of each shot's estimates (stabilizers, shots).

    The whole group has only shot noise. For a sample of it, the scatter of the pairs also has that of the choice.
    """
    if complete:
        return math.sqrt(values.var(axis=1, ddof=1).mean() / values.size)
    pairs = values.reshape(len(values) // 2, -1).mean(axis=1)
    return float(pairs.std(ddof=1) / math.sqrt(len(pairs)))


@dataclass(frozen=True)
class FidelityEstimate:
    stabilizers: Checks
    readout: Readout
    mitigated: np.ndarray  # ⟨S⟩ of each stabilizer
    raw: np.ndarray
    sigma: float
    raw_sigma: float

    @classmethod
    def measure(cls, stabilizers: Checks, bits: np.ndarray, readout: Readout, complete: bool) -> "FidelityEstimate":
        """From the bits (stabilizers, shots, qubits)."""
        found = [readout.mitigate(stabilizers.subset([row]), shots) for row, shots in enumerate(bits)]
        mitigated = np.array([values[:, 0] for values, _ in found])
        raw = np.array([1 - 2 * stabilizers.failures([row], shots)[:, 0] for row, shots in enumerate(bits)])
        calibration = np.linalg.norm(np.mean([shifts for _, shifts in found], axis=0))
        sigma = math.hypot(_standard_error(mitigated, complete), calibration)
        raw_sigma = _standard_error(raw, complete)
        return cls(stabilizers, readout, mitigated.mean(axis=1), raw.mean(axis=1), sigma, raw_sigma)

    @property
    def value(self) -> float:
        return float(self.mitigated.mean())

    @property
    def lower_bound(self) -> float:
        return self.value - SIGNIFICANCE * self.sigma

    def summary(self) -> FidelitySummary:
        is_known = math.isfinite(self.value)
        return {
            "value": self.value if is_known else None,
            "sigma": self.sigma if is_known else None,
            "raw": float(self.raw.mean()),
            "raw_sigma": self.raw_sigma,
        }

    def overturning_preparation_error(self, threshold: float) -> float | None:
        """The preparation error per qubit at which the lower bound would fall to the threshold, if there is one.

        The calibration takes a preparation error p for readout error, so that it finds the contrast c·(1 − 2p). Then
        each qubit of a stabilizer inflates it by 1/(1 − 2p), up to the point where all of its error is preparation.
        """

        def margin(error: float) -> float:
            factors = np.maximum(1 - 2 * error, self.readout.contrast)
            value = (self.mitigated * np.exp((self.stabilizers.paulis > 0) @ np.log(factors))).mean()
            return float(value * self.lower_bound / self.value - threshold)

        return None if margin(0.5) > 0 else float(brentq(margin, 0.0, 0.5))

"""Mitigation of independent readout errors, shot by shot.

A qubit in the state z = ±1 is read as s = ±1 with the mean c·z + d, where c = 1 − p₀₁ − p₁₀ and d = p₁₀ − p₀₁. So
(s − d)/c is an unbiased estimate of z, and the product of these over a check's qubits is one of the check.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array


class ReadoutInverse(NamedTuple):
    contrast: np.ndarray  # (qubits,) c
    offset: np.ndarray  # (qubits,) d

    def centred(self, bits: np.ndarray) -> np.ndarray:
        """s − d, for bits (shots, qubits)."""
        return np.asarray(1.0 - 2 * bits - self.offset)

    def estimates(self, bits: np.ndarray, support: np.ndarray | csr_array, signs: np.ndarray) -> np.ndarray:
        """(shots, checks) each shot's estimate, from the support (checks, qubits) and the outcomes ±1 as read."""
        logarithms = np.log(np.abs(self.centred(bits)) / self.contrast)
        return np.asarray(signs * np.exp(logarithms @ support.T))

"""Readout mitigation for independent errors, and a test of that independence."""

from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
from scipy import stats

from qfd_qiskit.checks.pauli import Checks
from qfd_qiskit.physics.readout import ReadoutInverse

SIGNIFICANCE = 1e-3  # the probability with which independent errors fail the test
_LEAST_CONTRAST = 5.0  # standard errors. A qubit with less cannot be mitigated


@dataclass(frozen=True)
class Readout:
    rates: np.ndarray  # (2, qubits): p₀₁ and p₁₀
    sigmas: np.ndarray  # their standard errors

    @classmethod
    def measure(cls, patterns: np.ndarray, bits: np.ndarray) -> "Readout":
        """From the bits (rows, shots, qubits) that were read for each row's basis state."""
        wrong = (bits ^ patterns[:, None]).sum(axis=1)
        prepared = np.stack([~patterns, patterns])
        errors = (prepared * wrong).sum(axis=1)
        shots = prepared.sum(axis=1) * bits.shape[1]
        return cls(errors / shots, np.sqrt(errors / shots * (1 - errors / shots) / shots))

    @property
    def contrast(self) -> np.ndarray:
        return np.asarray(1 - self.rates.sum(axis=0))

    @property
    def unreadable(self) -> np.ndarray:
        return np.asarray(self.contrast <= _LEAST_CONTRAST * np.hypot(*self.sigmas))

    def mitigate(self, checks: Checks, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's estimate (shots, checks), and how far one standard error of each rate moves each check's mean.

        A check on an unreadable qubit is NaN.
        """
        support = (checks.paulis > 0).astype(float)
        usable = ~self.unreadable
        contrast = np.where(usable, self.contrast, 1)
        inverse = ReadoutInverse(contrast, usable * (self.rates[1] - self.rates[0]))
        signs = 1 - 2 * ((bits @ support.T + checks.negative) % 2)
        values = inverse.estimates(bits, support, signs)
        values[:, support @ ~usable > 0] = np.nan
        by_contrast = -values.mean(axis=0)[:, None] * support / contrast
        by_offset = -values.T @ (1 / inverse.centred(bits)) / len(bits) * support
        shifts = [(-by_contrast + sign * by_offset) * sigma for sign, sigma in zip((-1, 1), self.sigmas, strict=True)]
        return values, np.hstack(shifts)


class IndependenceTest(TypedDict):
    independent: bool
    p_value: float
    qubits: list[int]  # that contradict independence most clearly
    inflation: NotRequired[float]  # the factor by which mitigation then overstates a fidelity


def independence_test(readout: Readout, patterns: np.ndarray, bits: np.ndarray, qubits: list[int]) -> IndependenceTest:
    """Test whether qubits are misread independently of each other's errors and states.

    Three tests share the significance: the scatter of the number of errors in a shot, the coincidences of each pair,
    and each qubit's errors in each basis state of the chip.
    """
    shots, count = bits.shape[1:]
    expected = np.where(patterns, readout.rates[1], readout.rates[0])
    wrong = bits ^ patterns[:, None]
    residuals = (wrong - expected[:, None]).reshape(-1, count)
    covariances = residuals.sum(axis=1) ** 2 - (residuals**2).sum(axis=1)
    variances = (residuals**2).mean(axis=0)
    scatter = max(covariances.var(), 2 * (variances.sum() ** 2 - variances @ variances), 1e-30)
    collective = stats.norm.sf(covariances.mean() / np.sqrt(scatter / len(residuals)))
    flat = wrong.reshape(-1, count).astype(np.float32)
    pairs = stats.poisson.sf(flat.T @ flat - 1, shots * expected.T @ expected) + np.tri(count)
    states = stats.binom.sf(wrong.sum(axis=1) - 1, shots, expected)
    suspects = [
        (float(collective), []),
        (
            pairs.min() * max(count * (count - 1) / 2, 1),
            [qubits[at] for at in np.unravel_index(pairs.argmin(), pairs.shape)],
        ),
        (states.min() * states.size, [qubits[states.argmin() % count]]),
    ]
    probability, where = min(suspects)
    passed = bool(3 * probability >= SIGNIFICANCE)
    return {"independent": passed, "p_value": float(min(3 * probability, 1.0)), "qubits": [] if passed else where}


def inflation(readout: Readout, stabilizers: Checks, patterns: np.ndarray, bits: np.ndarray) -> float:
    """The factor by which mitigation overstates these stabilizers, from the same parities of known basis states."""
    parities = ((stabilizers.paulis > 0).astype(int) @ patterns.T % 2).T.astype(bool)
    rows = (
        readout.mitigate(Checks(stabilizers.paulis, signs), row)[0] for signs, row in zip(parities, bits, strict=True)
    )
    return float(np.mean([values.mean() for values in rows]))

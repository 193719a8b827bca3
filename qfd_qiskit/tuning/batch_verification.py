"""Verifying all the circuits of a tuning in one job."""

import math
from itertools import islice

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.compensation.model import Coupler, ErrorModel
from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.execution import Pub
from qfd_qiskit.tuning.records import Comparison, Measured
from qfd_qiskit.tuning.verification import Verification


def _common_kind(kinds: set[str]) -> str:
    return "proxy" if "proxy" in kinds else "stabilizers"


def _weighted_mean(measurements: list[Measured], weights: list[float]) -> Measured:
    pairs = list(zip(measurements, weights, strict=True))
    return {
        "value": math.fsum(weight * measured["value"] for measured, weight in pairs),
        "sigma": math.hypot(*(weight * measured["sigma"] for measured, weight in pairs)),
    }


def pooled(comparisons: list[Comparison]) -> Comparison:
    """The mean failure rate of the checks of all the circuits."""
    checks = sum(comparison["checks"] for comparison in comparisons)
    weights = [comparison["checks"] / checks for comparison in comparisons]
    return {
        "baseline": _weighted_mean([comparison["baseline"] for comparison in comparisons], weights),
        "tuned": _weighted_mean([comparison["tuned"] for comparison in comparisons], weights),
        "verification": _common_kind({comparison["verification"] for comparison in comparisons}),
        "checks": checks,
    }


class BatchVerification:
    """The circuits share the shots that a single one would get, but each has all its measurement settings."""

    def __init__(
        self, baselines: list[QuantumCircuit], qubits: list[list[int]], couplers: list[Coupler], timing: Timing
    ) -> None:
        self._members = []
        for baseline, own_qubits in zip(baselines, qubits, strict=True):
            own_couplers = [pair for pair in couplers if set(own_qubits).issuperset(pair)]
            self._members.append(Verification(baseline, own_qubits, own_couplers, timing, len(baselines)))
        self.kind = _common_kind({member.kind for member in self._members})
        self.untuned = [pub for member in self._members for pub in member.untuned]

    def tuned(self, model: ErrorModel) -> list[Pub]:
        return [pub for member in self._members for pub in member.tuned(model)]

    def compare(self, samples: list[np.ndarray]) -> list[Comparison]:
        """For each circuit, from the bits of the untuned pubs followed by those of the tuned ones."""
        untuned = iter(samples[: len(self.untuned)])
        tuned = iter(samples[len(self.untuned) :])
        return [
            {
                "baseline": member.failure_rate(list(islice(untuned, len(member.untuned)))),
                "tuned": member.failure_rate(list(islice(tuned, len(member.untuned)))),
                "verification": member.kind,
                "checks": member.checks,
            }
            for member in self._members
        ]

"""The failure rates of the local checks, and the longest stretch of a chain that they certify.

Measuring the qubits outside a stretch leaves it in a stabilizer state, up to known Pauli operators. Its fidelity is at
least 1 − Σ p_i, where p_i are the failure rates of the stretch's generators.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from qfd_qiskit.certification.fidelity import SIGNIFICANCE, THRESHOLD
from qfd_qiskit.certification.records import Stretch
from qfd_qiskit.certification.state import is_connected
from qfd_qiskit.checks.pauli import Checks
from qfd_qiskit.checks.readout import Readout


@dataclass(frozen=True)
class FailureRates:
    """Of each generator. One that was not measured has NaN."""

    mitigated: np.ndarray
    covariance: np.ndarray
    raw: np.ndarray

    @classmethod
    def measure(
        cls, generators: Checks, settings: list[list[int]], bits: np.ndarray, readout: Readout
    ) -> "FailureRates":
        """From the bits (rows, shots, qubits), with the generators that each row measures."""
        count = len(generators.paulis)
        mitigated = np.full(count, np.nan)
        raw = np.full(count, np.nan)
        covariance = np.zeros((count, count))
        shifts = np.zeros((count, 2 * bits.shape[2]))
        for members in map(list, dict.fromkeys(map(tuple, settings))):
            shots = np.concatenate([row for row, setting in zip(bits, settings, strict=True) if setting == members])
            values, shifts[members] = readout.mitigate(generators.subset(members), shots)
            mitigated[members] = (1 - values.mean(axis=0)) / 2
            raw[members] = generators.failures(members, shots).mean(axis=0)
            covariance[np.ix_(members, members)] = np.cov(np.nan_to_num(values), rowvar=False) / len(shots)
        return cls(mitigated, (covariance + np.nan_to_num(shifts) @ np.nan_to_num(shifts).T) / 4, raw)


def _defines_connected_state(paulis: np.ndarray, columns: list[int]) -> bool:
    """Whether one measurement of each outside qubit serves all these generators, and what it leaves is connected."""
    outside = np.delete(paulis, columns, axis=1)
    return not (outside * (outside - outside.max(axis=0))).any() and is_connected(paulis[:, columns])


def longest_stretch(
    rates: FailureRates, generators: Checks, owners: list[int], qubits: list[int], chains: list[list[int]]
) -> Stretch | None:
    """The longest stretch whose bound exceeds the threshold, with Bonferroni's correction for all that were tried."""
    tried = sum(len(chain) * (len(chain) - 1) // 2 for chain in chains)
    if not tried:
        return None
    score = stats.norm.isf(stats.norm.sf(SIGNIFICANCE) / tried)
    candidates = []
    row = {qubit: at for at, qubit in enumerate(owners)}
    column = {qubit: at for at, qubit in enumerate(qubits)}
    for chain in chains:
        rows = [row.get(qubit, 0) for qubit in chain]
        usable = np.array([qubit in row and qubit in column for qubit in chain]) & ~np.isnan(rates.mitigated[rows])
        sums = np.pad(np.where(usable, rates.mitigated[rows], 10.0).cumsum(), (1, 0))
        blocks = np.pad(rates.covariance[np.ix_(rows, rows)].cumsum(axis=0).cumsum(axis=1), (1, 0))
        first, last = np.triu_indices(len(sums), 2)
        sigmas = np.sqrt((blocks[last, last] + blocks[first, first] - 2 * blocks[first, last]).clip(0))
        bounds = 1 - (sums[last] - sums[first])
        for at in np.flatnonzero(bounds - score * sigmas > THRESHOLD):
            candidates.append((last[at] - first[at], bounds[at], sigmas[at], chain, first[at]))
    for length, bound, sigma, chain, start in sorted(candidates, key=lambda candidate: candidate[:2], reverse=True):
        stretch = chain[start : start + length]
        paulis = generators.paulis[[row[qubit] for qubit in stretch]]
        if _defines_connected_state(paulis, [column[qubit] for qubit in stretch]):
            return {
                "qubits": stretch,
                "fidelity_at_least": float(bound),
                "sigma": float(sigma),
                "stretches_tried": tried,
            }
    return None

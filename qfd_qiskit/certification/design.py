"""Choosing the random stabilizers, and dividing a job's circuits between them and the readout calibration.

With N_s shots of stabilizers and N_c of calibration, the fidelity has the variance a/N_s + b/N_c. Here
a = mean Π 1/c_q² − F², over the qubits that a stabilizer acts on, with the readout contrasts c_q = 1 − 2ε_q, and
b = F²·Σ w_q²·4ε_q(1 − ε_q)/c_q², where w_q is the fraction of stabilizers that act on qubit q. For a fixed total, it is
least when N_c/N_s = √(b/a).

The stabilizers are the whole group for up to 8 qubits. Otherwise they are random, and each is paired with the product
of the generators that it lacks, so that for a GHZ state exactly half are of Z type. The calibration prepares random
basis states with the same pulses. Each basis change is done in two ways, so that over-rotations cancel to first order.
"""

import math
from dataclasses import dataclass

import numpy as np
import stim

from qfd_qiskit.certification.state import IdealState
from qfd_qiskit.checks.pauli import Checks

_STABILIZERS_TIMES_QUBITS = 2400
_FEWEST_STABILIZERS = 96
_MOST_STABILIZERS = 256
_LOCAL_SHARE = 6  # one row of local checks for this many stabilizers
_MAX_LOCAL_SETTINGS = 8
_FEWEST_CALIBRATION_ROWS = 8
_TARGET_SIGMA = 0.005  # the default shots aim at this,
_MOST_SHOTS = 160_000  # with at most this many in all,
FEWEST_SHOTS = 32  # and at least this many per circuit


@dataclass(frozen=True)
class Design:
    stabilizers: Checks  # one for each row, in pairs
    complete: bool  # whether they are the whole group, each equally often
    local_settings: list[list[int]]  # the generators that each further row measures
    patterns: np.ndarray  # (rows, qubits) the basis states of the calibration, in complementary pairs
    variance: float  # of the fidelity, times the shots per circuit

    @property
    def rows(self) -> int:
        return len(self.stabilizers.paulis) + len(self.local_settings) + len(self.patterns)

    def default_shots(self) -> int:
        return max(math.ceil(min(self.variance / _TARGET_SIGMA**2, _MOST_SHOTS // self.rows)), FEWEST_SHOTS)


def _complementary_pairs(rows: int, columns: int, random: np.random.Generator) -> np.ndarray:
    first = random.integers(2, size=(rows // 2, 1, columns), dtype=bool)
    return np.concatenate([first, ~first], axis=1).reshape(rows, columns)


def _products(generators: Checks, choices: np.ndarray) -> Checks:
    strings = [
        (-1) ** int(sign) * stim.PauliString(row)
        for row, sign in zip(generators.paulis.tolist(), generators.negative, strict=True)
    ]
    identity = stim.PauliString(generators.paulis.shape[1])
    return Checks.of([math.prod((strings[at] for at in np.flatnonzero(row)), start=identity) for row in choices])


def random_stabilizers(generators: Checks, count: int, random: np.random.Generator) -> Checks:
    """Uniform draws from the stabilizer group, in pairs that contain each generator once.

    The stabilizers of a GHZ state are of two kinds with very different means. Each pair then has one of each.
    """
    return _products(generators, _complementary_pairs(count, len(generators.paulis), random))


def _choose_stabilizers(generators: Checks, random: np.random.Generator) -> tuple[Checks, bool]:
    """A small group is measured whole. One large error spreads a small state's stabilizers, so it gets more of them."""
    size = len(generators.paulis)
    count = 2 * (int(np.clip(_STABILIZERS_TIMES_QUBITS // size, _FEWEST_STABILIZERS, _MOST_STABILIZERS)) // 2)
    if 2**size > count:
        return random_stabilizers(generators, count, random), False
    numbers = np.arange(max(2**size, 32))  # repeated, so that the calibration can be a small share of the rows
    return _products(generators, numbers[:, None] >> np.arange(size) & 1), True


def design_job(state: IdealState, readout_errors: np.ndarray, fidelity: float, random: np.random.Generator) -> Design:
    """``fidelity`` is the expected one, and ``readout_errors`` are those that the device states."""
    stabilizers, complete = _choose_stabilizers(state.canonical, random)
    errors = readout_errors.clip(0, 0.49)
    count = len(stabilizers.paulis)
    support = stabilizers.paulis > 0
    contrasts = 1 - 2 * errors
    a = float(np.exp(np.minimum(-2 * support @ np.log(contrasts), 200)).mean()) - fidelity**2 + 1e-3
    b = fidelity**2 * float(support.mean(axis=0) ** 2 @ (4 * errors * (1 - errors) / contrasts**2))
    rows = int(np.clip(2 * round(count * math.sqrt(b / a) / 2), _FEWEST_CALIBRATION_ROWS, count))
    settings = state.generators.settings(_MAX_LOCAL_SETTINGS)
    repeated = [members for members in settings for _ in range(max(count // _LOCAL_SHARE // len(settings), 1))]
    return Design(
        stabilizers, complete, repeated, _complementary_pairs(rows, len(errors), random), a / count + b / rows
    )

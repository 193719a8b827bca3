"""Choosing the lengths and phases of a job's probes."""

import numpy as np

from qfd_qiskit.controllers.ramsey.model import SPLITTING, coherence

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the unit interval
_LADDER_EXPONENT = 0.7  # below 1, the rungs of a ladder lie closer at the long end, where they tell most
_FEWEST_RUNGS = 4  # with fewer, one job cannot span all lengths
_LONGEST = 1.2  # the longest tracking probe, as a multiple of the most sensitive length
_SHORTEST = 0.62  # the shortest, as a fraction of the longest
# V is steepest at ±π/2 from the expected phase. Probes a little to either side also show the contrast.
_TRACKING_PHASES = np.pi / 2 * np.array([0.85, -0.85, 1.15, -1.15])


def ladder(horizon: int, probes: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Lengths and phases (probes,) for an unknown frequency: both quadratures at lengths from one hold to the horizon.

    Each length tells how many whole turns the next one makes. Later jobs take other lengths.
    """
    rungs = probes // 2
    if step or rungs < _FEWEST_RUNGS:
        positions = (np.arange(rungs) + (step * _GOLDEN + 0.01) % 1) / rungs
    else:
        positions = np.linspace(0, 1, rungs)
    lengths = np.round(horizon ** (positions**_LADDER_EXPONENT)).astype(np.int64)
    quarter_turns = (np.arange(probes) + 2 * step) % 4
    return lengths.repeat(2), np.pi / 2 * quarter_turns


def tracking_lengths(parameters: np.ndarray, horizon: int, probes: int) -> np.ndarray:
    """(rows, probes): lengths around the one at which the fringe is most sensitive, before any node of a beat.

    Their differences rule out the aliases of any one length, so that a jump is seen and measured in the same job.
    """
    times = np.arange(1, horizon + 1) / horizon
    before_node = parameters[:, SPLITTING, None] * times < np.pi / 2
    sensitivity = np.where(before_node, times * np.abs(coherence(parameters, times)), 0)
    longest = np.minimum(_LONGEST * (1 + sensitivity.argmax(axis=1)), horizon)
    return np.round(np.outer(longest, np.geomspace(_SHORTEST, 1, probes))).clip(1).astype(np.int64)


def tracking_phases(expected: np.ndarray, step: int) -> np.ndarray:
    """The phases of probes whose fringes are ``expected`` to have these phases (rows, probes)."""
    indices = (np.arange(expected.shape[1]) + step) % len(_TRACKING_PHASES)
    return np.asarray(_TRACKING_PHASES[indices] - expected)


def common_lengths(lengths: np.ndarray) -> np.ndarray:
    """(probes,): one set of lengths for all rows, with the distribution of those that they ask for (rows, probes)."""
    return np.sort(lengths, axis=None)[len(lengths) // 2 :: len(lengths)]

"""Sampling the fraction of shots in which a correction raises a flag, for backends that know its probability."""

import numpy as np

from qfd_qiskit.seeds import Seeds, Stream


def sample_flagged_fraction(
    probabilities: np.ndarray | None, shots: np.ndarray | None, seeds: Seeds, step: int
) -> np.ndarray | None:
    """Draw the flagged fraction (B,) from probabilities and shots, both (B,). Without shots it is exact."""
    if probabilities is None or shots is None:
        return probabilities
    streams = seeds.generators(Stream.FLAGS, step)
    flagged = [generator.binomial(shots[rows], probabilities[rows]) for rows, generator in streams]
    return np.concatenate(flagged) / shots

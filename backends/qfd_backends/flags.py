"""The share of shots flagged, for backends that work out its chance."""

import numpy as np

from qfd_qiskit.seeds import Seeds, Stream


def drawn_share(chances: np.ndarray | None, shots: np.ndarray | None, seeds: Seeds, step: int) -> np.ndarray | None:
    """(B,) from the chances and the shots, both (B,). Without shots it is the chance itself."""
    if chances is None or shots is None:
        return chances
    streams = seeds.generators(Stream.FLAGS, step)
    return np.concatenate([generator.binomial(shots[rows], chances[rows]) for rows, generator in streams]) / shots

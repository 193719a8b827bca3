"""Signatures, by which a resume detects that its noise model or its simulated device has changed.

A signature has one number for each kind of error: a pseudo-random projection of its values. Unlike a hash, it is
insensitive to rounding.
"""

import math
import zlib

import numpy as np

Signature = dict[str, float]  # a missing entry counts as 0

_TOLERANCE = 1e-11


def random_weights(label: object, *shape: int) -> np.ndarray:
    """Pseudo-random numbers determined by a label. NumPy guarantees that this generator's stream never changes."""
    return np.random.RandomState(zlib.crc32(str(label).encode())).normal(size=shape)


def differing_entries(old: Signature, new: Signature) -> str:
    """The names of the entries that differ, as text. It is empty if there are none."""
    names = sorted(old | new)
    return ", ".join(name for name in names if not math.isclose(old.get(name, 0), new.get(name, 0), abs_tol=_TOLERANCE))

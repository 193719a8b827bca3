"""Arrays in a steering's journal."""

import numpy as np

from qfd_qiskit.circuits.user.reading import decode, encode

PRECISE = "<f8"
COMPACT = "<f4"
_QUICKEST_COMPRESSION = 1


def stored(array: np.ndarray, precision: str) -> str:
    return encode(array.astype(precision).tobytes(), _QUICKEST_COMPRESSION)


def restored(text: str, precision: str) -> np.ndarray:
    """The flat array."""
    return np.frombuffer(decode(text), precision).astype(float)

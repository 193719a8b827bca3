"""Arrays in a steering's journal."""

import numpy as np

from qfd_qiskit.circuits.user.reading import decode, encode
from qfd_qiskit.steering.records import SteeringLog

PRECISE = "<f8"
COMPACT = "<f4"


def stored(array: np.ndarray, precision: str) -> str:
    return encode(array.astype(precision).tobytes())


def restored(text: str, precision: str) -> np.ndarray:
    """The flat array."""
    return np.frombuffer(decode(text), precision).astype(float)


def latest_values(log: SteeringLog) -> np.ndarray:
    """(inputs,) after the steps so far."""
    for step in reversed(log.steps):
        if "values" in step:
            return restored(step["values"], PRECISE)
    return np.array(log.header["initial"])

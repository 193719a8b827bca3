"""Binary data in a journal, as zlib in base64."""

import base64
import zlib
from typing import TypedDict

import numpy as np


class PackedArray(TypedDict):
    shape: list[int]
    data: str  # little-endian doubles


def packed(array: np.ndarray) -> PackedArray:
    return {
        "shape": list(array.shape),
        "data": base64.b64encode(zlib.compress(array.astype("<f8").tobytes(), 1)).decode(),
    }


def unpacked(stored: PackedArray) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(stored["data"])), "<f8").reshape(stored["shape"])

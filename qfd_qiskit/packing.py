"""Binary data in a journal, as zlib in base64."""

import base64
import zlib
from typing import TypedDict

import numpy as np

PRECISE = "<f8"
COMPACT = "<f4"
_QUICKEST_COMPRESSION = 1


def encode(data: bytes, level: int = zlib.Z_DEFAULT_COMPRESSION) -> str:
    return base64.b64encode(zlib.compress(data, level)).decode()


def decode(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))


def stored(array: np.ndarray, precision: str) -> str:
    """The array's numbers, without its shape."""
    return encode(array.astype(precision).tobytes(), _QUICKEST_COMPRESSION)


def restored(text: str, precision: str) -> np.ndarray:
    """The flat array."""
    return np.frombuffer(decode(text), precision).astype(float)


class PackedArray(TypedDict):
    shape: list[int]
    data: str  # little-endian doubles


def packed(array: np.ndarray) -> PackedArray:
    return {"shape": list(array.shape), "data": stored(array, PRECISE)}


def unpacked(entry: PackedArray) -> np.ndarray:
    return restored(entry["data"], PRECISE).reshape(entry["shape"])

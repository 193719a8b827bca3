"""The signature of a simulated chip, from all of its true values and their drift."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from qfd_backends.device.simulation.chip.device import SimulatedDevice
from qfd_qiskit.signatures import Signature, random_weights


def _numbers(value: Any) -> np.ndarray:
    """Every number in a nested value, in a fixed order. None becomes NaN."""
    if isinstance(value, Mapping):
        value = [value[key] for key in sorted(value)]
    elif is_dataclass(value):
        value = [random_weights(type(value).__name__), *(getattr(value, field.name) for field in fields(value))]
    if isinstance(value, list | tuple):
        return np.concatenate([np.empty(0), *map(_numbers, value)])
    return np.array(value, dtype=float).ravel()


def chip_signature(device: SimulatedDevice) -> Signature:
    """It does not depend on how many jobs the chip has run. An error that the chip does not have gets no entry."""
    signature = {}
    for name, value in device._defining_values().items():
        numbers = np.nan_to_num(_numbers(value), nan=math.e, posinf=0.0)  # values that no real one has
        if numbers.any():
            signature[name] = float(numbers @ random_weights(name, len(numbers)))
    return signature

"""The bit strings of lowest energy that a wide run has measured, beside those of as many random samples."""

import math
from typing import TypedDict

import numpy as np

from qfd_qiskit.physics.wide.energy import PauliEnergy

LISTED = 8
_SHOTS_AT_ONCE = 4096
_DIGITS = 12  # of V, to which two energies are equal


class BitString(TypedDict):
    bits: str  # with qubit 0 rightmost
    energy: float
    frequency: float  # in the latest job's shots of the history alone


class BestSamples(TypedDict):
    """Of one lane, over all jobs so far."""

    bit_strings: list[BitString]
    samples: int
    random_energy: float  # the lowest of as many uniformly random bit strings


def _values(energy: PauliEnergy, bits: np.ndarray) -> np.ndarray:
    """V of each bit string (shots, n), for a diagonal H."""
    observable = energy.observable
    chunks = (bits[start : start + _SHOTS_AT_ONCE] for start in range(0, len(bits), _SHOTS_AT_ONCE))
    return np.concatenate([observable.values(observable.failures(0, chunk).T) for chunk in chunks]).round(_DIGITS)


def _label(bits: np.ndarray) -> str:
    return (bits[::-1].astype(np.uint8) + ord("0")).tobytes().decode()


def best_samples(
    earlier: BestSamples | None, energy: PauliEnergy, bits: np.ndarray, generator: np.random.Generator
) -> BestSamples:
    """Add a job's bits (1 + P, shots, n). Among equal energies, the more frequent string comes first."""
    shots = bits.shape[1]
    measured = bits.reshape(-1, energy.qubits)
    known = [[digit == "1" for digit in reversed(entry["bits"])] for entry in earlier["bit_strings"]] if earlier else []
    candidates = np.vstack([measured, *known])
    packed = np.ascontiguousarray(np.packbits(candidates, axis=1))
    _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    values = _values(energy, candidates[first])
    frequencies = np.bincount(inverse[:shots], minlength=len(first)) / shots
    decimals = _DIGITS - 2 - math.floor(math.log10(energy.width))
    strings: list[BitString] = [
        {
            "bits": _label(candidates[first[index]]),
            "energy": round(float(energy.from_value(values[index])), decimals),
            "frequency": float(frequencies[index]),
        }
        for index in np.lexsort((-frequencies, values))[:LISTED]
    ]
    random_energy = float(
        energy.from_value(_values(energy, generator.integers(2, size=measured.shape, dtype=bool)).min())
    )
    if earlier is None:
        return {"bit_strings": strings, "samples": len(measured), "random_energy": random_energy}
    samples = earlier["samples"] + len(measured)
    return {"bit_strings": strings, "samples": samples, "random_energy": min(random_energy, earlier["random_energy"])}

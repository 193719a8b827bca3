"""From a template's bits to the value of each check in each shot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qfd_qiskit.checks.decoding import Decoder
from qfd_qiskit.checks.fidelity import Settings, SettingSampler, one_qubit_settings
from qfd_qiskit.circuits.templates import measurement_angles, preparation_angles
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.steering.records import CostRecord, FidelityRecord, MeasurementRecord, ParityRecord

Cost = Callable[[np.ndarray], Any]

_BLOCH = {"X": (1.0, 0.0, 0.0), "Y": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}
_MANY_VALUES = 2**22  # of all checks in all shots, beyond which eight shots are summed to one sample, to save time
_FEWEST_SUMS = 8  # for each parameter set
_DRAWN_SETTINGS = 16  # for each parameter set
_CACHE_BYTES = 2**18


def cache_sized_parts(sets: int, bytes_per_set: int) -> Iterator[slice]:
    """Small sets are quicker to process together, and large ones need less memory alone."""
    size = max(_CACHE_BYTES // max(bytes_per_set, 1), 1)
    return (slice(first, first + size) for first in range(0, sets, size))


class Samples(NamedTuple):
    """Independent samples whose mean is added to some of the checks."""

    checks: np.ndarray
    values: np.ndarray  # (checks, sets, samples)
    shots: int = 1  # over which each value is a sum


class Measurement(ABC):
    """Each parameter set is run in ``settings`` rows. Both methods get generators in the same state."""

    settings = 1

    def angles(self, sets: int, random: np.random.Generator) -> np.ndarray:
        """(sets · settings, angles) of the template's preparations and measurements."""
        return np.zeros((sets, 0))

    @abstractmethod
    def samples(self, bits: np.ndarray, random: np.random.Generator) -> Iterator[Samples]:
        """From the bits (sets, settings, shots, clbits)."""

    def logical_errors(self, bits: np.ndarray) -> np.ndarray | None:
        """(sets, shots) whether the decoder failed, if there is one."""
        return None


class _Parities:
    def __init__(self, members: Sequence[Sequence[int]], expected: Sequence[int]) -> None:
        self._columns = np.array([bit for bits in members for bit in bits], dtype=int)
        self._starts = np.cumsum([0, *map(len, members)])
        self._expected = np.array(expected, dtype=np.uint8)

    def _packed_failures(self, bits: np.ndarray) -> np.ndarray:
        """(checks, sets, bytes), each of eight shots."""
        sets, shots, clbits = bits.shape
        packed = np.zeros((sets, -(-shots // 8), clbits), np.uint8)
        for part in cache_sized_parts(sets, shots * clbits):
            for place in range(8):  # several times quicker than packbits along this axis
                eighth = bits[part, place::8] * np.uint8(1 << place)
                packed[part, : eighth.shape[1]] |= eighth
        by_bit = np.ascontiguousarray(packed.reshape(-1, clbits).T)
        failures = np.repeat(255 * self._expected[:, None], by_bit.shape[1], axis=1)
        sizes = np.diff(self._starts)
        for member in range(sizes.max(initial=0)):
            checks = np.flatnonzero(sizes > member)
            failures[checks] ^= by_bit[self._columns[self._starts[checks] + member]]
        return failures.reshape(len(sizes), sets, -1)

    def failures(self, bits: np.ndarray) -> np.ndarray:
        """(checks, sets, shots) from the bits (sets, shots, clbits)."""
        return np.unpackbits(self._packed_failures(bits), axis=2, count=bits.shape[1], bitorder="little")

    def samples(self, checks: np.ndarray, bits: np.ndarray) -> Samples:
        sets, shots, _ = bits.shape
        sums, left_over = divmod(shots, 8)
        if len(checks) * sets * shots <= _MANY_VALUES or sums < _FEWEST_SUMS or left_over:
            return Samples(checks, self.failures(bits))
        return Samples(checks, np.bitwise_count(self._packed_failures(bits)), 8)


class ParityMeasurement(Measurement):
    def __init__(self, record: ParityRecord) -> None:
        self._record = record
        self.settings = max(len(record["bases"]), 1)
        self._checks = [np.flatnonzero(np.array(record["settings"]) == setting) for setting in range(self.settings)]
        self._parities = [
            _Parities([record["bits"][check] for check in checks], [record["expected"][check] for check in checks])
            for checks in self._checks
        ]

    def angles(self, sets: int, random: np.random.Generator) -> np.ndarray:
        if not self._record["bases"]:
            return super().angles(sets, random)
        axes = np.array([[_BLOCH[letter] for letter in basis] for basis in self._record["bases"]])
        mirrored = np.arange(sets) // 2 % 2 == 1  # the two sets of a pair of probes are measured alike
        return measurement_angles(np.tile(axes, (sets, 1, 1)), mirrored.repeat(self.settings))

    def samples(self, bits: np.ndarray, random: np.random.Generator) -> Iterator[Samples]:
        for setting, (checks, parities) in enumerate(zip(self._checks, self._parities, strict=True)):
            yield parities.samples(checks, bits[:, setting])

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(self._record["error_model"])

    def logical_errors(self, bits: np.ndarray) -> np.ndarray | None:
        if "error_model" not in self._record:
            return None
        sets, _, shots, _ = bits.shape
        observables = _Parities(self._record["observables"], self._record["expected_observables"])
        events = self._parities[0].failures(bits[:, 0]).reshape(-1, sets * shots)
        flips = observables.failures(bits[:, 0]).reshape(-1, sets * shots)
        return self._decoder.logical_errors(events.T, flips.T).reshape(sets, shots)


def cost_values(cost: Cost, bits: np.ndarray, checks: int | None = None) -> np.ndarray:
    """(shots, checks) from the user's function of the bits (shots, clbits), which gets them as the integers 0 and 1."""
    try:
        returned = cost(bits.astype(int))
    except Exception as error:
        raise InputError(f"the cost function raised {type(error).__name__}: {error}") from error
    try:
        values = np.asarray(returned)
        is_real = values.dtype.kind in "biuf"
    except ValueError:  # lists of different lengths
        is_real = False
    if not is_real:
        raise InputError(f"the cost function must return real numbers, got {format_value(returned)}")
    if values.ndim not in (1, 2) or len(values) != len(bits) or not values.size:
        raise InputError(
            f"the cost function must return one value or one row for each shot: it got bits of shape {bits.shape}, "
            f"and returned the shape {values.shape}"
        )
    values = values.astype(float).reshape(len(bits), -1)
    if checks not in (None, values.shape[1]):
        raise InputError(f"the cost function returned {values.shape[1]} values for each shot, and at first {checks}")
    if not np.isfinite(values).all():
        shot = np.flatnonzero(~np.isfinite(values).all(axis=1))[0]
        raise InputError(
            f"the cost function returned NaN or infinity for the bits {format_value(bits[shot].astype(int).tolist())}"
        )
    return values


class CostMeasurement(Measurement):
    def __init__(self, record: CostRecord, cost: Cost) -> None:
        self._checks = record["checks"]
        self._cost = cost

    def samples(self, bits: np.ndarray, random: np.random.Generator) -> Iterator[Samples]:
        sets, _, shots, clbits = bits.shape
        values = cost_values(self._cost, bits.reshape(-1, clbits), self._checks)
        yield Samples(np.arange(self._checks), values.T.reshape(self._checks, sets, shots))


class FidelityMeasurement(Measurement):
    """Every second setting repeats a fixed one, or follows a drawn one, with mirrored angles."""

    def __init__(self, record: FidelityRecord) -> None:
        target = (np.array(record["real"]) + 1j * np.array(record["imaginary"])).reshape(record["shape"])
        self._width = len(target).bit_length() - 1
        self._source = one_qubit_settings(target) if self._width == 1 else SettingSampler(target)
        self.settings = 2 * len(self._source.axes) if isinstance(self._source, Settings) else _DRAWN_SETTINGS

    def _rows(self, sets: int, random: np.random.Generator) -> Settings:
        source = self._source
        if isinstance(source, SettingSampler):
            return source.draw(sets * self.settings, random)
        order = np.tile(np.arange(self.settings) // 2, sets)
        return Settings(
            None if source.inputs is None else source.inputs[order], source.axes[order], source.scores[order]
        )

    def angles(self, sets: int, random: np.random.Generator) -> np.ndarray:
        rows = self._rows(sets, random)
        mirrored = np.arange(len(rows.axes)) % 2 == 1
        measured = measurement_angles(rows.axes, mirrored)
        return measured if rows.inputs is None else np.hstack([preparation_angles(rows.inputs, mirrored), measured])

    def samples(self, bits: np.ndarray, random: np.random.Generator) -> Iterator[Samples]:
        sets = len(bits)
        outcomes = bits[..., -self._width :] @ 2 ** np.arange(self._width)
        table = self._rows(sets, random).scores.reshape(sets, self.settings, -1)
        scores = np.take_along_axis(table, outcomes, axis=2)
        if isinstance(self._source, SettingSampler):  # the shots of one setting share the noise of its choice
            yield Samples(np.array([0]), scores.mean(axis=2)[None])
        else:
            yield Samples(np.array([0]), scores.mean(axis=1)[None])


def measurement_of(record: MeasurementRecord, cost: Cost | None) -> Measurement:
    if record["type"] == "parities":
        return ParityMeasurement(record)
    if record["type"] == "fidelity":
        return FidelityMeasurement(record)
    assert cost is not None, "a resume without it is refused"
    return CostMeasurement(record, cost)

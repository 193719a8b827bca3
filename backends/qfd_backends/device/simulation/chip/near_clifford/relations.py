"""Which of a circuit's rotations can interfere. This depends on the Clifford circuit, and not on the angles.

Every measurement is deferred to the end, by copying its qubit to a new one. A rotation's Pauli operator then maps the
final stabilizer state to one of an orthogonal basis, which a bit mask names: its *syndrome*. A set of rotations
interferes only if its syndromes sum to 0, or to that of a product of measured operators, whose outcome is random.
So the syndromes are also *reduced* modulo those products. Rotations with one reduced syndrome form a *coset*.
"""

from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array

from qfd_backends.device.simulation.chip.near_clifford.reference import Fate, Reference
from qfd_backends.device.simulation.chip.near_clifford.steps import CZ, MEASURE, NONE, RESET, ROTATE, Steps
from qfd_backends.device.simulation.chip.separation import X, Z

Key = TypeVar("Key", bound=Hashable)


class Relations(NamedTuple):
    """Matrices of 0 and 1. A rotation whose reduced syndrome is 0 is *silent*, and is in no coset."""

    reduced: list[int]  # the reduced syndrome of each coset
    cosets: csr_array  # (cosets, rotations)
    parts: csr_array  # (parts, rotations) the members of a coset that have one syndrome and one class
    coset_parts: csr_array  # (cosets, parts)
    absorbed: csr_array  # (sets, rotations) the silent rotations that have one syndrome other than 0
    anticommuting: csr_array  # (rotations, rotations) unless the first is detected before the second
    flipping: csr_array  # (rotations, rotations) the second flips the measured product that absorbs the first
    silent: np.ndarray  # (rotations,)


def set_bits(mask: int) -> Iterator[int]:
    while mask:
        position = mask.bit_length() - 1
        yield position
        mask ^= 1 << position


class _Masks:
    """A bit mask for the X and for the Z of each qubit, which Clifford gates combine."""

    def __init__(self, xs: list[int]) -> None:
        self.xs = xs
        self.zs = [0] * len(xs)

    def of(self, axis: int, qubits: tuple[int, ...]) -> int:
        mask = 0
        for qubit in qubits:
            if axis & X:
                mask ^= self.xs[qubit]
            if axis & Z:
                mask ^= self.zs[qubit]
        return mask

    def add_to_anticommuting(self, mask: int, axis: int, qubits: tuple[int, ...]) -> None:
        for qubit in qubits:
            if axis != X:
                self.xs[qubit] ^= mask
            if axis != Z:
                self.zs[qubit] ^= mask

    def cz(self, first: int, second: int) -> None:
        self.xs[first] ^= self.zs[second]
        self.xs[second] ^= self.zs[first]


class _Span:
    """The sums of some bit masks, whose lowest ``label_bits`` are only carried along."""

    def __init__(self, masks: Iterable[int], label_bits: int) -> None:
        self.by_leading_bit: dict[int, int] = {}
        self.leading_bits = 0
        for mask in masks:
            remainder = self.reduce(mask)
            if remainder >> label_bits:
                self.by_leading_bit[remainder.bit_length()] = remainder
                self.leading_bits |= 1 << (remainder.bit_length() - 1)

    def reduce(self, mask: int) -> int:
        while common := mask & self.leading_bits:
            mask ^= self.by_leading_bit[common.bit_length()]
        return mask


class _Trace(NamedTuple):
    """Some rotations, which are numbered in order."""

    factors: list[tuple[int, int]]  # the syndromes of each one's operators on its first and on its second qubit
    anticommuting: list[int]  # the mask of the undetected earlier rotations that anticommute with each one
    measured: list[tuple[int, int]]  # each measured operator's syndrome, and the mask of the rotations that flip it

    def measured_products(self) -> _Span:
        """Their syndromes, each labelled with one bit for each rotation, which says whether that flips it."""
        count = len(self.factors)
        return _Span((syndrome << count | flipping for syndrome, flipping in self.measured), label_bits=count)


def _trace(steps: Steps, reference: Reference, listed: set[int]) -> _Trace:
    states = _Masks([1 << qubit for qubit in range(steps.qubits)])  # the syndrome of each operator
    earlier = _Masks([0] * steps.qubits)  # the rotations so far that anticommute with each operator
    new_qubit = 1 << steps.qubits
    undetected = 0
    detected_at: dict[int, int] = {}
    trace = _Trace([], [], [])
    turns = reference.quarter_turns.tolist()
    for step, (kind, first, second, axis) in enumerate(steps.table[["kind", "first", "second", "axis"]].tolist()):
        if kind == ROTATE:
            qubits = (first,) if second == NONE else (first, second)
            if turns[step]:
                for masks in (states, earlier):
                    masks.add_to_anticommuting(masks.of(axis, qubits), axis, qubits)
            if step in listed:
                number = len(trace.factors)
                trace.factors.append((states.of(axis, qubits[:1]), states.of(axis, qubits[1:])))
                trace.anticommuting.append(earlier.of(axis, qubits) & undetected)
                earlier.add_to_anticommuting(1 << number, axis, qubits)
                undetected |= 1 << number
                detection = int(reference.detections[step])
                detected_at[detection] = detected_at.get(detection, 0) | 1 << number
        elif kind == CZ:
            states.cz(first, second)
            earlier.cz(first, second)
        elif kind in (MEASURE, RESET):
            trace.measured.append((states.zs[first], earlier.zs[first]))
            undetected &= ~detected_at.pop(step, 0)
            if kind == RESET:
                for masks in (states, earlier):
                    masks.xs[first] = 0
                    masks.zs[first] = 0
            states.xs[first] ^= new_qubit
            new_qubit <<= 1
    return trace


def reversed_rotations(steps: Steps, reference: Reference) -> list[int]:
    """The steps whose sign within their class is opposite to that of the reference's phase.

    Members of a merged class differ by a product of measured operators, so their relative sign depends on outcomes.
    The phases hold for the outcomes of a shot that has the class's error. The kernel knows those without it, and then
    applies the last member's operator. If that flips the product, the sign is the opposite one.
    """
    is_member = (steps.table["kind"] == ROTATE) & (reference.fates == Fate.DETECTED) & reference.merged
    members = np.flatnonzero(is_member).tolist()
    if not members:
        return []
    trace = _trace(steps, reference, set(members))
    count = len(members)
    measured = trace.measured_products()
    classes = reference.classes[members].tolist()
    last_members = {class_number: number for number, class_number in enumerate(classes)}
    found = []
    for step, class_number, factors in zip(members, classes, trace.factors, strict=True):
        flipping = 0
        for syndrome in factors:
            remainder = measured.reduce(syndrome << count)
            if remainder >> count:  # otherwise the reference has replaced this factor by its outcome
                flipping ^= remainder
        if flipping >> last_members[class_number] & 1:
            found.append(step)
    return found


def _matrix(entries: list[tuple[int, int]], shape: tuple[int, int]) -> csr_array:
    rows, columns = np.array(entries, dtype=int).reshape(-1, 2).T
    return csr_array((np.ones(len(entries)), (rows, columns)), shape=shape)


def _grouped(keys: Iterable[tuple[int, Key]], columns: int) -> tuple[list[Key], csr_array]:
    """The distinct keys, and a row for each that marks its columns."""
    rows: dict[Key, int] = {}
    entries = [(rows.setdefault(key, len(rows)), column) for column, key in keys]
    return list(rows), _matrix(entries, (len(rows), columns))


def find_relations(steps: Steps, reference: Reference, rotations: np.ndarray) -> Relations:
    """The relations between the rotations at these steps, which are in order."""
    return _find_relations(steps, reference, tuple(rotations.tolist()))


@lru_cache(maxsize=8)
def _find_relations(steps: Steps, reference: Reference, rotations: tuple[int, ...]) -> Relations:
    trace = _trace(steps, reference, set(rotations))
    syndromes = [first ^ second for first, second in trace.factors]
    measured = trace.measured_products()
    pairs = [(earlier, later) for later, mask in enumerate(trace.anticommuting) for earlier in set_bits(mask)]
    count = len(rotations)
    remainders = [measured.reduce(syndrome << count) for syndrome in syndromes]
    reduced = [remainder >> count for remainder in remainders]
    classes = reference.classes[list(rotations)].tolist()
    members = [number for number in range(count) if reduced[number]]
    biasing = [number for number in range(count) if syndromes[number] and not reduced[number]]
    biasing_mask = sum(1 << number for number in biasing)
    flips = [(number, other) for number in biasing for other in set_bits(remainders[number] & biasing_mask)]
    coset_keys, cosets = _grouped(((number, reduced[number]) for number in members), count)
    _, parts = _grouped(((number, (syndromes[number], classes[number])) for number in members), count)
    _, absorbed = _grouped(((number, syndromes[number]) for number in biasing), count)
    anticommuting = _matrix(pairs, (count, count))
    flipping = _matrix([(number, other) for number, other in flips if number != other], (count, count))
    return Relations(
        reduced=coset_keys,
        cosets=cosets,
        parts=parts,
        coset_parts=(cosets @ parts.T).sign(),
        absorbed=absorbed,
        anticommuting=anticommuting + anticommuting.T,
        flipping=flipping,
        silent=np.array([not syndrome for syndrome in reduced], dtype=bool),
    )

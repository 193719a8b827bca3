"""Choosing the Clifford circuit that a circuit deviates from.

Each rotation is taken to deviate from an even or from an odd number of quarter turns. The nearer one is not always
right: rz(0.9) may well be an error of 0.9 rad. The wrong choice makes a check's outcome random, and loses its
dependence on the angle. Where it is ambiguous, the choice is the one that leaves more outcomes certain.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import stim

from qfd_backends.device.simulation.chip.near_clifford.reference import Fate, Reference, run_reference
from qfd_backends.device.simulation.chip.near_clifford.steps import CZ, MEASURE, NONE, RESET, ROTATE, Steps
from qfd_backends.device.simulation.chip.separation import X
from qfd_backends.device.simulation.chip.stabilizer import MAX_DEVIATION

MAX_OFFSET = 1.1  # radians; an angle further than this from a Clifford angle is referred to the next one
_AMBIGUOUS_OFFSET = math.pi / 2 - MAX_OFFSET


class Angles(NamedTuple):
    """The angles that a circuit asks for, in the rotations that are not the same Clifford gate in every row."""

    steps: np.ndarray
    values: np.ndarray  # (rows, steps)

    def of_rows(self, rows: np.ndarray) -> "Angles":
        return Angles(self.steps, self.values[rows])

    def offsets(self, odd: np.ndarray) -> np.ndarray:
        """(rows, steps) the distance from the nearest even, or where the mask says so odd, number of quarter turns."""
        shifted = self.values - np.where(odd, math.pi / 2, 0.0)
        return np.asarray(np.abs(shifted - math.pi * np.rint(shifted / math.pi)))


@lru_cache(maxsize=128)
def _certain_outcomes(steps: Steps, packed_turns: bytes) -> int:
    turned = np.unpackbits(np.frombuffer(packed_turns, dtype=np.uint8), count=len(steps.table)).astype(bool)
    cliffords = steps.table[turned | np.isin(steps.table["kind"], (CZ, MEASURE, RESET))]
    names = {CZ: "CZ", MEASURE: "M", RESET: "R"}
    lines = []
    for kind, first, second, axis in cliffords[["kind", "first", "second", "axis"]].tolist():
        if second != NONE:
            lines.append(f"{'SQRT_ZZ' if kind == ROTATE else 'CZ'} {first} {second}")
        elif kind == ROTATE:
            lines.append(f"{'SQRT_X' if axis == X else 'S'} {first}")
        else:
            lines.append(f"{names[kind]} {first}")
    return int(stim.Circuit("\n".join(lines)).count_determined_measurements())


def _ambiguous_sets(steps: Steps, angles: Angles, reference: Reference) -> list[list[int]]:
    """Sets of rotations for which the other choice may be better. A rotation that rounds repeat is one set."""
    offsets = angles.offsets(reference.quarter_turns[angles.steps]).max(axis=0)
    undetected = np.isin(reference.fates[angles.steps], (Fate.ABSORBED, Fate.UNSEEN))
    ambiguous = undetected & (offsets > _AMBIGUOUS_OFFSET)
    ambiguous |= reference.biasing[angles.steps] & (offsets > MAX_DEVIATION)
    if not ambiguous.any():
        return []
    repeated = defaultdict(list)
    for column in np.flatnonzero(steps.table["guard"][angles.steps] == NONE).tolist():
        place = steps.table[["first", "second", "axis"]][angles.steps[column]].item()
        repeated[place, angles.values[:, column].tobytes()].append(column)
    sets = [angles.steps[columns].tolist() for columns in repeated.values() if ambiguous[columns].any()]
    if len(sets) > 1:  # two wrong choices can spoil the same check
        sets.append([step for members in sets for step in members])
    return sets


def _best_reference(steps: Steps, angles: Angles, quarter_turns: np.ndarray) -> Reference:
    while True:
        reference = run_reference(steps, quarter_turns)
        improved = False
        for members in _ambiguous_sets(steps, angles, reference):
            other = quarter_turns.copy()
            other[members] ^= True
            before = _certain_outcomes(steps, np.packbits(quarter_turns).tobytes())
            if _certain_outcomes(steps, np.packbits(other).tobytes()) > before:
                quarter_turns = other
                improved = True
        if not improved:
            return reference


def choose_references(steps: Steps, fixed: np.ndarray, angles: Angles) -> Iterator[tuple[np.ndarray, Reference]]:
    """Sets of rows, each with its Clifford circuit. ``fixed`` has the angle of every step that ``angles`` lacks.

    Rows of probes share one Clifford circuit. Rows that choose between Clifford gates, as for twirling, need several.
    """
    unguarded = steps.table["guard"] == NONE
    usual = np.cos(2 * angles.values).mean(axis=0) < 0
    choices = usual ^ (angles.offsets(usual) > MAX_OFFSET)
    rows_by_choice = defaultdict(list)
    for row, choice in enumerate(choices):
        rows_by_choice[choice.tobytes()].append(row)
    for members in rows_by_choice.values():
        rows = np.array(members)
        quarter_turns = np.cos(2 * fixed) < 0
        quarter_turns[angles.steps] = choices[rows[0]]
        yield rows, _best_reference(steps, angles.of_rows(rows), quarter_turns & unguarded)

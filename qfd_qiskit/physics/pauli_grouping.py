"""Grouping Pauli strings into measurement settings, in which they commute qubit by qubit."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

Axes = dict[int, str]  # a Pauli string's letters by qubit, without the identities


class PauliGroup(NamedTuple):
    """Pauli strings that one setting measures."""

    axes: Axes  # the axis of every qubit on which a member acts
    members: list[int]  # the positions of the strings, in increasing order


def axes_of(letters: Iterable[str]) -> Axes:
    """The axes of a string whose first letter is for qubit 0."""
    return {qubit: letter for qubit, letter in enumerate(letters) if letter != "I"}


def group_first_fit(strings: Iterable[Axes]) -> list[PauliGroup]:
    """Put each string in the first group with which it agrees on every qubit, or else in a new one.

    The groups depend on the order of the strings, and the meaning of stored counts depends on the groups.
    """
    groups: list[PauliGroup] = []
    # Sets of groups are integers, with bit g for group g, so that a string is compared with all groups at once.
    measuring_qubit: defaultdict[int, int] = defaultdict(int)
    measuring_axis: defaultdict[tuple[int, str], int] = defaultdict(int)
    for position, axes in enumerate(strings):
        conflicting = 0
        for qubit, axis in axes.items():
            conflicting |= measuring_qubit[qubit] & ~measuring_axis[qubit, axis]
        lowest_clear_bit = ~conflicting & (conflicting + 1)
        index = lowest_clear_bit.bit_length() - 1
        if index == len(groups):
            groups.append(PauliGroup({}, []))
        groups[index].axes.update(axes)
        groups[index].members.append(position)
        for qubit, axis in axes.items():
            measuring_qubit[qubit] |= lowest_clear_bit
            measuring_axis[qubit, axis] |= lowest_clear_bit
    return groups

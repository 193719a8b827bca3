"""A fixed horizon: the controls that each hold may use, and the size limits of the learning law."""

from fnmatch import fnmatchcase

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.controllers import LEARNING
from qfd_qiskit.errors import InputError, format_value, suggest, warn
from qfd_qiskit.experiment.fixed_gates import FixedGate, gate_in
from qfd_qiskit.experiment.settings.schema import Settings


def fixed_inputs_of(settings: Settings, gates: list[FixedGate], bounds: np.ndarray) -> np.ndarray:
    """(groups, m): the inputs with which each group of loop.layers applies its gates, which are the last controls."""
    groups = settings.loop.layers or [[]]
    applied = np.zeros((len(groups), len(bounds)), bool)
    for row, group in zip(applied, groups, strict=True):
        named = [gate_in(entry, settings) for entry in group]
        row[len(settings.controls) :] = [gate in named for gate in gates]
    return np.where(applied, bounds, 0.0)


def layers_of(settings: Settings) -> np.ndarray:
    """(groups, m): whether each group of loop.layers includes each control. By default, one group includes all."""
    names = list(settings.controls)
    loop = settings.loop
    law = settings.controller.law
    if law != LEARNING and (loop.horizon is not None or loop.layers is not None):
        key = "horizon" if loop.horizon is not None else "layers"
        raise InputError(
            f"the law {law} adds a hold at each step, so it cannot take loop.{key}; use the law {LEARNING}, "
            f"or remove the key (--set {key}=none)"
        )
    if loop.layers is None:
        return np.ones((1, len(names)), bool)
    groups = np.zeros((len(loop.layers), len(names)), bool)
    for group, patterns in zip(groups, loop.layers, strict=True):
        for pattern in patterns:
            if gate_in(pattern, settings):
                continue
            matches = [name == pattern if pattern in names else fnmatchcase(name, pattern) for name in names]
            if not any(matches):
                raise InputError(
                    f"loop.layers has {format_value(pattern)}, which names no control, and no gate such as "
                    f"'cz 0 1'; {suggest(pattern, names)}"
                )
            group |= matches
    if not groups[: loop.horizon].any():
        raise InputError(f"loop.layers lets no hold use any control, got {format_value(loop.layers)}")
    unused = [name for name, uses in zip(names, groups[: loop.horizon].T, strict=True) if not uses.any()]
    if unused:
        warn(f"loop.layers lets no hold use {', '.join(unused)}")
    return groups


def longest_to_learn(dimension: int, rank: int, horizon: int | None) -> int:
    """The learning law's longest horizon for an initial state of this rank. Raises if ``horizon`` exceeds it."""
    size = dimension * rank
    if size > limits.LEARNING_DIMENSION:
        mixed = f", times {rank} for the rank of its mixed initial state" if rank > 1 else ""
        raise InputError(
            f"the learning law takes systems up to the limit of dimension {limits.LEARNING_DIMENSION} (6 qubits), "
            f"got {dimension}{mixed}"
        )
    longest = min(limits.HORIZON, limits.LEARNING_COST // size**2)
    if horizon and horizon > longest:
        raise InputError(f"loop.horizon is past the learning law's limit of {longest} for this system, got {horizon}")
    return longest

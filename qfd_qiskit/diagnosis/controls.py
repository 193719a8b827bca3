"""Pauli strings to suggest as further controls. They are advice for the user, and reach no controller."""

from collections.abc import Iterator
from itertools import combinations, islice, product

import numpy as np

from qfd_qiskit.controllers.geometry import generic_state
from qfd_qiskit.diagnosis.advice import Advice
from qfd_qiskit.experiment import Experiment

_MAX_NAMED = 8
_MAX_CANDIDATES = 6000  # of one weight, which is enough for all strings of weight 4 on 8 qubits
_MAX_WEIGHT = 4  # of a string that is suggested for an energy
_MAX_ENTRIES = 1024  # dimension × rank of a state for which missing directions are sought
_NEW_DIRECTION = 1e-2  # the relative size from which a string's effect is not one that the controls have already
_COMPARABLE_SLOPE = 0.5  # a string of lower weight is preferred if it has this fraction of the largest slope
_ZERO_SLOPE = 1e-6


def _strings(qubits: int, weight: int) -> Iterator[str]:
    """Strings such as "X0 Y1", with those on nearby qubits first."""
    supports = sorted(combinations(range(qubits), weight), key=lambda support: support[-1] - support[0])
    strings = (
        " ".join(f"{axis}{qubit}" for axis, qubit in zip(axes, support, strict=True))
        for support in supports
        for axes in product("XYZ", repeat=weight)
    )
    return islice(strings, _MAX_CANDIDATES)


def _apply(string: str, columns: np.ndarray) -> np.ndarray:
    """P times the columns. Any qubits beyond the string's, such as a bath's, are left as they are."""
    sources = np.arange(len(columns))
    phases = np.ones(len(columns), complex)
    for factor in string.split():
        axis = factor[0]
        mask = 1 << int(factor[1:])
        if axis != "X":
            phases *= np.where(sources & mask, -1, 1) * (-1j if axis == "Y" else 1)
        if axis != "Z":
            sources ^= mask
    return np.asarray(phases[:, None] * columns[sources])


def missing_controls(experiment: Experiment, count: int) -> list[str]:
    """Up to ``count`` strings of the lowest weights that move the target in directions in which no control does."""
    target = experiment.target
    space = experiment.space
    state = generic_state(target.vectors)[:, None] if target.kind == "subspace" else target.vectors
    if not space.all_qubits or state.size > _MAX_ENTRIES:
        return []
    density = target.density / target.weights[0]
    projected = density @ state

    def effect(on_projected: np.ndarray, on_state: np.ndarray) -> np.ndarray:
        """[P, ρ] on the target's support, as a real vector."""
        return np.ascontiguousarray(on_projected - density @ on_state).ravel().view(float)

    present = np.array(
        [effect(control @ projected, control @ state) / np.abs(control).max() for control in experiment.controls]
    )
    _, sizes, directions = np.linalg.svd(present, full_matrices=False)
    basis = directions[sizes > _NEW_DIRECTION**2]
    found: list[str] = []
    for weight in range(1, space.qubits + 1):
        strings = list(_strings(space.qubits, weight))
        effects = np.array([effect(_apply(string, projected), _apply(string, state)) for string in strings])
        effects -= effects @ basis.T @ basis
        lengths = np.linalg.norm(effects, axis=1)
        while lengths.max() > _NEW_DIRECTION:
            best = int(np.argmax(lengths > (1 - 1e-9) * lengths.max()))  # the first of those that tie
            found.append(strings[best])
            if len(found) >= min(count, _MAX_NAMED):
                return found
            basis = np.vstack([basis, effects[best] / lengths[best]])
            effects -= np.outer(effects @ basis[-1], basis[-1])
            lengths = np.linalg.norm(effects, axis=1)
    return found


def steepest_control(cost: np.ndarray, state: np.ndarray, qubits: int) -> str | None:
    """A string P of low weight with a large |⟨i[P, V]⟩| in ρ = state·state†. None if no string has a slope."""
    image = cost @ state
    best: list[tuple[float, str]] = []  # of each weight
    for weight in range(1, min(qubits, _MAX_WEIGHT) + 1):
        strings = list(_strings(qubits, weight))
        slopes = np.array([2 * abs(np.vdot(image, _apply(string, state)).imag) for string in strings])
        steepest = int(np.argmax(slopes >= (1 - 1e-9) * slopes.max()))  # the first of those that tie
        best.append((slopes.max(), strings[steepest]))
    largest = max(slope for slope, _ in best)
    if largest <= _ZERO_SLOPE:
        return None
    return next(string for slope, string in best if slope >= _COMPARABLE_SLOPE * largest)


def controls_advice(strings: list[str], needed: int = 0) -> str:
    """The advice to add controls, with the strings as examples, of ``needed`` in all."""
    if not strings:
        return Advice.ADD_CONTROLS
    listed = ", ".join(f'"{string}"' for string in strings)
    if needed > len(strings):
        listed += f", and {needed - len(strings)} more"
    return f"{Advice.ADD_CONTROLS} (such as {listed})"


def missing_controls_advice(experiment: Experiment, count: int) -> str:
    """The advice to add controls for the ``count`` directions in which one hold cannot correct an error."""
    return controls_advice(missing_controls(experiment, count) if count > 0 else [], count)

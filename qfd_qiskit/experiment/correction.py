"""From the [correction] table to a correction, or to the reason why the experiment can have none."""

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.controllers import LEARNING
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.build import key, readout_of
from qfd_qiskit.experiment.pauli_strings import commuting_checks
from qfd_qiskit.experiment.settings.schema import Settings
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import Space, complete
from qfd_qiskit.physics.stabilizers import fixing, independent, matrix_of
from qfd_qiskit.physics.state import State

_TYPED = 1e-5  # by which a check's mean on the target may miss 1: amplitudes typed to three decimals pass
_ROUNDING = 1e-15  # the same for one qubit, which loses nothing by being checked along its own axis


def _obstacle(target: State, space: Space) -> str | None:
    if not space.all_qubits:
        return f"needs qubits, as its checks are Pauli strings, got {space}"
    if target.kind == "mixed":
        return "needs a pure target or a subspace: no check tells a mixed target from the pure states in it"
    return None


def _pin_down(checks: list[str] | tuple[str, ...], target: State) -> bool:
    return target.rank * 2 ** len(checks) == len(target.vectors)


def has_larger_code_space(correction: Correction, target: State) -> bool:
    """Whether states outside the target pass every check too."""
    return not _pin_down(correction.checks, target)


def can_be_corrected(target: State, plant: Plant) -> bool:
    """Whether a [correction] table without checks would be taken."""
    if _obstacle(target, plant.system) or plant.space.qubits > limits.OPEN_QUBITS:
        return False
    return plant.system.qubits == 1 or _pin_down(fixing(target.density, _TYPED), target)


def _default_checks(target: State, space: Space) -> tuple[list[str], np.ndarray | None]:
    """The checks, and the frame that they are in."""
    checks = fixing(target.density, _ROUNDING if space.qubits == 1 else _TYPED)
    if _pin_down(checks, target):
        return checks, None
    if space.qubits == 1:
        return ["Z"], complete(target.vectors)
    kind = "subspace" if target.kind == "subspace" else "state"
    found = "no Pauli string fixes it"
    if checks:
        found = f"other states pass {', '.join(checks)} too. To check only that, list it in correction.checks"
    raise InputError(
        f"[correction] needs Pauli checks that single out the target, which is no stabilizer {kind}: {found}"
    )


def _given_checks(given: list[object], target: State, space: Space) -> list[str]:
    checks = commuting_checks(given, space)
    for check in checks:
        if (mean := np.vdot(matrix_of(check), target.density).real) < 1 - _TYPED:
            opposite = check[1:] if check[0] == "-" else f"-{check}"
            hint = f"write {opposite}" if mean < _TYPED - 1 else "qubit 0 stands rightmost"
            hint = "leave the key out" if space.qubits == 1 and mean >= _TYPED - 1 else hint
            raise InputError(
                f"must fix the target, but {check} has the mean {round(mean, 6) + 0:g} there, not 1; {hint}"
            )
    for count, check in enumerate(checks, 1):
        if len(independent(checks[:count])) < count:
            raise InputError(
                f"must be independent, but {check} follows from those before it, so flags could show a syndrome that "
                "no Pauli has; leave it out"
            )
    return checks


def correction_of(settings: Settings, target: State, plant: Plant) -> Correction | None:
    if (table := settings.correction) is None:
        return None
    if settings.controller.law == LEARNING:
        raise InputError(
            "[correction] needs a growing history, so it cannot go with loop.horizon or the learning law, which plans "
            "unitary sequences; remove one of them (--set correction=none)"
        )
    if cause := _obstacle(target, plant.system):
        raise InputError(f"[correction] {cause}")
    if table.checks is None:
        checks, frame = _default_checks(target, plant.system)
    else:
        with key("correction.checks"):
            checks, frame = _given_checks(table.checks, target, plant.system), None
    given = settings.disturbance.flag_readout
    rates = plant.readout.mean(axis=0).tolist() if given is None else given
    misreading = readout_of("disturbance.flag_readout", rates, len(checks), "check")
    return Correction(table.every, table.strength, tuple(checks), misreading, frame)


def encoded_start(correction: Correction, start: State) -> State:
    """The state that a subspace is to keep: the start, once a perfect correction has brought it in."""
    weights, vectors = np.linalg.eigh(correction.perfect.after(start.density))
    kept = np.flatnonzero(weights > 1e-12)[::-1]
    return State("mixed" if len(kept) > 1 else "pure", vectors[:, kept], weights[kept])

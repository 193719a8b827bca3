"""Building a correction from the [correction] table, or explaining why the experiment cannot have one."""

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.controllers import LEARNING
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.build import errors_for_key, readout_of
from qfd_qiskit.experiment.pauli_strings import commuting_checks
from qfd_qiskit.experiment.settings.schema import Settings
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import Space, complete_unitary
from qfd_qiskit.physics.stabilizers import independent, matrix_of, stabilizers_of
from qfd_qiskit.physics.state import State

_INPUT_TOLERANCE = 1e-5  # how far below 1 a check's expectation may be; amplitudes typed to three decimals pass
_ONE_QUBIT_TOLERANCE = 1e-15  # the same for one qubit, which can always be checked along its own axis instead


def _unsupported_reason(target: State, space: Space) -> str | None:
    if not space.all_qubits:
        return f"needs qubits, as its checks are Pauli strings, got {space}"
    if target.kind == "mixed":
        return "needs a pure target or a subspace: no check distinguishes a mixed target from the pure states in it"
    return None


def _define_target(checks: list[str] | tuple[str, ...], target: State) -> bool:
    """Whether the code space of these independent checks has the same dimension as the target."""
    return target.rank * 2 ** len(checks) == len(target.vectors)


def has_larger_code_space(correction: Correction, target: State) -> bool:
    """Whether some states outside the target also pass every check."""
    return not _define_target(correction.checks, target)


def can_be_corrected(target: State, plant: Plant) -> bool:
    """Whether a [correction] table without explicit checks would be accepted."""
    if _unsupported_reason(target, plant.system) or plant.space.qubits > limits.OPEN_QUBITS:
        return False
    return plant.system.qubits == 1 or _define_target(stabilizers_of(target.density, _INPUT_TOLERANCE), target)


def _default_checks(target: State, space: Space) -> tuple[list[str], np.ndarray | None]:
    """The checks, and the one-qubit frame in which they are written, if there is one."""
    checks = stabilizers_of(target.density, _ONE_QUBIT_TOLERANCE if space.qubits == 1 else _INPUT_TOLERANCE)
    if _define_target(checks, target):
        return checks, None
    if space.qubits == 1:
        return ["Z"], complete_unitary(target.vectors)
    kind = "subspace" if target.kind == "subspace" else "state"
    found = "no Pauli string stabilises it"
    if checks:
        found = f"other states pass {', '.join(checks)} too. To check only that, list it in correction.checks"
    raise InputError(
        f"[correction] needs Pauli checks that define the target, which is not a stabilizer {kind}: {found}"
    )


def _given_checks(given: list[object], target: State, space: Space) -> list[str]:
    checks = commuting_checks(given, space)
    for check in checks:
        mean = np.vdot(matrix_of(check), target.density).real
        if mean < 1 - _INPUT_TOLERANCE:
            if mean < _INPUT_TOLERANCE - 1:
                opposite = check[1:] if check[0] == "-" else f"-{check}"
                hint = f"write {opposite}"
            elif space.qubits == 1:
                hint = "leave the key out"
            else:
                hint = "qubit 0 is rightmost"
            raise InputError(
                f"must stabilise the target, but the expectation value of {check} is {round(mean, 6) + 0:g}, not 1; "
                f"{hint}"
            )
    for count, check in enumerate(checks, 1):
        if len(independent(checks[:count])) < count:
            raise InputError(
                f"must be independent, but {check} follows from those before it, so flags could show a syndrome that "
                "no Pauli has; leave it out"
            )
    return checks


def correction_of(settings: Settings, target: State, plant: Plant) -> Correction | None:
    table = settings.correction
    if table is None:
        return None
    if settings.controller.law == LEARNING:
        raise InputError(
            "[correction] needs a growing history, so it cannot go with loop.horizon or the learning law, which plans "
            "unitary sequences; remove one of them (--set correction=none)"
        )
    if reason := _unsupported_reason(target, plant.system):
        raise InputError(f"[correction] {reason}")
    if table.checks is None:
        checks, frame = _default_checks(target, plant.system)
    else:
        with errors_for_key("correction.checks"):
            checks = _given_checks(table.checks, target, plant.system)
            frame = None
    given = settings.disturbance.flag_readout
    rates = plant.readout.mean(axis=0).tolist() if given is None else given
    flag_readout = readout_of("disturbance.flag_readout", rates, len(checks), "check")
    return Correction(table.every, table.strength, tuple(checks), flag_readout, frame)


def encoded_state(correction: Correction, initial: State) -> State:
    """The state to preserve within a subspace: the initial state after one perfect round of correction."""
    weights, vectors = np.linalg.eigh(correction.perfect.apply(initial.density))
    kept = np.flatnonzero(weights > 1e-12)[::-1]
    return State("mixed" if len(kept) > 1 else "pure", vectors[:, kept], weights[kept])

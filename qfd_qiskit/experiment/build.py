"""From validated settings to matrices: the Hilbert space, the controls and the plant."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import operators, states
from qfd_qiskit.experiment.expressions.algebra import largest_entry
from qfd_qiskit.experiment.expressions.parser import ExpectedUnits
from qfd_qiskit.experiment.expressions.quantity import RATE, ROOT_OF_RATE
from qfd_qiskit.experiment.settings.schema import Settings
from qfd_qiskit.experiment.text import seconds_in
from qfd_qiskit.experiment.units import Units
from qfd_qiskit.physics.drift import Drift
from qfd_qiskit.physics.plant import Plant, relaxation_jumps
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.state import State
from qfd_qiskit.physics.wide.paulis import PauliSum


@contextmanager
def errors_for_key(name: str) -> Iterator[None]:
    """Prefix the message of any ``InputError`` with the name of a key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def per_item(name: str, value: Any, count: int, item: str) -> np.ndarray:
    """An array (count,), from a single value or from a list with one value per item."""
    if isinstance(value, list) and len(value) not in (1, count):
        raise InputError(f"{name} needs one value, or one for each {item} ({count}), got {format_value(value)}")
    return np.broadcast_to(np.array(value, dtype=float), count).copy()


def space_of(settings: Settings) -> Space:
    system = settings.system
    disturbance = settings.disturbance
    if system.qubits and system.levels:
        raise InputError("system takes qubits or levels, not both; several qudits are levels = [3, 3]")
    levels = system.levels or [2] * (system.qubits or 1)
    space = Space(tuple(levels) if isinstance(levels, list) else (levels,))
    is_open = disturbance.t1 or disturbance.t2 or disturbance.jumps or settings.correction
    qubits = space.qubits + disturbance.bath_qubits
    limit = limits.OPEN_QUBITS if is_open else limits.CLOSED_QUBITS
    needs_matrices = not space.all_qubits or disturbance.bath_qubits or disturbance.jumps or settings.correction
    if qubits > limit and not needs_matrices:
        return replace(space, is_wide=True)
    if qubits > limit:
        if settings.correction:
            kind = "with [correction]"
        elif is_open:
            kind = "with t1, t2 or jumps"
        else:
            kind = "without dissipation"
        raise InputError(
            f"system needs {qubits} qubits, any bath included; the limit {kind} is {limit}. A wider system takes only "
            "qubits, without a bath, jumps or [correction]"
        )
    return space


def parse_initial_state(name: str, value: object, space: Space) -> State:
    with errors_for_key(name):
        state = states.state(value, space)
    if state.kind == "subspace":
        raise InputError(f"{name} must be a state, not a span, got {format_value(value)}")
    return state


def _check_hold_angle(name: str, angle: float) -> None:
    if angle > limits.HOLD_ANGLE:
        raise InputError(
            f"{name} is too strong for loop.tau: its magnitude times tau is {angle:.3g}, past the limit of "
            f"{limits.HOLD_ANGLE:g} rad. Rates without a unit are in the units of 1/tau"
        )


def controls_of(settings: Settings, space: Space) -> np.ndarray:
    """The control operators (m, d, d)."""
    if not 0 < len(settings.controls) <= limits.CONTROLS:
        raise InputError(f"[controls] needs 1 to {limits.CONTROLS} controls, got {len(settings.controls)}")
    matrices = []
    for name, value in settings.controls.items():
        with errors_for_key(f"controls.{name}"):
            matrices.append(operators.hermitian(operators.operator(value, [space]).constant, value))
        if not _rotation_rate(matrices[-1]):
            raise ineffective_control(name, value)
    return np.array(matrices)


def _rotation_rate(control: np.ndarray) -> float:
    return float(np.abs(control - control[0, 0] * np.eye(len(control))).max())


def ineffective_control(name: str, value: object) -> InputError:
    return InputError(
        f"controls.{name} does nothing to any state within loop.tau and loop.u_max, got {format_value(value)}"
    )


def bounds_of(settings: Settings, controls: np.ndarray | tuple[PauliSum, ...]) -> np.ndarray:
    """The bounds (m,) on the inputs."""
    bounds = per_item("loop.u_max", settings.loop.u_max, len(controls), "control")
    for (name, value), control, bound in zip(settings.controls.items(), controls, bounds, strict=True):
        rate = control.largest if isinstance(control, PauliSum) else _rotation_rate(control)
        if rate * bound * settings.loop.tau < 1e-12:
            raise ineffective_control(name, value)
        _check_hold_angle(f"controls.{name} at loop.u_max", largest_entry(control) * bound * settings.loop.tau)
    return bounds


def with_added_drift(plant: Plant, hamiltonian: np.ndarray) -> Plant:
    """The plant with observable.hamiltonian (d, d) added to its drift."""
    _check_hold_angle("observable.hamiltonian", np.abs(hamiltonian).max() * plant.tau)
    constant = plant.drift.constant + np.kron(np.eye(2**plant.bath_qubits), hamiltonian)
    return replace(plant, drift=replace(plant.drift, constant=constant))


def drift_units(settings: Settings, units: Units) -> ExpectedUnits:
    """What disturbance.hamiltonian must be: a rate, unless disturbance.scale is one."""
    scale_has_unit = isinstance(settings.as_tables()["disturbance"]["scale"], str)
    return ExpectedUnits(units, 0.0 if scale_has_unit else RATE)


def _drift(settings: Settings, spaces: list[Space], units: Units) -> Drift:
    disturbance = settings.disturbance
    size = spaces[0].dimension
    expected = drift_units(settings, units)
    with errors_for_key("disturbance.hamiltonian"):
        hamiltonian = 0 if disturbance.hamiltonian is None else disturbance.hamiltonian
        is_energy = settings.observable.hamiltonian is not None  # so that the same text serves both keys
        given = operators.operator(hamiltonian, spaces, time_dependent=True, expected=expected, offsets=is_energy)
        if given.varying:  # only the sum must be Hermitian, which the drift checks at each time
            constant = operators.without_rounding(given.constant)
        else:
            constant = operators.hermitian(given.constant, disturbance.hamiltonian)
    terms = [operators.without_rounding(matrix) for _, matrix in given.varying]
    matrices = np.array(terms, dtype=complex).reshape(-1, size, size)
    coefficients = tuple(coefficient for coefficient, _ in given.varying)
    _check_hold_angle("disturbance.hamiltonian", abs(disturbance.scale) * np.abs(constant).max() * settings.loop.tau)
    return Drift(disturbance.scale * constant, coefficients, disturbance.scale * matrices, settings.loop.seed or 0)


def _times_by_site(name: str, given: Any, settings: Settings, spaces: list[Space], units: Units) -> np.ndarray:
    """One time per site of the system and bath, in the units of tau. A single value does not apply to the bath."""

    def in_loop_units(value: float | str | None) -> float:
        seconds = seconds_in(value)
        if seconds is None:
            if units.time and value not in (None, "inf"):
                raise InputError(f'disturbance.{name} needs a unit, such as "50 us", as loop.tau has one; got {value}')
            return float(value or "inf")
        if units.time:
            return seconds * units.size("s")
        if settings.device.hold_seconds is None:
            raise InputError(f"disturbance.{name} has a unit, so it needs one on loop.tau, or else device.hold_time")
        return seconds / settings.device.hold_seconds * settings.loop.tau

    listed = given if isinstance(given, list) else [given]
    values = [in_loop_units(time) for time in listed]
    count = spaces[0].sites if len(values) == spaces[0].sites else spaces[1].sites
    times = per_item(f"disturbance.{name}", values, count, "qubit")
    _check_hold_angle(f"the rate 1/disturbance.{name}", settings.loop.tau / times.min())
    return np.pad(times, (0, spaces[0].sites - count), constant_values=np.inf)


def coherence_times(settings: Settings, spaces: list[Space], units: Units) -> tuple[np.ndarray, np.ndarray]:
    """T1 and T2 of each site, where infinity means none."""
    t1 = _times_by_site("t1", settings.disturbance.t1, settings, spaces, units)
    t2 = _times_by_site("t2", settings.disturbance.t2, settings, spaces, units)
    unphysical = np.isfinite(t2) & (t2 > 2 * t1 * (1 + 1e-12))
    if unphysical.any():
        got = f"t2 = {t2[unphysical][0]:g}, t1 = {t1[unphysical][0]:g} {units.time or ''}"
        raise InputError(f"disturbance.t2 must be at most 2*t1, got {got.strip()}")
    return t1, t2


def _jumps(settings: Settings, spaces: list[Space], units: Units) -> np.ndarray:
    jumps = relaxation_jumps(spaces[0], *coherence_times(settings, spaces, units))
    for value in settings.disturbance.jumps:
        with errors_for_key("disturbance.jumps"):
            jumps.append(operators.operator(value, spaces, expected=ExpectedUnits(units, ROOT_OF_RATE)).constant)
        _check_hold_angle("disturbance.jumps", np.abs(jumps[-1]).max() ** 2 * settings.loop.tau)
    size = spaces[0].dimension
    return np.array([jump for jump in jumps if jump.any()], dtype=complex).reshape(-1, size, size)


def readout_of(name: str, given: Any, width: int, item: str) -> np.ndarray:
    """(width, 2): P(read 1 | 0) and P(read 0 | 1) for each qubit, from one number, one pair or a list of pairs."""
    has_pair_per_item = isinstance(given, list) and any(isinstance(row, list) for row in given)
    rows = given if has_pair_per_item else [given or 0.0]
    if len(rows) not in (1, width) or any(np.shape(row) not in ((), (1,), (2,)) for row in rows):
        raise InputError(
            f"{name} must be one number, a pair [P(read 1 | 0), P(read 0 | 1)], or a pair for "
            f"each {item} ({width}), got {format_value(given)}"
        )
    readout = np.broadcast_to([np.broadcast_to(row, 2) for row in rows], (width, 2)).astype(float)
    if readout.sum(axis=1).max() >= 1:
        raise InputError(f"{name} must sum to less than 1 on a qubit, got {format_value(given)}")
    return readout


def bath_initial_state(settings: Settings) -> State | None:
    disturbance = settings.disturbance
    if not disturbance.bath_qubits:
        return None
    value = "0" * disturbance.bath_qubits if disturbance.bath_initial is None else disturbance.bath_initial
    return parse_initial_state("disturbance.bath_initial", value, Space((2,) * disturbance.bath_qubits))


def plant_of(
    settings: Settings, space: Space, initial: State, controls: np.ndarray, bounds: np.ndarray, width: int, units: Units
) -> Plant:
    disturbance = settings.disturbance
    spaces = [space.with_bath(disturbance.bath_qubits), space]
    bath = bath_initial_state(settings)
    qubits = width + disturbance.bath_qubits
    if qubits > limits.CLOSED_QUBITS:
        raise InputError(f"observable.povm and the bath need {qubits} qubits; the limit is {limits.CLOSED_QUBITS}")
    errors = per_item("disturbance.amplitude_error", disturbance.amplitude_error, len(settings.controls), "control")
    amplitudes = 1 + np.pad(errors, (0, len(controls) - len(errors)))  # fixed gates have none
    plant = Plant(
        system=space,
        bath_qubits=disturbance.bath_qubits,
        initial=np.kron(bath.factor, initial.factor) if bath else initial.factor,
        controls=np.kron(np.eye(2**disturbance.bath_qubits), controls) * amplitudes[:, None, None],
        drift=_drift(settings, spaces, units),
        jumps=_jumps(settings, spaces, units),
        readout=readout_of("disturbance.readout", disturbance.readout, width, "measured qubit"),
        tau=settings.loop.tau,
        u_max=bounds,
        has_correction=settings.correction is not None,
        lowers_energy=settings.observable.hamiltonian is not None,
    )
    if plant.drift.coefficients:  # report an invalid coefficient now, not in the middle of a run
        for step in np.linspace(0, settings.loop.steps, 5).astype(int):
            hold = step % settings.loop.horizon if settings.loop.horizon else step
            plant.pieces(int(hold), int(step))
    return plant

"""Chips that do not exist: a square lattice, or a user's coupling map, with a calibration like that of IBM's Heron."""

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.circuit import IfElseOp
from qiskit.providers import QubitProperties
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

from qfd_backends.device.calibration import STANDARD_GATES
from qfd_backends.device.simulation.chip.published import Coupler, PublishedChip, add_standard_gate
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value

DEFAULT_LATTICE = 11  # a rotated surface code of distance d needs a side of 2d − 1
MAX_QUBITS = 4096
MAX_NEIGHBOURS = 32  # each gate acts on all neighbours of its qubits

_DT = 4e-9
_PULSE_SECONDS = 32e-9
_CZ_SECONDS = 68e-9
_MEASURE_SECONDS = 1560e-9
_RESET_SECONDS = _MEASURE_SECONDS + _PULSE_SECONDS
_REP_DELAY = 250e-6

# Each value is log-normal, with this median and this standard deviation of its logarithm.
_DISTRIBUTIONS = {
    "t1": (250e-6, 0.25),
    "t2": (250e-6, 0.35),
    "pulse_error": (2e-4, 0.35),
    "cz_error": (2e-3, 0.35),
    "false_one": (4e-3, 0.5),
    "false_zero": (8e-3, 0.4),
    "zz": (4e3, 0.2),
}
_CALIBRATION_SEED = 0  # like a snapshot, the calibration is the same for every seed of the device


def square_lattice(lattice: int | str | Sequence[int]) -> tuple[int, list[Coupler]]:
    """The number of qubits and the couplers for a side, or for rows and columns. Qubits are numbered row by row."""
    given = plain_value(lattice)
    if isinstance(given, str):
        given = given.lower().replace("×", "x").split("x")
    sides = given if isinstance(given, list) else [given]
    if len(sides) not in (1, 2):
        raise InputError(f"must be the length of a side, or the rows and the columns, got {format_value(lattice)}")
    read_side = fields.integer(1, MAX_QUBITS)
    rows = read_side(sides[0])
    columns = read_side(sides[-1])
    qubits = rows * columns
    if not 2 <= qubits <= MAX_QUBITS:
        raise InputError(f"must have from 2 to {MAX_QUBITS:,} qubits, got {rows} × {columns}")
    across = [(qubit, qubit + 1) for qubit in range(qubits) if (qubit + 1) % columns]
    down = [(qubit, qubit + columns) for qubit in range(qubits - columns)]
    return qubits, sorted(across + down)


def read_coupling_map(coupling_map: CouplingMap | Iterable[Sequence[int]]) -> tuple[int, list[Coupler]]:
    """The number of qubits and the couplers of a user's map. The direction of a pair does not matter."""
    qubits = 0
    if isinstance(coupling_map, CouplingMap):
        qubits = max(coupling_map.physical_qubits, default=-1) + 1
        coupling_map = coupling_map.get_edges()
    if isinstance(coupling_map, str) or not isinstance(coupling_map, Iterable):
        raise InputError(f"must be a CouplingMap or a list of pairs of qubits, got {format_value(coupling_map)}")
    read_qubit = fields.integer(0, MAX_QUBITS - 1)
    couplers = set[Coupler]()
    for given in coupling_map:
        pair = plain_value(given)
        ends = {read_qubit(qubit) for qubit in pair} if isinstance(pair, list) and len(pair) == 2 else set()
        if len(ends) != 2:
            raise InputError(f"must list pairs of two different qubits, got {format_value(given)}")
        couplers.add((min(ends), max(ends)))
    if not couplers:
        raise InputError("must have at least one pair of qubits")
    degrees = np.bincount(np.ravel(list(couplers)), minlength=qubits)
    if len(degrees) > MAX_QUBITS:
        raise InputError(f"has {len(degrees):,} qubits, past the limit of {MAX_QUBITS:,}")
    if degrees.max() > MAX_NEIGHBOURS:
        raise InputError(
            f"gives qubit {degrees.argmax()} {degrees.max()} neighbours, past the limit of {MAX_NEIGHBOURS}"
        )
    return len(degrees), sorted(couplers)


def _draw(name: str, count: int) -> np.ndarray:
    median, spread = _DISTRIBUTIONS[name]
    random = np.random.default_rng([_CALIBRATION_SEED, list(_DISTRIBUTIONS).index(name)])
    return np.asarray(median * np.exp(spread * random.standard_normal(count)))


def _add_gate(target: Target, name: str, places: Sequence[tuple[int, ...]], seconds: float, errors: np.ndarray) -> None:
    entries = {
        qubits: InstructionProperties(seconds, error) for qubits, error in zip(places, errors.tolist(), strict=True)
    }
    add_standard_gate(target, name, entries)


def invented_chip(name: str, qubits: int, couplers: list[Coupler], fractional_gates: bool) -> PublishedChip:
    """A chip with these couplers, on which every qubit and coupler works."""
    t1 = _draw("t1", qubits)
    t2 = np.minimum(_draw("t2", qubits), 1.9 * t1)
    readout = np.stack([_draw("false_one", qubits), _draw("false_zero", qubits)], axis=1)
    properties = list(map(QubitProperties, t1.tolist(), t2.tolist()))
    target = Target(num_qubits=qubits, dt=_DT, qubit_properties=properties)

    singles = [(qubit,) for qubit in range(qubits)]
    pulse_errors = _draw("pulse_error", qubits)
    for gate in ("id", "sx", "x", "rx") if fractional_gates else ("id", "sx", "x"):
        _add_gate(target, gate, singles, _PULSE_SECONDS, pulse_errors)
    _add_gate(target, "rz", singles, 0.0, np.zeros(qubits))
    _add_gate(target, "measure", singles, _MEASURE_SECONDS, readout.mean(axis=1))
    _add_gate(target, "reset", singles, _RESET_SECONDS, np.zeros(qubits))

    both_directions = couplers + [(upper, lower) for lower, upper in couplers]
    pair_errors = np.tile(_draw("cz_error", len(couplers)), 2)
    for gate in ("cz", "rzz") if fractional_gates else ("cz",):
        _add_gate(target, gate, both_directions, _CZ_SECONDS, pair_errors)
    target.add_instruction(STANDARD_GATES["delay"], dict.fromkeys(singles))
    target.add_instruction(IfElseOp, name="if_else")

    zz = dict(zip(couplers, _draw("zz", len(couplers)).tolist(), strict=True))
    return PublishedChip(name, target, {"measure": readout}, zz, _REP_DELAY)

"""A program's events as Pauli rotations, random errors and measurements.

Everything diagonal that a qubit gathers between two pulses becomes one rotation about Z, and one about ZZ for each of
its couplers. The steps depend only on the events' kinds and times, so they serve every value of the parameters and
every state of the chip. ``step_values`` fills in the numbers.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qfd_backends.device.simulation.chip import program
from qfd_backends.device.simulation.chip.parameters import ChipParameters, Coupler
from qfd_backends.device.simulation.chip.separation import X, Y, Z
from qfd_qiskit.errors import BackendError

# The kinds of step.
ROTATE = 0  # about ``axis`` on the first qubit, or on both
CZ = 1
RELAX = 2
DEPOLARIZE = 3
FLIP = 4
MEASURE = 5  # into the classical bit ``source``
RESET = 6
TEST = 7  # evaluates the condition whose number is ``source``

NONE = -1  # no second qubit, no guard, or no step

STEP = np.dtype(
    [
        ("kind", np.int32),
        ("first", np.int32),  # qubits are numbered by their position in the group
        ("second", np.int32),
        ("axis", np.int32),
        ("guard", np.int32),  # as for an event
        ("source", np.int32),  # of a rotation, its coupler; of an error, its event
        ("seconds", np.float64),  # of free evolution
    ]
)
_STRUCTURE = np.dtype(
    [(name, np.int64) for name in ("kind", "qubit", "other", "coupler", "guard")]
    + [("time", np.float64), ("turns", np.bool_)]
)


class NotNearCliffordError(BackendError):
    """A circuit that this engine cannot approximate. The message is a clause that gives the cause."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps in order, and for each event the steps that it contributes to, or ``NONE``."""

    qubits: int
    table: np.ndarray
    own_steps: np.ndarray  # the rotation of the event's qubit, or its measurement
    other_steps: np.ndarray  # the rotation of a gate's other qubit, or a swap error's YY rotation
    pair_steps: np.ndarray  # the ZZ rotation of a gate's coupler


class _Gathering:
    """A rotation about Z or ZZ that has not been emitted yet."""

    def __init__(self, first: int, second: int = NONE, coupler: int = NONE) -> None:
        self.first = first
        self.second = second
        self.coupler = coupler
        self.since = 0.0
        self.entries: list[tuple[list[int], int]] = []  # the lists and positions that get the number of its step

    def restart(self, time: float) -> None:
        self.since = time
        self.entries = []


class _Builder:
    def __init__(self, events: int, qubits: tuple[int, ...], couplers: tuple[Coupler, ...]) -> None:
        self.local = {qubit: at for at, qubit in enumerate(qubits)}
        self.rows: list[tuple[int, int, int, int, int, int, float]] = []
        self.own_steps = [NONE] * events
        self.other_steps = [NONE] * events
        self.pair_steps = [NONE] * events
        self.relaxed = [0.0] * len(qubits)
        self.pulsed = [False] * len(qubits)  # since the last measurement; until then, the qubit's phase is immaterial
        self.phases = [_Gathering(qubit) for qubit in range(len(qubits))]
        self.pair_phases: dict[int, _Gathering] = {}
        self.incident: list[list[_Gathering]] = [[] for _ in qubits]
        for coupler, (lower, upper) in enumerate(couplers):
            if lower in self.local and upper in self.local:
                gathering = _Gathering(self.local[lower], self.local[upper], coupler)
                self.pair_phases[coupler] = gathering
                self.incident[gathering.first].append(gathering)
                self.incident[gathering.second].append(gathering)

    def _emit(
        self,
        kind: int,
        first: int,
        second: int = NONE,
        axis: int = 0,
        guard: int = NONE,
        source: int = NONE,
        seconds: float = 0.0,
    ) -> int:
        self.rows.append((kind, first, second, axis, guard, source, seconds))
        return len(self.rows) - 1

    def _flush(self, gathering: _Gathering, time: float) -> None:
        seconds = time - gathering.since
        if seconds or gathering.entries:
            step = self._emit(ROTATE, gathering.first, gathering.second, Z, NONE, gathering.coupler, seconds)
            for steps, event in gathering.entries:
                steps[event] = step
            gathering.restart(time)

    def _flush_phase(self, qubit: int, time: float) -> None:
        if self.pulsed[qubit]:
            self._flush(self.phases[qubit], time)
        else:
            self.phases[qubit].restart(time)

    def _relax(self, qubit: int, time: float) -> None:
        if time > self.relaxed[qubit]:
            self._emit(RELAX, qubit, seconds=time - self.relaxed[qubit])
            self.relaxed[qubit] = time

    def _flush_couplers(self, qubit: int, time: float) -> None:
        for gathering in self.incident[qubit]:
            self._flush(gathering, time)

    def _add_pulse(self, event: int, time: float, qubit: int, guard: int) -> None:
        self._relax(qubit, time)
        self._flush_couplers(qubit, time)
        self._flush_phase(qubit, time)
        self.own_steps[event] = self._emit(ROTATE, qubit, axis=X, guard=guard)
        self.pulsed[qubit] = True

    def _add_gate(self, event: int, kind: int, time: float, coupler: int) -> None:
        gathering = self.pair_phases[coupler]
        first = gathering.first
        second = gathering.second
        self._relax(first, time)
        self._relax(second, time)
        self.phases[first].entries.append((self.own_steps, event))
        self.phases[second].entries.append((self.other_steps, event))
        gathering.entries.append((self.pair_steps, event))
        if kind == program.CZ:
            self._emit(CZ, first, second)
        else:  # a quarter turn about ZZ must spread the errors before it, and not those after it
            self._flush(gathering, time)
        self._emit(DEPOLARIZE, first, second, source=event)

    def _add_swap_error(self, event: int, time: float, first: int, second: int) -> None:
        self._flush_phase(first, time)
        self._flush_phase(second, time)
        self.own_steps[event] = self._emit(ROTATE, first, second, X)
        self.other_steps[event] = self._emit(ROTATE, first, second, Y)

    def _add_collapse(self, event: int, kind: int, time: float, qubit: int, clbit: int) -> None:
        self._relax(qubit, time)
        if kind == program.RESET:
            self._flush_couplers(qubit, time)
            self._emit(RESET, qubit)
        else:
            self.own_steps[event] = self._emit(MEASURE, qubit, source=clbit)
        self.pulsed[qubit] = False

    def add(self, event: int, fields: tuple[int, int, int, int, int, float, bool]) -> None:
        kind, physical, other, coupler, guard, time, turns = fields
        if kind == program.TEST:
            self._emit(TEST, NONE, source=other)
            return
        qubit = self.local[physical]
        if kind == program.PHASE and guard == NONE:
            self.phases[qubit].entries.append((self.own_steps, event))
        elif kind == program.PHASE:
            self.own_steps[event] = self._emit(ROTATE, qubit, axis=Z, guard=guard)
        elif kind == program.PULSE:
            if turns:
                self._add_pulse(event, time, qubit, guard)
            self._emit(DEPOLARIZE, qubit, guard=guard, source=event)
        elif guard != NONE:
            raise NotNearCliffordError(f"an if_test has a two-qubit gate on qubit {physical}, and not only Pauli gates")
        elif kind in (program.CZ, program.RZZ):
            self._add_gate(event, kind, time, coupler)
        elif kind == program.SWAP:
            self._add_swap_error(event, time, qubit, self.local[other])
        elif kind == program.FLIP:
            self._emit(FLIP, qubit, source=event)
        else:
            self._add_collapse(event, kind, time, qubit, other)


def build_steps(events: np.ndarray, qubits: list[int], chip: ChipParameters) -> Steps:
    """The steps of the events on a group of qubits. Equal structures give the same object."""
    structure = np.empty(len(events), dtype=_STRUCTURE)
    for name in ("kind", "qubit", "other", "coupler", "guard", "time"):
        structure[name] = events[name]
    structure["turns"] = (events["kind"] == program.PULSE) & (events["angle"] != 0)
    return _build_steps(structure.tobytes(), tuple(qubits), tuple(chip.couplers))


@lru_cache(maxsize=8)
def _build_steps(structure: bytes, qubits: tuple[int, ...], couplers: tuple[Coupler, ...]) -> Steps:
    events = np.frombuffer(structure, dtype=_STRUCTURE).tolist()
    builder = _Builder(len(events), qubits, couplers)
    for event, fields in enumerate(events):
        builder.add(event, fields)
    return Steps(
        qubits=len(qubits),
        table=np.array(builder.rows, dtype=STEP),
        own_steps=np.array(builder.own_steps, dtype=int),
        other_steps=np.array(builder.other_steps, dtype=int),
        pair_steps=np.array(builder.pair_steps, dtype=int),
    )


class StepValues(NamedTuple):
    """The numbers of each step."""

    intended: np.ndarray  # the angle that the circuit asks for
    unintended: np.ndarray  # the angle that the chip adds
    probabilities: np.ndarray  # (steps, 2) of decay and of dephasing, of the two readout errors, or of the one error


def _sum_by_step(steps: Steps, targets: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(targets + 1, values, len(steps.table) + 1)[1:].astype(float)


def _intended_angles(steps: Steps, events: np.ndarray) -> np.ndarray:
    targets = np.where(events["kind"] == program.RZZ, steps.pair_steps, steps.own_steps)
    return _sum_by_step(steps, targets, events["angle"])


def _gate_errors(steps: Steps, events: np.ndarray) -> np.ndarray:
    """A phase φ on |11⟩ is a rotation by φ/2 about each Z, and by −φ/2 about ZZ."""
    own, other, both = events["errors"].T
    other = np.where(events["kind"] == program.SWAP, own, other)
    angles = _sum_by_step(steps, steps.own_steps, own + both / 2)
    angles += _sum_by_step(steps, steps.other_steps, other + both / 2)
    angles -= _sum_by_step(steps, steps.pair_steps, both / 2)
    return angles


def _free_evolution(steps: Steps, qubits: list[int], chip: ChipParameters) -> np.ndarray:
    """The angles from the detunings and static ZZ. Qubits outside the group stay in |0⟩, and add nothing."""
    ends = np.array(chip.couplers, dtype=int).reshape(-1, 2)
    inside = np.isin(ends, qubits).all(axis=1)
    frequencies = chip.detuning.copy()
    np.subtract.at(frequencies, ends[inside], chip.zz[inside, None] / 2)
    table = steps.table
    rates = frequencies[qubits][table["first"]]
    pairs = (table["kind"] == ROTATE) & (table["source"] != NONE)
    rates[pairs] = chip.zz[table["source"][pairs]] / 2
    return np.asarray(2 * math.pi * rates * table["seconds"])


def _probabilities(steps: Steps, events: np.ndarray, qubits: list[int], chip: ChipParameters) -> np.ndarray:
    table = steps.table
    probabilities = np.zeros((len(table), 2))

    relaxing = table["kind"] == RELAX
    decay = 1 / chip.t1[qubits]
    pure_dephasing = np.maximum(1 / chip.t2[qubits] - decay / 2, 0.0)
    rates = np.stack([decay, pure_dephasing], axis=1)[table["first"][relaxing]]
    probabilities[relaxing] = -np.expm1(-rates * table["seconds"][relaxing, None])

    depolarizing = table["kind"] == DEPOLARIZE
    paulis = np.where(table["second"][depolarizing] == NONE, 4, 16)
    probabilities[depolarizing, 0] = events["depolarizing"][table["source"][depolarizing]] * (1 - 1 / paulis)

    flipping = table["kind"] == FLIP
    probabilities[flipping, 0] = events["errors"][table["source"][flipping], 0]

    measurements = events["kind"] == program.MEASURE
    probabilities[steps.own_steps[measurements]] = events["errors"][measurements, :2]
    return probabilities


def step_values(steps: Steps, events: np.ndarray, qubits: list[int], chip: ChipParameters) -> StepValues:
    errors = _gate_errors(steps, events) + _free_evolution(steps, qubits, chip)
    return StepValues(
        intended=_intended_angles(steps, events),
        unintended=np.where(steps.table["kind"] == ROTATE, errors, 0.0),
        probabilities=_probabilities(steps, events, qubits, chip),
    )

"""Choosing a circuit's compensating angles, writing them into it, and predicting the coherent infidelity left."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import RZGate, RZZGate

from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.clifford import CliffordPrefix, clifford_gates
from qfd_qiskit.circuits.compensation.accumulation import Place, Rotation, accumulate
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.padding import Schedule, with_instructions
from qfd_qiskit.circuits.compensation.statevector import SmallCircuit
from qfd_qiskit.circuits.timeline import Operation, Timing, schedule

INDEPENDENT = "independent errors"  # the roughest method of finding an infidelity
_GRID = 1e-7
_SIGNATURE = 1 / math.pi
# A merged angle is rounded. Another circuit's angle matches by chance with a probability of 10⁻⁶, so few are tried.
_ROUNDING = 4e-15
_MAX_MERGED = 20
_SMALLEST_RZZ = 1e-6  # devices take angles in (0, π/2]
_GATE_NAMES = {"X": "rx", "Z": "rz", "ZZ": "rzz"}
_RZ = QuantumCircuit(1).rz(0.0, 0)[0]  # to copy, which is much faster than making a gate

# By the place of a block, which is () for the whole circuit, and by position in it: the rotations and their angles.
_Edits = dict[Place, dict[int, list[tuple[Rotation, float]]]]


def _signed(angle: float) -> float:
    """The nearest angle on a fine grid with an irregular offset, by which our rotations can be recognised later."""
    return (round(angle / _GRID - _SIGNATURE) + _SIGNATURE) * _GRID


def is_compensation(instruction: CircuitInstruction) -> bool:
    """Whether it is one of our rotations. Unlike metadata, their angles survive ``compose`` and OpenQASM."""
    angle = number(instruction.params[0]) if instruction.name == "rz" else None
    return angle is not None and abs(angle) < 1e3 and angle == _signed(angle)


def _is_merged_compensation(instruction: CircuitInstruction) -> bool:
    """Whether it is one of our rotations that a transpiler has merged with quarter turns."""
    angle = number(instruction.params[0]) if instruction.name == "rz" else None
    candidates = [] if angle is None else [angle + turns * math.pi / 2 for turns in range(-8, 9)]
    return any(abs(candidate - _signed(candidate)) < _ROUNDING for candidate in candidates)


def _after_delays(circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
    waited = set()
    for instruction in circuit.data:
        if instruction.name == "delay":
            waited.add(instruction.qubits)
        elif instruction.qubits in waited:
            waited.remove(instruction.qubits)
            yield instruction


def has_compensation(circuit: QuantumCircuit) -> bool:
    has_delays = "delay" in circuit.count_ops()
    if has_delays and any(map(_is_merged_compensation, islice(_after_delays(circuit), _MAX_MERGED))):
        return True
    for instruction in circuit.data:
        if is_compensation(instruction):
            return True
        if instruction.is_control_flow() and any(map(has_compensation, instruction.operation.blocks)):
            return True
    return False


def mark_as_compensated(circuit: QuantumCircuit, qubit: int) -> None:
    """Mark a circuit whose own rotations cancel the detunings already, by one of ours and its inverse at the start.

    Barriers keep a transpiler from merging the two.
    """
    wire = [circuit.qubits[qubit]]
    angle = _signed(0.01)
    for position, operation in enumerate([RZGate(angle), Barrier(1), RZGate(-angle), Barrier(1)]):
        circuit.data.insert(position, CircuitInstruction(operation, wire))


def _local_compensation(rotation: Rotation) -> float:
    """Undo a Z error where it arises, and a ZZ error in its own rzz as far as the range of that gate allows."""
    if rotation.place is None:
        return 0.0
    if rotation.axis == "Z":
        return -rotation.error - rotation.mean_field
    angle = number(rotation.angle)
    if angle is None or not 0 < angle <= math.pi / 2:
        return 0.0
    return min(max(angle - rotation.error, _SMALLEST_RZZ), math.pi / 2) - angle


def _error_axes(rotation: Rotation) -> tuple[str, ...]:
    return ("XX", "YY") if rotation.axis == "cz" else (rotation.axis,)


def _clifford_infidelity(rotations: list[Rotation], errors: np.ndarray) -> float | None:
    qubits = {qubit for rotation in rotations for qubit in rotation.qubits}
    index = {qubit: at for at, qubit in enumerate(qubits)}
    prefix = CliffordPrefix(len(index))
    for rotation, error in zip(rotations, errors.tolist(), strict=True):
        on = tuple(index[qubit] for qubit in rotation.qubits)
        gates = clifford_gates(_GATE_NAMES.get(rotation.axis, rotation.axis), on, [rotation.angle])
        if gates is None:
            return None
        for gate in gates:
            prefix.apply(*gate)
        if error:
            for axis in _error_axes(rotation):
                prefix.add_error(axis, on, error)
    return 1 - prefix.fidelity()


@dataclass
class Compensator:
    """The compensation of one circuit whose idle time is written as delays."""

    circuit: QuantumCircuit
    model: ErrorModel
    timing: Timing
    refine: bool = True  # optimise the angles for the circuit's own state, if it is small and has no parameters
    padded: Schedule | None = None  # the circuit's schedule with those delays, if the circuit itself lacks them

    def __post_init__(self) -> None:
        self.operations, self.seconds = self.padded or schedule(self.circuit, self.timing)
        self.rotations = accumulate(self.operations, self.seconds, self.model, self.timing, mean_fields=True)
        self.errors = np.array([rotation.error for rotation in self.rotations])

    @cached_property
    def _small(self) -> SmallCircuit | None:
        return SmallCircuit.of(self.rotations) if self.refine else None

    @cached_property
    def angles(self) -> np.ndarray:
        """The angle that compensates each rotation."""
        local = np.array(list(map(_local_compensation, self.rotations)))
        if self.circuit.num_parameters or self.model.idle_only or not self._small:
            return local
        return local + self._small.refinement(self.errors + local)

    def infidelity(self, errors: np.ndarray) -> tuple[float, str]:
        """The coherent infidelity under an error for each rotation, and the method by which it was found."""
        if self._small:
            return self._small.infidelity(errors)[0], "state vector"
        if (value := _clifford_infidelity(self.rotations, errors)) is not None:
            return value, "stabilizer"
        axis_counts = np.array([len(_error_axes(rotation)) for rotation in self.rotations])
        return 1 - float(np.prod(np.cos(errors / 2) ** (2 * axis_counts))), INDEPENDENT

    def errors_under(self, model: ErrorModel) -> np.ndarray:
        """The error of each rotation under another model of the same couplers."""
        return np.array([rotation.error for rotation in accumulate(self.operations, self.seconds, model, self.timing)])

    def unknown_phases(self) -> dict[int, float]:
        """For each qubit, the most by which its compensation can be wrong because a neighbour's state is unknown."""
        phases: dict[int, float] = defaultdict(float)
        for rotation in self.rotations:
            if rotation.unknown_field:
                phases[rotation.qubits[0]] += rotation.unknown_field
        return phases

    def compensated(self) -> QuantumCircuit:
        edits: _Edits = defaultdict(lambda: defaultdict(list))
        for rotation, angle in zip(self.rotations, self.angles.tolist(), strict=True):
            if rotation.place and (abs(angle) > _GRID or rotation.rate):
                edits[rotation.place[:-1]][rotation.place[-1]].append((rotation, angle))
        return self._edited(self.circuit, self.operations, range(self.circuit.num_qubits), (), edits)

    def _edited(
        self,
        circuit: QuantumCircuit,
        operations: list[Operation],
        physical: Sequence[int],
        prefix: Place,
        edits: _Edits,
    ) -> QuantumCircuit:
        """The whole circuit or a block of it, whose qubits are the ``physical`` ones."""
        own = [operation.instruction for operation in operations]
        for position, operation in enumerate(operations):
            if operation.blocks:
                own[position] = self._edited_control_flow(operation, (*prefix, position), edits)
        wires = dict(zip(physical, circuit.qubits, strict=True))
        instructions = []
        copied = 0
        for position, changes in sorted(edits[prefix].items()):
            instructions += own[copied:position]
            copied = position
            for rotation, angle in changes:
                if rotation.axis == "ZZ":
                    own[position] = CircuitInstruction(RZZGate(float(rotation.angle) + angle), own[position].qubits)
                    continue
                wire = (wires[rotation.qubits[0]],)
                if abs(angle) > _GRID:
                    instructions.append(_RZ.replace(qubits=wire, params=[_signed(angle)]))
                if rotation.rate:
                    delay = own[position - 1].operation
                    per_unit = -rotation.rate * (self.timing.seconds(1, delay.unit) or 0.0)
                    instructions.append(CircuitInstruction(RZGate(per_unit * delay.params[0]), wire))
        return with_instructions(circuit, instructions + own[copied:])

    def _edited_control_flow(self, operation: Operation, place: Place, edits: _Edits) -> CircuitInstruction:
        control_flow = operation.instruction.operation
        blocks = [
            self._edited(block, operation.blocks[index], operation.qubits, (*place, index), edits)
            for index, block in enumerate(control_flow.blocks)
        ]
        return operation.instruction.replace(operation=control_flow.replace_blocks(blocks))

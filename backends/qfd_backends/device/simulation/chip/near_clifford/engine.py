"""Sampling a near-Clifford circuit for many rows of parameter values."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qfd_backends.device.simulation.chip.near_clifford.quarter_turns import Angles, choose_references
from qfd_backends.device.simulation.chip.near_clifford.reference import Fate, Reference
from qfd_backends.device.simulation.chip.near_clifford.relations import reversed_rotations
from qfd_backends.device.simulation.chip.near_clifford.steps import (
    NONE,
    ROTATE,
    Steps,
    StepValues,
    build_steps,
    step_values,
)
from qfd_backends.device.simulation.chip.near_clifford.validity import TOLERANCE, check_validity
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.chip.program import MEASURE, TEST, Program
from qfd_qiskit.errors import warn

_ROUNDING = 1e-9

# What the reference says about a step.
_ROLE = np.dtype(
    [
        ("total", np.int32),  # the row that sums a rotation's class: even for a real amplitude, odd for an imaginary
        ("sign", np.int32),
        ("bit", np.int32),  # the qubit's value in the reference, or NONE
        ("quarter_turn", np.bool_),
        ("resolves", np.bool_),  # the last rotation of a class that is detected
        ("biases", np.bool_),  # the last of a class that biases random outcomes
    ],
    align=True,
)


def _assign_slots(classes: list[int], last: list[bool]) -> list[int]:
    """A number for each member of a class, which the next class may use again after the last member."""
    slots = []
    in_use: dict[int, int] = {}
    free: list[int] = []
    for number, is_last in zip(classes, last, strict=True):
        if number not in in_use:
            in_use[number] = free.pop() if free else len(in_use)
        slots.append(in_use[number])
        if is_last:
            free.append(in_use.pop(number))
    return slots


@lru_cache(maxsize=8)
def _roles(steps: Steps, reference: Reference) -> np.ndarray:
    roles = np.zeros(len(steps.table), dtype=_ROLE)
    roles["quarter_turn"] = reference.quarter_turns
    roles["sign"] = np.where(reference.phases < 2, 1, -1)
    roles["sign"][reversed_rotations(steps, reference)] *= -1
    has_value = np.isin(reference.fates, (Fate.TRIVIAL, Fate.ABSORBED)) & ~reference.biasing
    roles["bit"] = np.where(has_value, reference.phases // 2, NONE)

    detected = reference.fates == Fate.DETECTED
    members = np.flatnonzero((steps.table["kind"] == ROTATE) & (detected | reference.biasing))
    classes = reference.classes[members]
    last = np.zeros(len(members), dtype=bool)
    last[len(members) - 1 - np.unique(classes[::-1], return_index=True)[1]] = True
    slots = np.array(_assign_slots(classes.tolist(), last.tolist()), dtype=int)
    roles["total"] = NONE
    roles["total"][members] = 2 * slots + reference.phases[members] % 2
    roles["resolves"][members] = last & detected[members]
    roles["biases"][members] = last & ~detected[members]
    return roles


def _angles(steps: Steps, fixed: np.ndarray, free_steps: np.ndarray, free_values: np.ndarray) -> Angles:
    """``free_values`` (rows, free) are added to the ``fixed`` angles of the ``free_steps``."""
    matter = free_steps != NONE
    listed = np.abs(np.sin(2 * fixed)) > _ROUNDING
    listed |= (steps.table["kind"] == ROTATE) & (steps.table["guard"] != NONE)
    listed[free_steps[matter]] = True
    positions = np.flatnonzero(listed)
    by_step = np.repeat(fixed[positions, None], len(free_values), axis=1)
    np.add.at(by_step, np.searchsorted(positions, free_steps[matter]), free_values.T[matter])
    return Angles(positions, by_step.T)


def _own_clbits(program: Program, qubits: list[int]) -> list[int]:
    """The classical bits whose last measurement is of one of these qubits."""
    measurements = program.events[program.events["kind"] == MEASURE]
    last_qubit = dict(measurements[["other", "qubit"]].tolist())
    members = set(qubits)
    return [clbit for clbit, qubit in last_qubit.items() if qubit in members]


@dataclass(frozen=True)
class NearCliffordGroup:
    """Some qubits of a program, prepared for all rows of its parameter values."""

    program: Program
    qubits: list[int]
    chip: ChipParameters
    steps: Steps
    values: StepValues
    angles: Angles
    references: list[tuple[np.ndarray, Reference]]  # sets of rows, each with its Clifford circuit
    is_accurate: bool  # apart from a bias in first order, which depends on the shot

    @classmethod
    def prepare(
        cls, program: Program, values: np.ndarray, qubits: list[int], chip: ChipParameters
    ) -> "NearCliffordGroup":
        """Analyse the circuit, and raise ``NotNearCliffordError`` if it cannot be approximated."""
        selected = np.isin(program.events["qubit"], qubits) | (program.events["kind"] == TEST)
        events = program.events[selected]
        steps = build_steps(events, qubits, chip)
        numbers = step_values(steps, events, qubits, chip)
        own_steps = np.full(len(selected), NONE)
        own_steps[selected] = steps.own_steps
        angles = _angles(steps, numbers.intended, own_steps[program.free_events], values[:, program.free_columns])
        references = list(choose_references(steps, numbers.intended, angles))
        accurate = [
            check_validity(steps, angles.of_rows(rows), numbers.unintended, reference, qubits)
            for rows, reference in references
        ]
        return cls(program, qubits, chip, steps, numbers, angles, references, all(accurate))

    def sample(self, bits: np.ndarray, random: np.random.Generator) -> None:
        """Write this group's measurements into ``bits`` (rows, shots, clbits)."""
        from qfd_backends.device.simulation.chip.near_clifford.kernel import Plan, run_frames

        slow_noise = 2 * math.pi * np.stack([self.chip.quasi_static, self.chip.parity], axis=1)[self.qubits]
        conditions = self.program.packed_conditions()
        own = np.zeros(self.program.clbits, dtype=bool)
        own[_own_clbits(self.program, self.qubits)] = True
        found = np.empty(bits.shape[1:], dtype=np.uint8)
        biases = np.zeros(len(self.qubits))
        listed = self.angles.steps
        for rows, reference in self.references:
            plan = Plan(self.steps.table, _roles(self.steps, reference), self.values.probabilities, conditions)
            errors = self.values.unintended - np.where(reference.quarter_turns, math.pi / 2, 0.0)
            angles = self.values.intended + errors
            for row in rows:
                angles[listed] = self.angles.values[row] + errors[listed]
                run_frames(plan, angles, slow_noise, random, found, biases)
                np.copyto(bits[row], found, where=own)
        if not self.is_accurate or biases.max() / 2 > TOLERANCE:
            warn(
                "the wide method leaves out some interference between this circuit's rotations, so the probability "
                f"of an outcome or a parity may be off by more than {TOLERANCE}, most of all if it is random in the "
                "nearest Clifford circuit"
            )

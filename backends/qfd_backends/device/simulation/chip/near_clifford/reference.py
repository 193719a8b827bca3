"""One run of the Clifford circuit, which finds the rotations that add as amplitudes.

A small rotation about P adds the amplitude −iθ/2 to the state P|ψ⟩. Rotations that lead to the same state, up to a
power of i, form one *class*, wherever they act. A class stays coherent until a measurement tells its state from |ψ⟩.
A measurement with a random outcome can instead make two such states equal, or make one equal to |ψ⟩.

The run applies only quarter turns and CZ. Half turns, such as an echo's pulses, are left to each shot's frame.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from qfd_backends.device.simulation.chip.near_clifford.steps import CZ, MEASURE, RELAX, RESET, ROTATE, Steps
from qfd_backends.device.simulation.chip.near_clifford.tableau import Collapse, Pauli, Tableau, product
from qfd_backends.device.simulation.chip.separation import Z


class Fate(IntEnum):
    """What becomes of a class."""

    TRIVIAL = 0  # its Pauli operators stabilise the state
    DETECTED = 1  # it flips a measurement whose outcome is otherwise certain
    ABSORBED = 2  # the outcomes of random measurements give its Pauli operators a value
    UNSEEN = 3  # no measurement depends on it


@dataclass(frozen=True, eq=False)
class Reference:
    """The result of the run. The arrays have an entry for each step."""

    quarter_turns: np.ndarray  # whether a rotation includes a quarter turn
    classes: np.ndarray  # the class of the step's Pauli operator
    phases: np.ndarray  # the power of i, relative to the rest of the class, or to |ψ⟩ if it is trivial or absorbed
    fates: np.ndarray
    detections: np.ndarray  # the step that detects the class, or else the number of steps
    merged: np.ndarray  # whether a measurement with a random outcome has merged another class into the class

    @property
    def biasing(self) -> np.ndarray:
        """Whether a rotation changes the probabilities of random outcomes in first order."""
        return np.asarray((self.fates == Fate.ABSORBED) & (self.phases % 2 == 1))


class _Classes:
    """Class 0 is the trivial one. A class n with the parent m has the state |n⟩ = i^phases[n]·|m⟩."""

    def __init__(self, steps: int) -> None:
        self.never = steps
        self.open: dict[int, tuple[int, int]] = {}  # for a basis state |s⟩, (n, k) with |n⟩ = i^k·|s⟩
        self.parents = [0]
        self.phases = [0]
        self.fates = [Fate.TRIVIAL]
        self.detections = [steps]

    def find(self, pauli: Pauli) -> tuple[int, int]:
        """(n, k) with pauli·|ψ⟩ = i^k·|n⟩."""
        syndrome, _, phase = pauli
        if not syndrome:
            return 0, phase
        if syndrome not in self.open:
            self.open[syndrome] = len(self.parents), 0
            self.parents.append(len(self.parents))
            self.phases.append(0)
            self.fates.append(Fate.UNSEEN)
            self.detections.append(self.never)
        number, offset = self.open[syndrome]
        return number, phase - offset

    def detect(self, measured: Pauli, step: int) -> None:
        """Close the classes that flip a measurement with a certain outcome."""
        parity_mask = measured[1]
        for syndrome in [key for key in self.open if key & parity_mask]:
            if (syndrome & parity_mask).bit_count() % 2:
                number, _ = self.open.pop(syndrome)
                self.fates[number] = Fate.DETECTED
                self.detections[number] = step

    def project(self, collapse: Collapse) -> None:
        """Carry the open classes through a measurement with a random outcome."""
        for syndrome in [key for key in self.open if key & collapse.pivot]:
            number, offset = self.open.pop(syndrome)
            projected, phase = collapse.project(syndrome)
            if not projected:
                self.fates[number] = Fate.ABSORBED
                self.phases[number] = offset + phase
            elif projected in self.open:
                parent, parent_offset = self.open[projected]
                self.parents[number] = parent
                self.phases[number] = offset + phase - parent_offset
            else:
                self.open[projected] = number, offset + phase

    def roots(self) -> tuple[np.ndarray, np.ndarray]:
        """For each class, the class that it has merged into in the end, and the phase that it has gathered."""
        parents = np.array(self.parents)
        own_phases = np.array(self.phases)
        roots = np.arange(len(parents))
        phases = own_phases.copy()
        while (merged := parents[roots] != roots).any():
            roots = parents[roots]
            phases[merged] += own_phases[roots[merged]]
        return roots, phases


def _final_classes(
    classes: _Classes, members: list[tuple[int, int]], factors: list[tuple[int, ...]]
) -> tuple[np.ndarray, np.ndarray]:
    """Each step's class and phase, after all merging.

    If later measurements reveal a qubit's Z, it is as good as measured already. A rotation about ZZ is then one about
    the other qubit's Z, with the sign of that outcome, even if a check detects it before then.
    """
    roots, root_phases = classes.roots()
    absorbed = np.array(classes.fates)[roots] == Fate.ABSORBED
    numbers, phases = np.array(members, dtype=int).reshape(-1, 2).T
    steps, first, first_phases, second, second_phases = np.array(factors, dtype=int).reshape(-1, 5).T
    sides = [(first, first_phases), (second, second_phases)]
    for (own, own_phases), (other, other_phases) in (sides, sides[::-1]):
        signs = other_phases + root_phases[other]
        revealed = absorbed[other] & (signs % 2 == 0)
        numbers[steps[revealed]] = own[revealed]
        phases[steps[revealed]] = (own_phases + signs)[revealed]
    return roots[numbers], (phases + root_phases[numbers]) % 4


def run_reference(steps: Steps, quarter_turns: np.ndarray) -> Reference:
    """Run the circuit in which the rotations that the mask selects are quarter turns, and the others do nothing."""
    return _run_reference(steps, quarter_turns.tobytes())


@lru_cache(maxsize=8)
def _run_reference(steps: Steps, mask: bytes) -> Reference:
    tableau = Tableau(steps.qubits)
    classes = _Classes(len(mask))
    members: list[tuple[int, int]] = []
    factors: list[tuple[int, ...]] = []  # for a rotation about ZZ, its step, and the class and phase of each Z
    operations = steps.table[["kind", "first", "second", "axis"]].tolist()
    for step, ((kind, first, second, axis), turned) in enumerate(zip(operations, mask, strict=True)):
        pauli = (0, 0, 0)
        if kind == ROTATE:
            pauli = tableau.pauli(axis, first)
            if second >= 0:
                other = tableau.pauli(axis, second)
                if axis == Z:
                    factors.append((step, *classes.find(pauli), *classes.find(other)))
                pauli = product(pauli, other)
            if turned:
                tableau.quarter_turn(pauli, axis, (first, second) if second >= 0 else (first,))
        elif kind == RELAX:
            pauli = tableau.zs[first]
        elif kind == CZ:
            tableau.cz(first, second)
        elif kind in (MEASURE, RESET):
            if tableau.zs[first][0]:
                classes.project(tableau.collapse(first))
            else:
                classes.detect(tableau.zs[first], step)
            pauli = tableau.zs[first]
        members.append(classes.find(pauli))

    numbers, phases = _final_classes(classes, members, factors)
    parents = np.array(classes.parents)
    return Reference(
        quarter_turns=np.frombuffer(mask, dtype=bool),
        classes=numbers,
        phases=phases,
        fates=np.array(classes.fates)[numbers],
        detections=np.array(classes.detections)[numbers],
        merged=np.isin(numbers, parents[parents != np.arange(len(parents))]),
    )

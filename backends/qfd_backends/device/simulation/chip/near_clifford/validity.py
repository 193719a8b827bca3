"""Whether a circuit is near enough to its Clifford circuit.

Rotations that commute may be large. The engine leaves out the commutator of two that do not: rotations by α and β
about perpendicular axes differ from their sum by a rotation of about αβ/2.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from qfd_backends.device.simulation.chip.near_clifford.quarter_turns import MAX_OFFSET, Angles
from qfd_backends.device.simulation.chip.near_clifford.reference import Fate, Reference
from qfd_backends.device.simulation.chip.near_clifford.steps import NONE, NotNearCliffordError, Steps
from qfd_backends.device.simulation.chip.near_clifford.tableau import anticommute
from qfd_backends.device.simulation.chip.stabilizer import MAX_DEVIATION

NOTABLE_COMMUTATOR = 0.3  # radians on one qubit, before a measurement detects them
_MAX_COMMUTATOR = 1.0


class Omissions(NamedTuple):
    """The largest angles that are left out, in radians, with the position of their qubit."""

    commutator: tuple[float, int]
    bias: tuple[float, int]  # the sine of this, halved, is missing from the probability of a random outcome


class _Commutator(NamedTuple):
    angle: float
    detection: int  # the step that detects the earlier of its two rotations, after which it no longer adds to others


class _Chain(NamedTuple):
    """A qubit's latest rotation that changed the state, and its commutators that have not been detected."""

    step: int
    offset: float
    commutators: list[_Commutator]


def _anticommute(reference: Reference, collapse_steps: list[int], earlier: int, later: int) -> bool:
    pauli = reference.paulis[earlier]
    for step in collapse_steps[bisect_right(collapse_steps, earlier) : bisect_right(collapse_steps, later)]:
        pauli = reference.collapses[step].conjugate(pauli)
    return anticommute(pauli, reference.paulis[later])


def _omissions(steps: Steps, reference: Reference, offsets: dict[int, float]) -> Omissions:
    collapse_steps = list(reference.collapses)
    places = steps.table[["first", "second"]][list(offsets)].tolist()
    chains: dict[int, _Chain] = {}
    commutator = (0.0, 0)
    bias = (0.0, 0)
    for (step, offset), place in zip(offsets.items(), places, strict=True):
        fate = int(reference.fates[step])
        for qubit in set(place) - {NONE}:
            chain = chains.get(qubit)
            pending = []
            if chain is not None and reference.detections[chain.step] > step:
                pending = [earlier for earlier in chain.commutators if earlier.detection > step]
                if _anticommute(reference, collapse_steps, chain.step, step):
                    pending.append(_Commutator(chain.offset * offset / 2, int(reference.detections[chain.step])))
                    if reference.fates[chain.step] == Fate.ABSORBED and fate in (Fate.ABSORBED, Fate.TRIVIAL):
                        bias = max(bias, (chain.offset * offset, qubit))
                commutator = max(commutator, (sum(entry.angle for entry in pending), qubit))
                chains[qubit] = chain._replace(commutators=pending)
            if fate != Fate.TRIVIAL:
                chains[qubit] = _Chain(step, offset, pending)
    return Omissions(commutator, bias)


def check_validity(steps: Steps, angles: Angles, reference: Reference, qubits: list[int]) -> Omissions:
    """Estimate what the engine leaves out, and raise ``NotNearCliffordError`` if that is too much."""
    offsets = angles.offsets(reference.quarter_turns[angles.steps])
    guarded = steps.table["guard"][angles.steps] != NONE
    not_pauli = angles.steps[guarded & (offsets.max(axis=0) > MAX_OFFSET)]
    if len(not_pauli):
        qubit = qubits[steps.table["first"][not_pauli[0]]]
        raise NotNearCliffordError(f"an if_test has a gate on qubit {qubit} that is not close to a Pauli gate")
    typical = np.sqrt(np.mean(offsets**2, axis=0))
    notable = typical > MAX_DEVIATION
    by_step = dict(zip(angles.steps[notable].tolist(), typical[notable].tolist(), strict=True))
    omissions = _omissions(steps, reference, by_step)
    angle, position = omissions.commutator
    if angle > _MAX_COMMUTATOR:
        raise NotNearCliffordError(
            f"the circuit is not close to a Clifford circuit, as qubit {qubits[position]} has large rotations that do "
            "not commute"
        )
    return omissions

"""The compiled loop that carries a Pauli frame for each shot. ``engine.py`` prepares its arguments.

A shot's state is its frame times the reference state. The frame holds the half turns, the errors so far, and random
stabilizers, which give the random outcomes. A rotation that anticommutes with the frame changes its sign. That one
rule makes an echo cancel a phase, and makes static ZZ depend on the neighbour's state in that shot.

A block of shots goes through the steps together. Errors are rare, so the shots that they strike are found by skipping:
``clock`` holds an exponential random number, and each shot of each step uses up its share of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qfd_backends.device.simulation.chip.near_clifford.steps import (
    CZ,
    DEPOLARIZE,
    FLIP,
    MEASURE,
    NONE,
    RELAX,
    RESET,
    ROTATE,
)
from qfd_backends.device.simulation.chip.separation import X, Z
from qfd_qiskit.compiling import compiled

_BLOCK_SHOTS = 256
_CERTAIN = 1 - 1e-15
_FIRST = np.int64(0)  # for a literal 0, Numba would compile a function a second time

_helper = compiled(inline=True, allocates=False)


class Plan(NamedTuple):
    """What all rows with one reference share."""

    steps: np.ndarray
    roles: np.ndarray
    probabilities: np.ndarray
    conditions: tuple[np.ndarray, ...]


class _Block(NamedTuple):
    """The state of a block of shots, which are the last axis of each array."""

    xs: np.ndarray  # the frames, with a last row of zeros that stands for NONE
    zs: np.ndarray
    rates: np.ndarray  # each qubit's slow noise in radians per second, and a last row of zeros
    totals: np.ndarray  # the summed angles of the open classes
    records: np.ndarray  # the classical bits
    guards: np.ndarray  # whether each branch is taken, and a last row of ones
    anticommuting: np.ndarray
    clock: np.ndarray


@_helper
def _next_hit(clock: Any, random: Any, probability: float, shot: int, shots: int) -> int:
    """The first shot from ``shot`` on that an event of this probability strikes, or ``shots`` if there is none."""
    hazard = -math.log1p(-min(probability, _CERTAIN))
    if clock[0] >= hazard * (shots - shot):
        clock[0] -= hazard * (shots - shot)
        return shots
    hit = shot + int(clock[0] / hazard)
    clock[0] = -math.log1p(-random.random())
    return hit


@_helper
def _randomise(row: Any, random: Any) -> None:
    for start in range(0, len(row), 32):
        word = int(random.random() * 2.0**32)
        for shot in range(start, min(start + 32, len(row))):
            row[shot] = (word >> (shot - start)) & 1


@_helper
def _toggle(row: Any, mask: Any) -> None:
    for shot in range(len(row)):
        row[shot] ^= mask[shot]


@_helper
def _multiply(xs: Any, zs: Any, step: Any, mask: Any) -> None:
    """Multiply the frames that the mask selects by a rotation's Pauli operator."""
    for qubit in (step.first, step.second):
        if qubit != NONE and step.axis & X:
            _toggle(xs[qubit], mask)
        if qubit != NONE and step.axis & Z:
            _toggle(zs[qubit], mask)


@_helper
def _find_anticommuting(xs: Any, zs: Any, step: Any, found: Any) -> None:
    first_x = xs[step.first if step.axis & Z else NONE]
    second_x = xs[step.second if step.axis & Z else NONE]
    first_z = zs[step.first if step.axis & X else NONE]
    second_z = zs[step.second if step.axis & X else NONE]
    for shot in range(len(found)):
        found[shot] = first_x[shot] ^ second_x[shot] ^ first_z[shot] ^ second_z[shot]


@_helper
def _add_angle(total: Any, angle: Any, seconds: Any, rates: Any, reversed_: Any, active: Any) -> None:
    for shot in range(len(total)):
        value = angle + seconds * rates[shot]
        value = -value if reversed_[shot] else value
        total[shot] += value if active[shot] else np.float32(0)


@_helper
def _resolve(xs: Any, zs: Any, step: Any, real: Any, imaginary: Any, clock: Any, random: Any) -> None:
    """Turn a class's summed angle θ into its Pauli error, with the probability sin²(θ/2)."""
    shots = len(real)
    largest = np.int32(0)  # positive floats are ordered like their bits, and a maximum of integers is vectorised
    for shot in range(shots):
        real[shot] = real[shot] * real[shot] + imaginary[shot] * imaginary[shot]
        largest = max(largest, np.float32(real[shot]).view(np.int32))
    bound = min(np.int32(largest).view(np.float32) / 4.0, 1.0)
    shot = _next_hit(clock, random, bound, _FIRST, shots)
    while shot < shots:
        if random.random() * bound < math.sin(math.sqrt(real[shot]) / 2) ** 2:
            for qubit in (step.first, step.second):
                if qubit != NONE:
                    _apply_pauli(xs, zs, qubit, shot, step.axis)
        shot = _next_hit(clock, random, bound, shot + 1, shots)
    for shot in range(shots):
        real[shot] = 0
        imaginary[shot] = 0


@_helper
def _apply_pauli(xs: Any, zs: Any, qubit: int, shot: int, pauli: int) -> None:
    zs[qubit, shot] ^= pauli & 1
    xs[qubit, shot] ^= (pauli >> 1) & 1


@_helper
def _relax(x: Any, z: Any, bit: int, decay: float, dephasing: float, clock: Any, random: Any) -> None:
    """Only |1⟩ decays. Where the reference gives the qubit no ``bit``, it is taken to be 1 in half of the shots."""
    shots = len(x)
    shot = _next_hit(clock, random, decay, _FIRST, shots)
    while shot < shots:
        excited = random.random() < 0.5 if bit == NONE else x[shot] != bit
        if excited:
            x[shot] ^= 1
            z[shot] ^= random.random() < 0.5
        shot = _next_hit(clock, random, decay, shot + 1, shots)
    shot = _next_hit(clock, random, dephasing / 2, _FIRST, shots)
    while shot < shots:
        z[shot] ^= 1
        shot = _next_hit(clock, random, dephasing / 2, shot + 1, shots)


@_helper
def _add_errors(xs: Any, zs: Any, step: Any, probability: float, active: Any, clock: Any, random: Any) -> None:
    """A bit flip, or else any Pauli error other than the identity."""
    shots = len(active)
    shot = _next_hit(clock, random, probability, _FIRST, shots)
    while shot < shots:
        if active[shot]:
            choices = 3 if step.second == NONE else 15
            pauli = X if step.kind == FLIP else 1 + int(random.random() * choices)
            _apply_pauli(xs, zs, step.first, shot, pauli)
            _apply_pauli(xs, zs, step.second, shot, pauli >> 2)
        shot = _next_hit(clock, random, probability, shot + 1, shots)


@_helper
def _read_out(x: Any, bit: int, errors: Any, record: Any, clock: Any, random: Any) -> None:
    shots = len(x)
    for shot in range(shots):
        record[shot] = x[shot] ^ bit
    bound = max(errors[0], errors[1])
    shot = _next_hit(clock, random, bound, _FIRST, shots)
    while shot < shots:
        record[shot] ^= random.random() * bound < errors[record[shot]]
        shot = _next_hit(clock, random, bound, shot + 1, shots)


@_helper
def _contains(ordered: Any, value: int) -> bool:
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] == value:
            return True
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return False


@_helper
def _test(conditions: Any, number: int, records: Any, guards: Any) -> None:
    tested, tested_ends, accepted, accepted_ends = conditions
    first = tested_ends[number]
    passing = accepted[accepted_ends[number] : accepted_ends[number + 1]]
    for shot in range(records.shape[1]):
        value = 0
        for slot in range(first, tested_ends[number + 1]):
            value |= np.int64(records[tested[slot], shot]) << (slot - first)
        passed = _contains(passing, value)
        guards[2 * number, shot] = not passed
        guards[2 * number + 1, shot] = passed


@compiled(allocates=False)
def _run_block(plan: Any, angles: Any, block: Any, random: Any, biases: Any) -> None:
    steps, roles, probabilities, conditions = plan
    xs, zs, rates, totals, records, guards, anticommuting, clock = block
    shots = len(anticommuting)
    for qubit in range(len(zs) - 1):
        _randomise(zs[qubit], random)

    for at in range(len(steps)):
        step = steps[at]
        role = roles[at]
        if step.kind == ROTATE:
            half_turns = np.rint(angles[at] / math.pi)
            if role.total != NONE or role.quarter_turn:
                _find_anticommuting(xs, zs, step, anticommuting)
            if role.total != NONE:
                angle = np.float32(role.sign * (angles[at] - half_turns * math.pi))
                seconds = np.float32(role.sign * step.seconds)
                own_rates = rates[step.first if step.second == NONE else NONE]
                _add_angle(totals[role.total], angle, seconds, own_rates, anticommuting, guards[step.guard])
            if role.quarter_turn:
                _multiply(xs, zs, step, anticommuting)
            if int(half_turns) % 2:
                _multiply(xs, zs, step, guards[step.guard])
            if role.resolves:
                _resolve(xs, zs, step, totals[role.total & ~1], totals[role.total | 1], clock, random)
            elif role.biases:
                total = totals[role.total]
                for shot in range(shots):
                    biases[step.first] = max(biases[step.first], abs(total[shot]))
                    total[shot] = 0
        elif step.kind == RELAX:
            _relax(xs[step.first], zs[step.first], role.bit, probabilities[at, 0], probabilities[at, 1], clock, random)
        elif step.kind == CZ:
            _toggle(zs[step.first], xs[step.second])
            _toggle(zs[step.second], xs[step.first])
        elif step.kind in (DEPOLARIZE, FLIP):
            _add_errors(xs, zs, step, probabilities[at, 0], guards[step.guard], clock, random)
        elif step.kind == MEASURE:
            _read_out(xs[step.first], role.bit, probabilities[at], records[step.source], clock, random)
            _randomise(zs[step.first], random)
        elif step.kind == RESET:
            for shot in range(shots):
                xs[step.first, shot] = role.bit
            _randomise(zs[step.first], random)
        else:
            _test(conditions, step.source, records, guards)


def _new_block(plan: Plan, slow_noise: np.ndarray, shots: int, clbits: int, random: np.random.Generator) -> _Block:
    qubits = len(slow_noise)
    quasi_static, parity = slow_noise.T.astype(np.float32)[:, :, None]
    rates = np.zeros((qubits + 1, shots), np.float32)
    rates[:qubits] = quasi_static * random.standard_normal((qubits, shots), np.float32)
    rates[:qubits] += np.where(random.integers(2, size=(qubits, shots), dtype=bool), parity, -parity)
    return _Block(
        xs=np.zeros((qubits + 1, shots), np.uint8),
        zs=np.zeros((qubits + 1, shots), np.uint8),
        rates=rates,
        totals=np.zeros((plan.roles["total"].max(initial=0) + 2, shots), np.float32),
        records=np.zeros((clbits, shots), np.uint8),
        guards=np.ones((2 * len(plan.conditions[1]), shots), np.uint8),
        anticommuting=np.zeros(shots, np.uint8),
        clock=random.standard_exponential(1),
    )


def run_frames(
    plan: Plan,
    angles: np.ndarray,
    slow_noise: np.ndarray,
    random: np.random.Generator,
    bits: np.ndarray,
    biases: np.ndarray,
) -> None:
    """Fill ``bits`` (shots, clbits), and raise each qubit's entry of ``biases`` to the largest angle left out.

    ``angles`` lack the reference's quarter turns. ``slow_noise`` has each qubit's quasi-static noise and parity shift.
    """
    for start in range(0, len(bits), _BLOCK_SHOTS):
        part = bits[start : start + _BLOCK_SHOTS]
        block = _new_block(plan, slow_noise, len(part), bits.shape[1], random)
        _run_block(tuple(plan), angles, tuple(block), random, biases)
        part[:] = block.records.T

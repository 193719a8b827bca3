"""The compiled loop that carries a Pauli frame for each shot. ``engine.py`` prepares its arguments.

A shot's state is its frame times the reference state. The frame holds the half turns, the errors so far, and random
stabilizers, which give the random outcomes. A rotation that anticommutes with the frame changes its sign. That one
rule makes an echo cancel a phase, and makes static ZZ depend on the neighbour's state in that shot.

A block of shots goes through the steps together. Errors are rare, so the shots that they strike are found by skipping:
``clock`` holds an exponential random number, and each shot of each step uses up its share of it.
"""

import math
from typing import Any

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

_BLOCK = 256  # shots
_CERTAIN = 1 - 1e-15


@compiled
def _next_hit(clock: Any, random: Any, probability: float, shot: int, shots: int) -> int:
    """The first shot from ``shot`` on that an event of this probability strikes, or ``shots`` if there is none."""
    hazard = -math.log1p(-min(probability, _CERTAIN))
    if clock[0] >= hazard * (shots - shot):
        clock[0] -= hazard * (shots - shot)
        return shots
    hit = shot + int(clock[0] / hazard)
    clock[0] = random.standard_exponential()
    return hit


@compiled
def _randomise(row: Any, random: Any) -> None:
    for start in range(0, len(row), 32):
        word = int(random.random() * 2.0**32)
        for shot in range(start, min(start + 32, len(row))):
            row[shot] = (word >> (shot - start)) & 1


@compiled(inline=True)
def _toggle(row: Any, mask: Any) -> None:
    for shot in range(len(row)):
        row[shot] ^= mask[shot]


@compiled
def _multiply(xs: Any, zs: Any, step: Any, mask: Any) -> None:
    """Multiply the frames that the mask selects by a rotation's Pauli operator."""
    for qubit in (step.first, step.second):
        if qubit != NONE and step.axis & X:
            _toggle(xs[qubit], mask)
        if qubit != NONE and step.axis & Z:
            _toggle(zs[qubit], mask)


@compiled(inline=True)
def _find_anticommuting(xs: Any, zs: Any, step: Any, found: Any) -> None:
    """The last row of the frames is zero. It stands for a missing second qubit, and for a missing part of the axis."""
    first_x = xs[step.first if step.axis & Z else NONE]
    second_x = xs[step.second if step.axis & Z else NONE]
    first_z = zs[step.first if step.axis & X else NONE]
    second_z = zs[step.second if step.axis & X else NONE]
    for shot in range(len(found)):
        found[shot] = first_x[shot] ^ second_x[shot] ^ first_z[shot] ^ second_z[shot]


@compiled(inline=True)
def _add_angle(total: Any, angle: Any, seconds: Any, rates: Any, reversed_: Any, active: Any) -> None:
    for shot in range(len(total)):
        value = angle + seconds * rates[shot]
        value = -value if reversed_[shot] else value
        total[shot] += value if active[shot] else np.float32(0)


@compiled
def _resolve(xs: Any, zs: Any, step: Any, real: Any, imaginary: Any, clock: Any, random: Any) -> None:
    """Turn a class's summed angle θ into its Pauli error, with the probability sin²(θ/2)."""
    shots = len(real)
    largest = 0  # positive floats are ordered like their bits, and a maximum of integers can be vectorised
    squares = real.view(np.int32)
    for shot in range(shots):
        real[shot] = real[shot] ** 2 + imaginary[shot] ** 2
    for shot in range(shots):
        largest = max(largest, squares[shot])
    bound = min(np.int32(largest).view(np.float32) / 4, 1.0)
    shot = _next_hit(clock, random, bound, 0, shots)
    while shot < shots:
        if random.random() * bound < math.sin(math.sqrt(real[shot]) / 2) ** 2:
            for qubit in (step.first, step.second):
                if qubit != NONE:
                    _apply_pauli(xs, zs, qubit, shot, step.axis)
        shot = _next_hit(clock, random, bound, shot + 1, shots)
    for shot in range(shots):
        real[shot] = 0
        imaginary[shot] = 0


@compiled(inline=True)
def _apply_pauli(xs: Any, zs: Any, qubit: int, shot: int, pauli: int) -> None:
    zs[qubit, shot] ^= pauli & 1
    xs[qubit, shot] ^= (pauli >> 1) & 1


@compiled
def _relax(x: Any, z: Any, bit: int, decay: float, dephasing: float, clock: Any, random: Any) -> None:
    """Only |1⟩ decays. Where the reference gives the qubit no ``bit``, it is taken to be 1 in half of the shots."""
    shots = len(x)
    shot = _next_hit(clock, random, decay, 0, shots)
    while shot < shots:
        excited = random.random() < 0.5 if bit == NONE else x[shot] != bit
        if excited:
            x[shot] ^= 1
            z[shot] ^= random.random() < 0.5
        shot = _next_hit(clock, random, decay, shot + 1, shots)
    shot = _next_hit(clock, random, dephasing / 2, 0, shots)
    while shot < shots:
        z[shot] ^= 1
        shot = _next_hit(clock, random, dephasing / 2, shot + 1, shots)


@compiled
def _add_errors(xs: Any, zs: Any, step: Any, probability: float, active: Any, clock: Any, random: Any) -> None:
    """A bit flip, or else any Pauli error other than the identity."""
    shots = len(active)
    shot = _next_hit(clock, random, probability, 0, shots)
    while shot < shots:
        if active[shot]:
            choices = 3 if step.second == NONE else 15
            pauli = X if step.kind == FLIP else 1 + int(random.random() * choices)
            _apply_pauli(xs, zs, step.first, shot, pauli)
            _apply_pauli(xs, zs, step.second, shot, pauli >> 2)
        shot = _next_hit(clock, random, probability, shot + 1, shots)


@compiled
def _read_out(x: Any, bit: int, errors: Any, record: Any, clock: Any, random: Any) -> None:
    shots = len(x)
    for shot in range(shots):
        record[shot] = x[shot] ^ bit
    bound = max(errors[0], errors[1])
    shot = _next_hit(clock, random, bound, 0, shots)
    while shot < shots:
        record[shot] ^= random.random() * bound < errors[record[shot]]
        shot = _next_hit(clock, random, bound, shot + 1, shots)


@compiled
def _test(conditions: Any, number: int, records: Any, guards: Any) -> None:
    tested, tested_ends, accepted, accepted_ends = conditions
    first = tested_ends[number]
    passing = accepted[accepted_ends[number] : accepted_ends[number + 1]]
    for shot in range(records.shape[1]):
        value = 0
        for slot in range(first, tested_ends[number + 1]):
            value |= np.int64(records[tested[slot], shot]) << (slot - first)
        found = np.searchsorted(passing, value)
        passed = found < len(passing) and passing[found] == value
        guards[2 * number, shot] = not passed
        guards[2 * number + 1, shot] = passed


@compiled
def _run_block(
    steps: Any,
    roles: Any,
    angles: Any,
    probabilities: Any,
    slow_noise: Any,
    conditions: Any,
    slots: int,
    random: Any,
    bits: Any,
    biases: Any,
) -> None:
    shots, clbits = bits.shape
    qubits = len(slow_noise)
    xs = np.zeros((qubits + 1, shots), np.uint8)
    zs = np.zeros((qubits + 1, shots), np.uint8)
    rates = np.zeros((qubits + 1, shots), np.float32)
    for qubit in range(qubits):
        _randomise(zs[qubit], random)
        for shot in range(shots):
            parity = slow_noise[qubit, 1] if random.random() < 0.5 else -slow_noise[qubit, 1]
            rates[qubit, shot] = slow_noise[qubit, 0] * random.standard_normal() + parity
    totals = np.zeros((2 * slots, shots), np.float32)
    records = np.zeros((clbits, shots), np.uint8)
    guards = np.ones((2 * len(conditions[1]), shots), np.uint8)  # the last row serves the steps that have no guard
    anticommuting = np.zeros(shots, np.uint8)
    clock = np.full(1, random.standard_exponential())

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
            xs[step.first] = role.bit
            _randomise(zs[step.first], random)
        else:
            _test(conditions, step.source, records, guards)

    for shot in range(shots):
        for clbit in range(clbits):
            bits[shot, clbit] = records[clbit, shot]


def run_frames(
    steps: np.ndarray,
    roles: np.ndarray,
    angles: np.ndarray,
    probabilities: np.ndarray,
    slow_noise: np.ndarray,
    conditions: tuple[np.ndarray, ...],
    random: np.random.Generator,
    bits: np.ndarray,
    biases: np.ndarray,
) -> None:
    """Fill ``bits`` (shots, clbits), and raise each qubit's entry of ``biases`` to the largest angle left out.

    ``angles`` lack the reference's quarter turns. ``slow_noise`` has each qubit's quasi-static noise and parity shift.
    """
    slots = int(roles["total"].max(initial=0)) // 2 + 1
    for start in range(0, len(bits), _BLOCK):
        block = bits[start : start + _BLOCK]
        _run_block(steps, roles, angles, probabilities, slow_noise, conditions, slots, random, block, biases)

"""The compiled loop over quantum trajectories, one for each shot. ``trajectories.py`` prepares its arguments.

Detunings, static ZZ, rz, CZ and rzz are all diagonal, so they are only added up as angles. A qubit's angles are applied
to the state when something that is not diagonal acts on it.

Relaxation is a Poisson process of rate Γ = 1/(T2·(1 − s)), with s = T2/T1 − 1. At each of its events a qubit meets the
channel with the Kraus operators diag(1, s) and √(1 − s²)·|0⟩⟨1|. Populations then decay at Γ·(1 − s²) = 1/T1 and
coherences at Γ·(1 − s) = 1/T2, which is the Lindblad equation. The events' times do not depend on the state.
"""

import math
from typing import Any

import numpy as np

from qfd_backends.device.simulation.chip.program import CZ, FLIP, MEASURE, PHASE, PULSE, RESET, RZZ, SWAP, TEST
from qfd_qiskit.compiling import compiled

_ONE = np.uint64(1)  # unsigned indices spare the loops a test for negative ones
_Z = 1  # the two bits of a Pauli operator
_X = 2


@compiled(inline=True)
def _with_bit(index: Any, mask: Any) -> Any:
    """Insert a 1 into ``index`` at the position of the single bit of ``mask``."""
    low = index & (mask - _ONE)
    return ((index - low) << _ONE) | mask | low


@compiled(inline=True)
def _block(state: Any, qubit: Any) -> tuple[Any, Any, Any]:
    """A qubit's state vector, its bit in the index, and half the vector's length."""
    return state[qubit.offset : qubit.offset + qubit.size], np.uint64(qubit.mask), np.uint64(qubit.size // 2)


@compiled(inline=True)
def _apply_matrix(state: Any, qubit: Any, a: float, b: complex, c: complex, d: float) -> None:
    """Apply [[a, b], [c, d]], after the qubit's own pending phase."""
    turn = complex(math.cos(qubit.phase), math.sin(qubit.phase))
    vector, mask, half = _block(state, qubit)
    qubit.phase = 0.0
    for index in range(half):
        high = _with_bit(index, mask)
        zero = vector[high - mask]
        one = vector[high] * turn
        vector[high - mask] = complex(a * zero.real, a * zero.imag) + b * one
        vector[high] = c * zero + complex(d * one.real, d * one.imag)


@compiled(inline=True)
def _probability_of_one(state: Any, qubit: Any) -> float:
    total = 0.0
    vector, mask, half = _block(state, qubit)
    for index in range(half):
        amplitude = vector[_with_bit(index, mask)]
        total += amplitude.real**2 + amplitude.imag**2
    return total


@compiled
def _collapse(state: Any, qubit: Any, draw: float) -> None:
    """Measure a qubit, and store the outcome as its ``bit``."""
    one = _probability_of_one(state, qubit)
    qubit.bit = draw < one
    qubit.phase = 0.0
    scale = 1 / math.sqrt(one if qubit.bit else 1 - one)
    scale_zero = 0.0 if qubit.bit else scale
    scale_one = scale if qubit.bit else 0.0
    _apply_matrix(state, qubit, scale_zero, 0j, 0j, scale_one)


@compiled
def _apply_swap(state: Any, first: Any, second: Any, angle: float) -> None:
    """Apply exp(−i·angle·(XX + YY)/2) to two qubits of one block. Their own phases stay pending."""
    difference = second.phase - first.phase
    turn = complex(math.cos(difference), math.sin(difference))
    cosine = math.cos(angle)
    sine = -1j * math.sin(angle)
    vector, mask, half = _block(state, first)
    partner = np.uint64(second.mask)
    low = min(mask, partner)
    high = max(mask, partner)
    for index in range(half >> _ONE):
        both = _with_bit(_with_bit(index, low), high)
        only_first = vector[both - partner]
        only_second = vector[both - mask]
        vector[both - partner] = cosine * only_first + sine * turn * only_second
        vector[both - mask] = cosine * only_second + sine * turn.conjugate() * only_first


@compiled
def _catch_up(state: Any, qubits: Any, couplers: Any, incident: Any, at: int, time: float) -> None:
    """Evolve a qubit and its couplers to the given time. Only the qubit's own phase stays pending."""
    qubit = qubits[at]
    qubit.phase += qubit.rate * (time - qubit.time)
    qubit.time = time
    for slot in range(qubit.first, qubit.last):
        coupler = couplers[incident[slot]]
        angle = coupler.phase + coupler.rate * (time - coupler.time)
        other = qubits[coupler.ends - at]
        coupler.phase = 0.0
        coupler.time = time
        if other.spectator:
            qubit.phase += angle * other.bit
        elif qubit.spectator:
            other.phase += angle * qubit.bit
        elif angle != 0:
            turn = complex(math.cos(angle), math.sin(angle))
            vector, mask, half = _block(state, qubit)
            partner = np.uint64(other.mask)
            low = min(mask, partner)
            high = max(mask, partner)
            for index in range(half >> _ONE):
                vector[_with_bit(_with_bit(index, low), high)] *= turn


@compiled
def _apply_pauli(state: Any, qubits: Any, couplers: Any, incident: Any, at: int, time: float, pauli: int) -> None:
    """Apply Z if bit 0 of ``pauli`` is set, and X if bit 1 is."""
    qubit = qubits[at]
    if pauli & _Z:
        qubit.phase += math.pi
    if pauli & _X:
        _catch_up(state, qubits, couplers, incident, at, time)
        _apply_matrix(state, qubit, 0.0, 1 + 0j, 1 + 0j, 0.0)
        qubit.bit = 1 - qubit.bit


@compiled
def _relax(state: Any, qubits: Any, couplers: Any, incident: Any, at: int, time: float, draw: float) -> None:
    qubit = qubits[at]
    one = _probability_of_one(state, qubit)
    jump = one * (1 - qubit.survival**2)
    if draw < jump:
        _catch_up(state, qubits, couplers, incident, at, time)
        _apply_matrix(state, qubit, 0.0, 1 / math.sqrt(one) + 0j, 0j, 0.0)
        qubit.bit = 0
    else:
        scale = 1 / math.sqrt(1 - jump)
        _apply_matrix(state, qubit, scale, 0j, 0j, scale * qubit.survival)


@compiled(inline=True)
def _start_shot(state: Any, qubits: Any, couplers: Any, random: Any) -> None:
    """Put every qubit in |0⟩ at time 0, and draw its detuning for this shot."""
    state[:] = 0
    for at in range(len(qubits)):
        qubit = qubits[at]
        state[qubit.offset] = 1
        qubit.phase = 0.0
        qubit.time = 0.0
        qubit.bit = 0
        qubit.rate = qubit.detuning
        if not qubit.spectator:
            qubit.rate += qubit.quasi_static * random.standard_normal()
            qubit.rate += qubit.parity if random.random() < 0.5 else -qubit.parity
    for at in range(len(couplers)):
        couplers[at].phase = 0.0
        couplers[at].time = 0.0


@compiled
def _is_true(conditions: Any, number: int, bits: Any) -> bool:
    """Whether a shot's classical bits meet the condition of this number."""
    tested, tested_ends, accepted, accepted_ends = conditions
    value = 0
    first = tested_ends[number]
    for slot in range(first, tested_ends[number + 1]):
        value |= np.int64(bits[tested[slot]]) << (slot - first)
    passing = accepted[accepted_ends[number] : accepted_ends[number + 1]]
    found = np.searchsorted(passing, value)
    return bool(found < len(passing) and passing[found] == value)


@compiled
def run_shots(
    events: Any,
    qubits: Any,
    couplers: Any,
    incident: Any,
    conditions: Any,
    seconds: float,
    random: Any,
    bits: Any,
    states: Any,
) -> None:
    """Fill ``bits`` (shots, clbits). ``states`` gets the final states if it has a row per shot, or is scratch."""
    outcomes = np.zeros(len(conditions[1]), np.int64)
    cumulative = np.zeros(len(qubits) + 1)
    for at in range(len(qubits)):
        cumulative[at + 1] = cumulative[at] + qubits[at].relaxation
    keep_states = len(states) == len(bits)
    stops = len(events) + 1 if keep_states else len(events)  # a final state also relaxes after the last event
    total = max(cumulative[-1], 1e-30)
    for shot in range(len(bits)):
        state = states[shot if keep_states else 0]
        _start_shot(state, qubits, couplers, random)
        next_jump = random.standard_exponential() / total
        for position in range(stops):
            time = events[position].time if position < len(events) else seconds
            while next_jump < time:
                at = min(np.searchsorted(cumulative, random.random() * total, side="right") - 1, len(qubits) - 1)
                _relax(state, qubits, couplers, incident, at, next_jump, random.random())
                next_jump += random.standard_exponential() / total
            if position == len(events):
                break
            event = events[position]
            if event.guard >= 0 and outcomes[event.guard >> 1] != event.guard & 1:
                continue
            if event.kind == TEST:
                outcomes[event.other] = _is_true(conditions, event.other, bits[shot])
                continue
            qubit = qubits[event.qubit]
            if event.kind == PHASE:
                qubit.phase += event.angle + event.errors[0]
            elif event.kind in (CZ, RZZ):
                qubit.phase += event.angle + event.errors[0]
                qubits[event.other].phase += event.angle + event.errors[1]
                conditional_phase = math.pi if event.kind == CZ else -2 * event.angle
                couplers[event.coupler].phase += conditional_phase + event.errors[2]
            elif event.kind == SWAP:
                _catch_up(state, qubits, couplers, incident, event.qubit, time)
                _catch_up(state, qubits, couplers, incident, event.other, time)
                _apply_swap(state, qubit, qubits[event.other], event.errors[0])
            elif event.kind == FLIP:
                if random.random() < event.errors[0]:
                    _apply_pauli(state, qubits, couplers, incident, event.qubit, time, _X)
            elif event.kind == PULSE:
                _catch_up(state, qubits, couplers, incident, event.qubit, time)
                half = (event.angle + event.errors[0]) / 2
                cosine = math.cos(half)
                sine = -1j * math.sin(half)
                _apply_matrix(state, qubit, cosine, sine, sine, cosine)
                if qubit.spectator:
                    _collapse(state, qubit, random.random())
            else:
                if not qubit.spectator:
                    _collapse(state, qubit, random.random())
                if event.kind == MEASURE:
                    misread = random.random() < event.errors[qubit.bit]
                    bits[shot, event.other] = 1 - qubit.bit if misread else qubit.bit
                elif event.kind == RESET and qubit.bit:
                    _apply_pauli(state, qubits, couplers, incident, event.qubit, time, _X)
            # λ may exceed 1, so a Pauli other than the identity is drawn with the probability λ·(1 − 1/d²).
            others = 3 if event.kind == PULSE else 15
            if event.depolarizing > 0 and random.random() * (others + 1) < event.depolarizing * others:
                pauli = 1 + int(random.random() * others)
                _apply_pauli(state, qubits, couplers, incident, event.qubit, time, pauli & 3)
                if pauli >> 2:
                    _apply_pauli(state, qubits, couplers, incident, event.other, time, pauli >> 2)
        if keep_states:
            for at in range(len(qubits)):
                _catch_up(state, qubits, couplers, incident, at, seconds)
            for at in range(len(qubits)):
                _apply_matrix(state, qubits[at], 1.0, 0j, 0j, 1.0)

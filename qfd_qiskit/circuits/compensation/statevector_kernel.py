"""Compiled state-vector evolution, with the gradient of the infidelity by the adjoint method.

A gate is a row (axis, mask, mask), with the axes 0 to 3 for X, Z, ZZ and CZ, whose angle is its swap angle.
Global phases are dropped.
"""

import math

import numpy as np

from qfd_qiskit.compiling import compiled


@compiled
def _apply(state: np.ndarray, gate: np.ndarray, angle: float) -> None:
    axis = gate[0]
    first = gate[1]
    second = gate[2]
    if axis == 0:
        cosine = math.cos(angle / 2)
        sine = -1j * math.sin(angle / 2)
        for block in range(0, len(state), 2 * first):
            for low in range(block, block + first):
                zero = state[low]
                one = state[low + first]
                state[low] = cosine * zero + sine * one
                state[low + first] = sine * zero + cosine * one
        return
    if axis == 3 and angle != 0:
        cosine = math.cos(angle)
        sine = -1j * math.sin(angle)
        for index in range(len(state)):
            if index & first and not index & second:
                swapped = index ^ first ^ second
                own = state[index]
                state[index] = cosine * own + sine * state[swapped]
                state[swapped] = sine * own + cosine * state[swapped]
    turn = -1 + 0j if axis == 3 else complex(math.cos(angle), math.sin(angle))
    for index in range(len(state)):
        a = index & first != 0
        b = index & second != 0
        gains_phase = a != b if axis == 2 else a and b
        if gains_phase:
            state[index] *= turn


@compiled
def final_state(gates: np.ndarray, angles: np.ndarray, size: int) -> np.ndarray:
    state = np.zeros(size, np.complex128)
    state[0] = 1
    for at in range(len(gates)):
        _apply(state, gates[at], angles[at])
    return state


@compiled
def infidelity_and_gradient(gates: np.ndarray, angles: np.ndarray, ideal: np.ndarray) -> tuple[float, np.ndarray]:
    state = final_state(gates, angles, len(ideal))
    adjoint = ideal.copy()
    gradient = np.zeros(len(gates))
    overlap = (ideal.conj() * state).sum()
    for at in range(len(gates) - 1, -1, -1):
        if gates[at, 0] == 1:
            excited = 0j
            for index in range(len(state)):
                if index & gates[at, 1]:
                    excited += adjoint[index].conjugate() * state[index]
            gradient[at] = 2 * (overlap.conjugate() * excited).imag
        _apply(state, gates[at], -angles[at])
        _apply(adjoint, gates[at], -angles[at])
    return 1 - abs(overlap) ** 2, gradient

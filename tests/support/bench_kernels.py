"""Compiled loops of ``bench_device``. ``states`` is (shots, 2**places), and place k is bit k of a state's index."""

import numpy as np
from numba import njit


@njit(cache=True)
def normalise(states, rows):
    for row in rows:
        norm = 0.0
        for amplitude in states[row]:
            norm += amplitude.real**2 + amplitude.imag**2
        factor = 1 / np.sqrt(norm)
        for index in range(states.shape[1]):
            amplitude = states[row, index]
            states[row, index] = complex(amplitude.real * factor, amplitude.imag * factor)


@njit(cache=True)
def evolve(states, seconds, phases, detuning, normals, dephasing, relaxation, zz, lives):
    """Free evolution, without lowering the qubits that decay, and without normalising.

    ``phases``, ``detuning``, ``normals`` and ``lives`` are (shots, places). A qubit that is 1 stays so for its life, if
    that is shorter than ``seconds``. ``zz`` is each place's rate with the place before it.
    """
    factors = np.ones(states.shape[1], np.complex128)
    usual_links = np.empty(len(zz), np.complex128)
    usual_dampings = np.empty(len(zz))
    for at in range(len(zz)):
        usual_links[at] = np.exp(-2j * np.pi * zz[at] * seconds)
        usual_dampings[at] = np.exp(-relaxation[at] * seconds / 2)
    for row in range(len(states)):
        for at in range(len(zz)):
            excited = min(lives[row, at], seconds)
            both_excited = min(lives[row, at - 1], excited)
            link = usual_links[at]
            damping = usual_dampings[at]
            if both_excited < seconds:
                link = np.exp(-2j * np.pi * zz[at] * both_excited)
                damping = np.exp(-relaxation[at] * excited / 2)
            kick = np.sqrt(2 * seconds * dephasing[at]) * normals[row, at]
            angle = phases[row, at] + kick + 2 * np.pi * detuning[row, at] * excited
            alone = complex(damping * np.cos(angle), damping * np.sin(angle))
            size = 1 << at
            for index in range(size):
                factors[size + index] = factors[index] * (alone * link if 2 * index >= size else alone)
        for index in range(len(factors)):
            states[row, index] *= factors[index]


@njit(cache=True)
def mix(states, rows, matrix, first, second):
    """Apply a 2 × 2 matrix to each pair of states in which the bits ``first``, or else ``second``, are set."""
    both = first | second
    for row in rows:
        for index in range(states.shape[1]):
            if index & both == first:
                low = states[row, index]
                high = states[row, index ^ both]
                states[row, index] = matrix[0, 0] * low + matrix[0, 1] * high
                states[row, index ^ both] = matrix[1, 0] * low + matrix[1, 1] * high


@njit(cache=True)
def multiply(states, rows, diagonal):
    for row in rows:
        for index in range(len(diagonal)):
            states[row, index] *= diagonal[index]


@njit(cache=True)
def draw(states, rows, uniforms):
    """A basis state for each of these normalised rows, by Born's rule."""
    found = np.zeros(len(rows), np.int64)
    for position, row in enumerate(rows):
        remaining = uniforms[position]
        for index in range(states.shape[1]):
            probability = states[row, index].real ** 2 + states[row, index].imag ** 2
            if probability > 0:
                found[position] = index
            remaining -= probability
            if remaining < 0:
                break
    return found

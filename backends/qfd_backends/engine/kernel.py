"""The exponential's series, for many loops at once. They are the innermost axis, so every operation is on vectors.

Each loop takes as many parts and terms as it needs itself, so its result does not depend on which others run beside it.
"""

from typing import NamedTuple

import numpy as np

from qfd_backends.engine.generator import Pattern, Rows
from qfd_qiskit.compiling import compiled

_LONGEST = 4.0  # the largest norm whose series is summed in one go
_ACCURACY = 1e-14
_TILE_BYTES = 2**18  # of the matrices of the loops that are advanced together, which should stay in the cache


class Moves(NamedTuple):
    """S runs of M pieces of holds. Each field is (M, S), and a piece of length 0 does nothing."""

    hold: np.ndarray  # whose inputs are held
    opened: np.ndarray  # whether the channel acts first
    lengths: np.ndarray
    drift: np.ndarray  # (M, S, ·) the u_k that follow the inputs


@compiled(inline=True, exact=True)
def _assemble(pattern: Pattern, inputs: np.ndarray, matrix: np.ndarray, sums: np.ndarray, norms: np.ndarray) -> None:
    """Each loop's matrix (places, W) for its u_k (·, W), and a bound on that matrix's norm (W,)."""
    width = matrix.shape[1]
    for place in range(len(matrix)):
        for w in range(width):
            matrix[place, w] = pattern.constant[place]
    for entry in range(len(pattern.value)):
        target, given, value = matrix[pattern.place[entry]], inputs[pattern.term[entry]], pattern.value[entry]
        for w in range(width):
            target[w] += value * given[w]
    for w in range(width):
        norms[w] = 0
    for row in range(len(pattern.starts) - 1):
        for w in range(width):
            sums[w] = 0
        for place in range(pattern.starts[row], pattern.starts[row + 1]):
            for w in range(width):
                sums[w] += abs(matrix[place, w])
        for w in range(width):
            norms[w] = max(norms[w], sums[w])


@compiled(inline=True, exact=True)
def _product(
    pattern: Pattern, matrix: np.ndarray, factors: np.ndarray, term: np.ndarray, result: np.ndarray, state: np.ndarray
) -> None:
    """The series' next term, factors·matrix·term, into ``result`` and onto the ``state``."""
    width = matrix.shape[1]
    for row in range(len(state)):
        total, place, end = result[row], pattern.starts[row], pattern.starts[row + 1]
        for w in range(width):
            total[w] = 0
        while place + 1 < end:  # two at a time, which halves the stores
            a, b, x, y = (
                matrix[place],
                matrix[place + 1],
                term[pattern.columns[place]],
                term[pattern.columns[place + 1]],
            )
            for w in range(width):
                total[w] = total[w] + a[w] * x[w] + b[w] * y[w]
            place += 2
        if place < end:
            a, x = matrix[place], term[pattern.columns[place]]
            for w in range(width):
                total[w] += a[w] * x[w]
        for w in range(width):
            total[w] *= factors[w]
            state[row, w] += total[w]


@compiled(exact=True)
def _correct(channel: Rows, opened: np.ndarray, state: np.ndarray, images: np.ndarray) -> None:
    """Pass a state (n, W) through the channel, in the loops that are ``opened`` (W,)."""
    size, width = state.shape
    for row in range(size):
        for w in range(width):
            images[row, w] = 0
        for place in range(channel.starts[row], channel.starts[row + 1]):
            value, source = channel.values[place], state[channel.columns[place]]
            for w in range(width):
                images[row, w] += value * source[w]
    for row in range(size):
        for w in range(width):
            state[row, w] = images[row, w] if opened[w] else state[row, w]


@compiled(exact=True)
def held(pattern: Pattern, channel: Rows, moves: Moves, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """States (R, n, B) after each run of moves, under each of their P sets of inputs (H, m, P, B): (R, n, S, P, B)."""
    columns, size, loops = states.shape
    holds, controls, sets, _ = inputs.shape
    steps, runs, varying = moves.drift.shape
    places, count = len(pattern.constant), runs * sets * loops
    flat, result = inputs.reshape(holds, controls, sets * loops), np.empty((columns, size, count))
    tile = max(8, min(128, _TILE_BYTES // (8 * places) // 32 * 32))
    for first in range(0, count, tile):
        width = min(tile, count - first)
        matrix, given = np.empty((places, width)), np.empty((controls + varying, width))
        state, terms = np.empty((columns, size, width)), np.empty((2, size, width))
        norms, factors, times, sizes = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
        parts, opened, whose = np.empty(width), np.empty(width, np.bool_), np.empty((2, width), np.int64)
        for w in range(width):
            whose[0, w], whose[1, w] = divmod(first + w, sets * loops)
            loop = (first + w) % loops
            for column in range(columns):
                for row in range(size):
                    state[column, row, w] = states[column, row, loop]
        for move in range(steps):
            for w in range(width):
                run = whose[0, w]
                hold, opened[w], times[w] = moves.hold[move, run], moves.opened[move, run], moves.lengths[move, run]
                for control in range(controls):
                    given[control, w] = flat[hold, control, whose[1, w]]
                for term in range(varying):
                    given[controls + term, w] = moves.drift[move, run, term]
            for column in range(columns * opened.any()):
                _correct(channel, opened, state[column], terms[0])
            _assemble(pattern, given, matrix, factors, norms)
            most = 1.0
            for w in range(width):
                parts[w] = np.floor(norms[w] * times[w] / _LONGEST) + 1
                times[w], most = times[w] / parts[w], max(most, parts[w])
            for turn in range(int(most) * columns):
                own = state[turn % columns]
                for w in range(width):
                    sizes[w] = 1.0 if turn // columns < parts[w] else 0.0
                for row in range(size):
                    for w in range(width):
                        terms[0, row, w] = own[row, w]
                for order in range(1, 60):
                    going = 0
                    for w in range(width):
                        sizes[w] *= norms[w] * times[w] / order
                        factors[w] = times[w] / order if sizes[w] > _ACCURACY else 0.0
                        going += sizes[w] > _ACCURACY
                    if not going:
                        break
                    _product(pattern, matrix, factors, terms[(order - 1) % 2], terms[order % 2], own)
        for column in range(columns):
            for row in range(size):
                for w in range(width):
                    result[column, row, first + w] = state[column, row, w]
    return result.reshape(columns, size, runs, sets, loops)

"""The exponential's series, for many loops at once. They are the innermost axis, so every operation is on vectors.

Each loop takes as many parts and terms as it needs itself, so its result does not depend on which others run beside it.
"""

import numpy as np

from qfd_backends.engine.generator import Pattern
from qfd_qiskit.compiling import compiled

_LONGEST = 4.0  # the largest norm whose series is summed in one go
_ACCURACY = 1e-14
_TILE_BYTES = 2**18  # of the matrices of the loops that are advanced together, which should stay in the cache


@compiled(inline=True, exact=True)
def _assemble(
    pattern: Pattern, drift: np.ndarray, inputs: np.ndarray, matrix: np.ndarray, sums: np.ndarray, norms: np.ndarray
) -> None:
    """Each loop's matrix (places, W) for its inputs (m, W), and a bound on that matrix's norm (W,)."""
    width = matrix.shape[1]
    for place in range(len(drift)):
        for w in range(width):
            matrix[place, w] = drift[place]
    for entry in range(len(pattern.value)):
        target, given, value = matrix[pattern.place[entry]], inputs[pattern.control[entry]], pattern.value[entry]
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
def held(
    pattern: Pattern, drifts: np.ndarray, lengths: np.ndarray, states: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """States (R, n, B), each after its P sequences of H holds (H, m, P, B), as (R, n, P, B).

    Every hold is made of pieces of the given lengths, with the matrices ``drifts`` (pieces, places) under no input.
    """
    columns, size, loops = states.shape
    holds, controls, count = inputs.shape[0], inputs.shape[1], inputs.shape[2] * loops
    flat, result = inputs.reshape(holds, controls, count), np.empty((columns, size, count))
    tile = max(8, min(128, _TILE_BYTES // (8 * drifts.shape[1]) // 32 * 32))
    for first in range(0, count, tile):
        width = min(tile, count - first)
        matrix, given = np.empty((drifts.shape[1], width)), np.empty((controls, width))
        state, terms = np.empty((columns, size, width)), np.empty((2, size, width))
        norms, factors, times, sizes = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
        parts = np.empty(width)
        for w in range(width):
            loop = (first + w) % loops
            for column in range(columns):
                for row in range(size):
                    state[column, row, w] = states[column, row, loop]
        for move in range(holds * len(lengths)):
            hold, piece = move // len(lengths), move % len(lengths)
            for control in range(controls):
                for w in range(width):
                    given[control, w] = flat[hold, control, first + w]
            _assemble(pattern, drifts[piece], given, matrix, factors, norms)
            most = 1.0
            for w in range(width):
                parts[w] = np.floor(norms[w] * lengths[piece] / _LONGEST) + 1
                times[w], most = lengths[piece] / parts[w], max(most, parts[w])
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
    return result.reshape(columns, size, inputs.shape[2], loops)

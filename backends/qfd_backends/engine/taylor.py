"""Numba kernels that apply a matrix exponential to a batch of states by its Taylor series.

The batch is the innermost axis, so every operation is vectorised. Each batch member takes its own number of substeps
and Taylor terms, so its result does not depend on the other members.
"""

from typing import NamedTuple

import numpy as np

from qfd_backends.engine.generator import CsrMatrix, SparseGenerator
from qfd_qiskit.compiling import compiled

_MAX_SUBSTEP_NORM = 4.0  # the largest ‖generator‖·time that is summed in a single substep
_TOLERANCE = 1e-14  # the bound on a Taylor term at which the series ends
_MAX_TERMS = 60
_TILE_BYTES = 2**18  # the size of the matrices that are processed together, chosen to fit in the cache
_VECTOR_TILE = 32  # a narrower tile misses the vectorised loops, which costs more than leaving the cache
_MAX_VECTOR_NONZEROS = 2**16  # above this, such a tile takes too much memory


class TimeSlices(NamedTuple):
    """S segments of M time slices, each with a constant generator. Fields are (M, S); length 0 is a no-op."""

    hold: np.ndarray  # the index of the hold that the slice belongs to
    corrected: np.ndarray  # whether the correction channel precedes the slice
    lengths: np.ndarray
    drift: np.ndarray  # (M, S, ·) the drift's coefficients, which follow the inputs among the u_k


@compiled(inline=True, exact=True)
def _assemble_generator(
    generator: SparseGenerator, coefficients: np.ndarray, matrix: np.ndarray, sums: np.ndarray, norms: np.ndarray
) -> None:
    """Fill in each generator (nonzeros, W) from its coefficients u_k (·, W), and its infinity norm (W,)."""
    width = matrix.shape[1]
    for nonzero in range(len(matrix)):
        for w in range(width):
            matrix[nonzero, w] = generator.constant[nonzero]
    for entry in range(len(generator.value)):
        target = matrix[generator.nonzero[entry]]
        coefficient = coefficients[generator.term[entry]]
        value = generator.value[entry]
        for w in range(width):
            target[w] += value * coefficient[w]
    for w in range(width):
        norms[w] = 0
    for row in range(len(generator.row_starts) - 1):
        for w in range(width):
            sums[w] = 0
        for nonzero in range(generator.row_starts[row], generator.row_starts[row + 1]):
            for w in range(width):
                sums[w] += abs(matrix[nonzero, w])
        for w in range(width):
            norms[w] = max(norms[w], sums[w])


@compiled(inline=True, exact=True)
def _add_taylor_term(
    generator: SparseGenerator,
    matrix: np.ndarray,
    factors: np.ndarray,
    term: np.ndarray,
    result: np.ndarray,
    state: np.ndarray,
) -> None:
    """Write the next Taylor term, factors·matrix·term, to ``result``, and add it to ``state``."""
    width = matrix.shape[1]
    for row in range(len(state)):
        total = result[row]
        nonzero = generator.row_starts[row]
        end = generator.row_starts[row + 1]
        for w in range(width):
            total[w] = 0
        while nonzero + 1 < end:  # two at a time, which halves the stores
            a = matrix[nonzero]
            b = matrix[nonzero + 1]
            x = term[generator.columns[nonzero]]
            y = term[generator.columns[nonzero + 1]]
            for w in range(width):
                total[w] = total[w] + a[w] * x[w] + b[w] * y[w]
            nonzero += 2
        if nonzero < end:
            a = matrix[nonzero]
            x = term[generator.columns[nonzero]]
            for w in range(width):
                total[w] += a[w] * x[w]
        for w in range(width):
            total[w] *= factors[w]
            state[row, w] += total[w]


@compiled(exact=True)
def _apply_channel(channel: CsrMatrix, corrected: np.ndarray, state: np.ndarray, images: np.ndarray) -> None:
    """Apply the channel to the states (n, W) that are marked in ``corrected`` (W,)."""
    size, width = state.shape
    for row in range(size):
        for w in range(width):
            images[row, w] = 0
        for nonzero in range(channel.row_starts[row], channel.row_starts[row + 1]):
            value = channel.values[nonzero]
            source = state[channel.columns[nonzero]]
            for w in range(width):
                images[row, w] += value * source[w]
    for row in range(size):
        for w in range(width):
            state[row, w] = images[row, w] if corrected[w] else state[row, w]


@compiled(exact=True)
def propagate(
    generator: SparseGenerator, channel: CsrMatrix, slices: TimeSlices, states: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """Propagate states (R, n, B) through each of S segments, under each of P sets of inputs (H, m, P, B).

    The result has shape (R, n, S, P, B).
    """
    columns, size, loops = states.shape
    holds, controls, sets, _ = inputs.shape
    slice_count, segments, drift_terms = slices.drift.shape
    nonzeros = len(generator.constant)
    count = segments * sets * loops
    flat = inputs.reshape(holds, controls, sets * loops)
    result = np.empty((columns, size, count))
    narrowest = _VECTOR_TILE if nonzeros <= _MAX_VECTOR_NONZEROS else 8
    tile = max(narrowest, min(128, _TILE_BYTES // (8 * nonzeros) // 32 * 32))
    for first in range(0, count, tile):
        width = min(tile, count - first)
        matrix = np.empty((nonzeros, width))
        coefficients = np.empty((controls + drift_terms, width))
        state = np.empty((columns, size, width))
        terms = np.empty((2, size, width))
        norms = np.empty(width)
        factors = np.empty(width)
        times = np.empty(width)
        term_bounds = np.empty(width)
        substeps = np.empty(width)
        corrected = np.empty(width, np.bool_)
        indices = np.empty((2, width), np.int64)
        for w in range(width):
            indices[0, w], indices[1, w] = divmod(first + w, sets * loops)
            loop = (first + w) % loops
            for column in range(columns):
                for row in range(size):
                    state[column, row, w] = states[column, row, loop]
        for time_slice in range(slice_count):
            for w in range(width):
                segment = indices[0, w]
                hold = slices.hold[time_slice, segment]
                corrected[w] = slices.corrected[time_slice, segment]
                times[w] = slices.lengths[time_slice, segment]
                for control in range(controls):
                    coefficients[control, w] = flat[hold, control, indices[1, w]]
                for term in range(drift_terms):
                    coefficients[controls + term, w] = slices.drift[time_slice, segment, term]
            if corrected.any():
                for column in range(columns):
                    _apply_channel(channel, corrected, state[column], terms[0])
            _assemble_generator(generator, coefficients, matrix, factors, norms)
            max_substeps = 1.0
            for w in range(width):
                substeps[w] = np.floor(norms[w] * times[w] / _MAX_SUBSTEP_NORM) + 1
                times[w] = times[w] / substeps[w]
                max_substeps = max(max_substeps, substeps[w])
            for iteration in range(int(max_substeps) * columns):
                vector = state[iteration % columns]
                for w in range(width):
                    term_bounds[w] = 1.0 if iteration // columns < substeps[w] else 0.0
                for row in range(size):
                    for w in range(width):
                        terms[0, row, w] = vector[row, w]
                for order in range(1, _MAX_TERMS):
                    unconverged = 0
                    for w in range(width):
                        term_bounds[w] *= norms[w] * times[w] / order
                        factors[w] = times[w] / order if term_bounds[w] > _TOLERANCE else 0.0
                        unconverged += term_bounds[w] > _TOLERANCE
                    if not unconverged:
                        break
                    _add_taylor_term(generator, matrix, factors, terms[(order - 1) % 2], terms[order % 2], vector)
        for column in range(columns):
            for row in range(size):
                for w in range(width):
                    result[column, row, first + w] = state[column, row, w]
    return result.reshape(columns, size, segments, sets, loops)

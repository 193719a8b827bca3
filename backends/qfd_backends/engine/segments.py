"""Propagating a small batch through a long history, as a product of segment propagators.

The kernel is fast only on a wide batch. So the history is split into segments, whose propagators are computed side by
side as one batch and then multiplied pairwise.
"""

import math
from collections.abc import Callable

import numpy as np

from qfd_backends.engine.taylor import TimeSlices

_SEGMENTS = 64  # a power of two
_COLUMN_LIMIT = 16  # with this many propagator columns in the batch, propagating the states directly is faster

Kernel = Callable[[TimeSlices, np.ndarray], np.ndarray]  # maps slices and states (R, n, B) to states (R, n, S, B)


def _split_into_segments(field: np.ndarray) -> np.ndarray:
    """Reshape (M, 1, ...) to (⌈M/S⌉, S, ...) for S segments, padding with zeros."""
    segment_length = math.ceil(len(field) / _SEGMENTS)
    padded = np.zeros((segment_length * _SEGMENTS, *field.shape[2:]), field.dtype)
    padded[: len(field)] = field[:, 0]
    return np.ascontiguousarray(padded.reshape(_SEGMENTS, segment_length, *field.shape[2:]).swapaxes(0, 1))


def propagate_in_segments(kernel: Kernel, slices: TimeSlices, states: np.ndarray, mixed: bool) -> np.ndarray:
    """Propagate states (R, n, B) through one sequence of slices, split into segments if that is faster."""
    _, size, loops = states.shape
    columns = size if mixed else size // 2  # by linearity, the image of i·v follows from that of v
    if len(slices.hold) < _SEGMENTS or columns * loops >= _COLUMN_LIMIT:
        return kernel(slices, states)[:, :, 0]
    basis = np.eye(columns, size)[..., None].repeat(loops, axis=2)
    segments = TimeSlices(*map(_split_into_segments, slices))
    propagators = kernel(segments, basis).transpose(2, 3, 1, 0)  # (S, B, n, columns)
    if not mixed:
        times_i = np.concatenate([-propagators[:, :, columns:], propagators[:, :, :columns]], axis=2)
        propagators = np.concatenate([propagators, times_i], axis=3)
    while len(propagators) > 1:
        propagators = propagators[1::2] @ propagators[::2]
    return np.asarray(propagators[0] @ states.T).T

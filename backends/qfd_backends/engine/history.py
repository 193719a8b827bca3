"""A long history of few loops, as a batched product.

The kernel is quick only on many loops at once. So the history is cut into runs, which take the place of loops: each
run's propagator is worked out beside the others, and they are then multiplied in pairs.
"""

from collections.abc import Callable

import numpy as np

from qfd_backends.engine.kernel import Moves

_RUNS = 64  # a power of two
_COLUMNS = 16  # of all the loops' propagators, from which it is quicker to move the states themselves

Kernel = Callable[[Moves, np.ndarray], np.ndarray]  # moves and states (R, n, B) to states (R, n, S, B)


def _in_runs(field: np.ndarray) -> np.ndarray:
    """(M, 1, ...) as (⌈M/S⌉, S, ...), with zeros after its end."""
    padded = np.zeros((-(-len(field) // _RUNS) * _RUNS, *field.shape[2:]), field.dtype)
    padded[: len(field)] = field[:, 0]
    return np.ascontiguousarray(padded.reshape(_RUNS, len(padded) // _RUNS, *field.shape[2:]).swapaxes(0, 1))


def after(kernel: Kernel, moves: Moves, states: np.ndarray, mixed: bool) -> np.ndarray:
    """States (R, n, B) after one run of moves."""
    _, size, loops = states.shape
    columns = size if mixed else size // 2  # the images of i times a vector follow from those of the vector
    if len(moves.hold) < _RUNS or columns * loops >= _COLUMNS:
        return kernel(moves, states)[:, :, 0]
    units = np.eye(columns, size)[..., None].repeat(loops, axis=2)
    factors = kernel(Moves(*map(_in_runs, moves)), units).transpose(2, 3, 1, 0)  # (S, B, n, columns)
    if not mixed:
        turned = np.concatenate([-factors[:, :, columns:], factors[:, :, :columns]], axis=2)
        factors = np.concatenate([factors, turned], axis=3)
    while len(factors) > 1:
        factors = factors[1::2] @ factors[::2]
    return np.asarray(factors[0] @ states.T).T

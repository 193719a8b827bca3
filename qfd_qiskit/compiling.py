"""Compiling numerical kernels with Numba. Import this only from modules that are themselves loaded on demand."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

_FAST = {"contract", "reassoc", "nsz", "arcp"}  # all of fast arithmetic but the assumption that numbers are finite


def compiled(function: Callable[..., Any] | None = None, inline: bool = False, exact: bool = False) -> Any:
    """Compile on first use. The result is kept beside the source or in the user's cache, if either can be written.

    An ``exact`` kernel keeps the order of its sums, so that a number does not depend on its place in a vector.
    """
    if function is None:
        return partial(compiled, inline=inline, exact=exact)
    options: dict[str, Any] = {
        "fastmath": {"contract"} if exact else _FAST,
        "error_model": "numpy",
        "forceinline": inline,
    }
    try:
        return numba.njit(cache=not inline, **options)(function)
    except RuntimeError:  # no folder for the cache
        return numba.njit(**options)(function)

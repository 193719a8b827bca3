"""Compiling numerical kernels with Numba. Import this only from modules that are themselves loaded on demand."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

_FAST = {"contract", "reassoc", "nsz", "arcp"}  # all of fast arithmetic but the assumption that numbers are finite


def compiled(function: Callable[..., Any] | None = None, inline: bool = False) -> Any:
    """Compile on first use. The result is kept beside the source or in the user's cache, if either can be written."""
    if function is None:
        return partial(compiled, inline=inline)
    options: dict[str, Any] = {"fastmath": _FAST, "error_model": "numpy", "forceinline": inline}
    try:
        return numba.njit(cache=not inline, **options)(function)
    except RuntimeError:  # no folder for the cache
        return numba.njit(**options)(function)

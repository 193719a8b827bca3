"""Compilation of numerical kernels with Numba. Import this only from modules that are loaded on demand."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

_FASTMATH_FLAGS = {"contract", "reassoc", "nsz", "arcp"}  # every fast-math flag except those that assume finite numbers


def compiled(
    function: Callable[..., Any] | None = None, inline: bool = False, exact: bool = False, allocates: bool = True
) -> Any:
    """Compile a function on first use, and cache it beside the source or in the user's cache if either is writable.

    An ``exact`` kernel does not reorder its sums, so a result does not depend on its position in a SIMD vector.
    Unless a kernel ``allocates`` arrays, it counts no references, which makes a slice as cheap as a pointer.
    """
    if function is None:
        return partial(compiled, inline=inline, exact=exact, allocates=allocates)
    options: dict[str, Any] = {
        "fastmath": {"contract"} if exact else _FASTMATH_FLAGS,
        "error_model": "numpy",
        "forceinline": inline,
    }
    if not allocates:
        options |= {"_nrt": False, "no_cpython_wrapper": inline, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=not inline, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)

"""A circuit's metadata, in which users keep anything: NumPy values, operators, dates, or a backend."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from qfd_qiskit.errors import format_value

_MAX_DEPTH = 20
_MAX_TEXT = 10_000


def copyable(metadata: Mapping[Any, object]) -> dict[Any, object]:
    """The metadata, with text for each value that cannot be copied. Qiskit copies it with every circuit."""
    result = {}
    for key, value in metadata.items():
        try:
            result[key] = copy.deepcopy(value)
        except Exception:  # whatever the value's own class raises
            result[key] = format_value(value, _MAX_TEXT)
    return result


def as_json(value: object, enclosing: tuple[int, ...] = ()) -> Any:
    """A value that QPY can store: NumPy's become Python's, collections become lists, and anything else becomes text."""
    if id(value) in enclosing or len(enclosing) > _MAX_DEPTH:
        return "..."
    inner = (*enclosing, id(value))
    if isinstance(value, np.ndarray | np.generic):
        plain = value.tolist()
        return str(plain) if isinstance(plain, np.generic) else as_json(plain, inner)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {_key(key): as_json(item, inner) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [as_json(item, inner) for item in value]
    return format_value(value, _MAX_TEXT)


def _key(key: object) -> str | int | float | None:
    plain = as_json(key)
    return plain if plain is None or isinstance(plain, str | int | float) else str(plain)

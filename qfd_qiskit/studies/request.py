"""The arguments of ``study`` that say what is studied, and the checks that all kinds of study share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.studies.grid import Grid, Point, points

_POINTS_TRIED = 100


@dataclass(frozen=True)
class Request:
    source: Any  # an experiment, a description of jobs, a file, or the subject of a stored study
    vary: Mapping[str, Any]
    overrides: Mapping[str, Any]
    shortcuts: dict[str, Any]  # the keyword arguments that were given, such as ``steps``

    def __post_init__(self) -> None:
        if not isinstance(self.vary, Mapping):
            raise InputError(f"vary must map keys to lists of values, got {format_value(self.vary)}")
        if not isinstance(self.overrides, Mapping):
            raise InputError(f"overrides must map keys to values, got {format_value(self.overrides)}")


def listed(values: Any) -> list[Any]:
    """The values of one key of a grid, of which a single one need not be in a list."""
    is_array = isinstance(values, np.ndarray) and values.ndim > 0
    return list(values) if is_array or isinstance(values, list | tuple | range) else [values]


def warn_if_also_varied(fixed: Iterable[str], varied: Iterable[str]) -> None:
    for key in sorted(set(fixed) & set(varied)):
        warn(f"{key} is varied, so the single value given for it is not run; to compare it, add it to the grid")


def paid_error(backend: str) -> InputError:
    return InputError(f"a study needs a simulated backend, got {backend}, whose jobs cost money")


def refuse_paid(backends: Iterable[Any]) -> None:
    """Refuse IBM's devices, by name or as objects, before anything is asked of them."""
    for backend in backends:
        if isinstance(backend, str):
            if backend.strip().lower().startswith("ibm"):
                raise paid_error(backend)
        elif backend is not None:
            from qfd_qiskit.jobs.circuit.link import DeviceLink
            from qfd_qiskit.loop.connection import Connection

            connection = Connection.of(backend, "")
            if connection.session is not None or DeviceLink(connection, {}, 0).executor.paid:
                raise paid_error(connection.label)


def refuse_unrunnable(grid: Grid, check: Callable[[Point], object]) -> None:
    """Raise the first point's error if the first hundred points are all invalid."""
    errors = []
    for point in islice(points(grid), _POINTS_TRIED):
        try:
            check(point)
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]

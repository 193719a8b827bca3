"""Making the description of a point's jobs, which its repeats share if they can."""

import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.studies.objects import map_leaves
from qfd_qiskit.studies.stored_forms import FileCopy


class _Made(NamedTuple):
    description: JobDescription[Any]
    warnings: list[warnings.WarningMessage]


_latest: dict[str, _Made] = {}  # at most one, since a study runs its points in order


def from_copies(description: type[JobDescription[Any]], arguments: dict[str, Any]) -> JobDescription[Any]:
    """The description, which reads its files from the study's copies."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = []

        def written(value: Any) -> Any:
            if not isinstance(value, FileCopy):
                return value
            folders.append(tempfile.mkdtemp(dir=scratch))
            return value.write(Path(folders[-1]))

        try:
            return description(**map_leaves(arguments, written))
        except InputError as error:
            message = str(error)
            for folder in folders:
                message = message.replace(folder + os.sep, "")
            raise InputError(message) from None


def shared(key: str, make: Callable[[], JobDescription[Any]]) -> JobDescription[Any]:
    """The description that this process last made, if that had the same key. Its warnings are given again.

    One with a backend object is never kept, as its jobs may change that object.
    """
    made = _latest.get(key)
    if made is None:
        _latest.clear()
        with warnings.catch_warnings(record=True, action="always") as caught:
            made = _Made(make(), caught)
        if made.description.connection.device is None:
            _latest[key] = made
    for warning in made.warnings:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return made.description

"""A long run's state at a recent step, so that a resume need not replay the whole journal.

It is only a cache: a checkpoint that is missing, damaged, or from another journal or release is ignored.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, StorageError
from qfd_qiskit.loop.engine import Loop
from qfd_qiskit.records.files import CHECKPOINT, write_atomically
from qfd_qiskit.records.journal import Journal, package_version

_INTERVAL_STEPS = 250


def _prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in values.items()}


def _with_prefix(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    """The values that ``_prefixed`` gave this prefix, under their own names."""
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


class Checkpoint:
    """Saves and restores a loop with a built-in law. A user's own controller may have undeclared state."""

    def __init__(self, journal: Journal, loop: Loop) -> None:
        self._journal = journal
        self._loop = loop
        self._path = journal.path.with_name(CHECKPOINT)
        self._step = 0

    def _identity(self, size: int) -> list[Any]:
        return [package_version("qfd-qiskit"), self._journal.fingerprint(size)]

    def refresh(self) -> None:
        """Save the state if a checkpoint is due. Call it after a step has been journaled."""
        loop = self._loop
        if loop.step < self._step + _INTERVAL_STEPS:
            return
        backend_state = loop.backend.snapshot()
        if not backend_state:
            return
        self._step = loop.step
        size = self._journal.path.stat().st_size
        values = _prefixed("loop.", loop.snapshot()) | _prefixed("backend.", backend_state)
        arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        json_values = {name: value for name, value in values.items() if name not in arrays}
        json_values |= {"size": size, "identity": self._identity(size), "controller": loop.controller.get_state()}
        content = io.BytesIO()
        np.savez(content, rest=np.frombuffer(json.dumps(json_values).encode(), np.uint8), **arrays)
        with suppress(StorageError):
            write_atomically(self._path, content.getvalue())

    def restore(self) -> int:
        """Restore the loop from the checkpoint, and return the journal offset at which to continue, or 0."""
        try:
            with np.load(io.BytesIO(self._path.read_bytes()), allow_pickle=False) as stored:
                values = dict(stored) | json.loads(stored["rest"].tobytes())
            if values["identity"] != self._identity(values["size"]):
                return 0
            self._loop.controller.set_state(values["controller"])
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            zipfile.BadZipFile,
            NotImplementedError,
            InputError,
        ):
            return 0
        self._loop.restore(_with_prefix("loop.", values))
        self._loop.backend.restore(_with_prefix("backend.", values))
        self._step = self._loop.step
        return int(values["size"])

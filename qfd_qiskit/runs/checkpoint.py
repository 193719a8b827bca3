"""A long run's state at a recent step, so that a resume need not go through all of its journal again.

It is only a cache: one that is missing, damaged, or not of this journal and this release is passed over.
"""

import io
import json
import zipfile
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, StorageError
from qfd_qiskit.loop.engine import Loop
from qfd_qiskit.records.files import CHECKPOINT, write_atomically
from qfd_qiskit.records.journal import Journal

_EVERY = 250  # steps


class Checkpoint:
    """For a loop of a built-in law. A user's own controller may keep state that it does not declare."""

    def __init__(self, journal: Journal, loop: Loop) -> None:
        self._journal, self._loop, self._path = journal, loop, journal.path.with_name(CHECKPOINT)
        self._step = 0

    def _identity(self, size: int) -> list[Any]:
        return [metadata.version("qfd-qiskit"), self._journal.mark(size)]

    def refresh(self) -> None:
        """Call once a step is in the journal."""
        loop = self._loop
        if loop.step < self._step + _EVERY or not (own := loop.backend.snapshot()):
            return
        self._step, size = loop.step, self._journal.path.stat().st_size
        parts = {"loop": loop.snapshot(), "backend": own}
        values = {f"{part}.{name}": value for part, each in parts.items() for name, value in each.items()}
        arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        rest = {name: value for name, value in values.items() if name not in arrays}
        rest |= {"size": size, "identity": self._identity(size), "controller": loop.controller.get_state()}
        np.savez(content := io.BytesIO(), rest=np.frombuffer(json.dumps(rest).encode(), np.uint8), **arrays)
        with suppress(StorageError):
            write_atomically(self._path, content.getvalue())

    def restore(self) -> int:
        """Take the loop as far as the checkpoint, and give the journal's byte from which to go on."""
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
        for part, owner in [("loop.", self._loop), ("backend.", self._loop.backend)]:
            owner.restore({name.removeprefix(part): value for name, value in values.items() if name.startswith(part)})  # type: ignore[attr-defined]
        self._step = self._loop.step
        return int(values["size"])

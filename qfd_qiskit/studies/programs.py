"""OpenQASM files among a grid's values. A file's name labels its point, and the journal holds its text."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.settings.tables import STATE_KEYS, with_files_read
from qfd_qiskit.studies.grid import Grid

Programs = dict[str, Any]  # by ``label``: the state with the text of each file in the place of its name


def label(key: str, value: Any) -> str:
    return json.dumps([key, value])


def states_in(grid: Grid) -> Iterator[tuple[str, Any]]:
    return ((key, value) for key in STATE_KEYS for value in grid.get(key, []))


def read(grid: Grid, folders: Sequence[Path]) -> Programs:
    """The values that name files, each read from the first folder that has it."""
    found: Programs = {}
    for key, value in states_in(grid):
        for folder in folders:
            with suppress(InputError):  # a file that is nowhere fails its point, which gives the cause
                if (state := with_files_read(value, folder)) != value:
                    found.setdefault(label(key, value), state)
    return found


def filled(grid: Grid, programs: Programs) -> Grid:
    return {key: [programs.get(label(key, value), value) for value in values] for key, values in grid.items()}

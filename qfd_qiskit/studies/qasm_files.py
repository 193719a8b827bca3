"""OpenQASM files among a grid's values. A file's name labels its point, and the journal stores its text."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.settings.tables import STATE_KEYS, inline_qasm_files
from qfd_qiskit.studies.grid import Grid

Programs = dict[str, Any]  # by ``program_key``: the state, with each file name replaced by the file's text


def program_key(key: str, value: Any) -> str:
    return json.dumps([key, value])


def states_in(grid: Grid) -> Iterator[tuple[str, Any]]:
    return ((key, value) for key in STATE_KEYS for value in grid.get(key, []))


def read_programs(grid: Grid, folders: Sequence[Path]) -> Programs:
    """The values that name files, each read from the first folder that has it."""
    programs: Programs = {}
    for key, value in states_in(grid):
        for folder in folders:
            with suppress(InputError):  # a missing file is reported when its point fails
                state = inline_qasm_files(value, folder)
                if state != value:
                    programs.setdefault(program_key(key, value), state)
    return programs

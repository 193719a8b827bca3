"""OpenQASM and edge files in a grid. A file's name labels its point, and the journal stores its content."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.edges import inline_edge_file
from qfd_qiskit.experiment.settings.tables import STATE_KEYS, inline_qasm_files
from qfd_qiskit.studies.grid import Grid

Programs = dict[str, Any]  # by ``program_key``: the value, with each file's content in place of its name
_READERS = dict.fromkeys(STATE_KEYS, inline_qasm_files) | {"system.edges": inline_edge_file}


def program_key(key: str, value: Any) -> str:
    return json.dumps([key, value])


def file_values_in(grid: Grid) -> Iterator[tuple[str, Any]]:
    return ((key, value) for key in _READERS for value in grid.get(key, []))


def read_programs(grid: Grid, folders: Sequence[Path]) -> Programs:
    """The values that name files, each read from the first folder that has it."""
    programs: Programs = {}
    for key, value in file_values_in(grid):
        for folder in folders:
            with suppress(InputError):  # a missing file is reported when its point fails
                content = _READERS[key](value, folder)
                if content != value:
                    programs.setdefault(program_key(key, value), content)
    return programs

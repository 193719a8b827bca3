"""Recognising the file of a study of circuit jobs: it has a table with the name of their kind, such as [steering]."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qfd_qiskit.errors import InputError
from qfd_qiskit.examples import bundled_job_studies
from qfd_qiskit.experiment.loading import locate
from qfd_qiskit.experiment.settings.tables import parse_toml
from qfd_qiskit.experiment.text import decode_file, normalise_word
from qfd_qiskit.jobs.kinds import KINDS


class JobFile(NamedTuple):
    kind: str
    tables: dict[str, Any]
    folder: Path | None  # in which to look for the circuits that it names


def _job_file(given: Mapping[str, Any], folder: Path) -> JobFile | None:
    tables = {normalise_word(str(name)): table for name, table in given.items()}
    kind = next((name for name in tables if name in KINDS and name != "run"), None)
    return None if kind is None else JobFile(kind, tables, folder)


def read_job_file(source: object) -> JobFile | None:
    """From a path, a bundled name or a dict of tables. None for anything else, which is then read as an experiment."""
    if isinstance(source, Mapping):
        return _job_file(source, Path())
    if not isinstance(source, str | os.PathLike):
        return None
    example = bundled_job_studies().get(str(source).strip().lower().replace("_", "-"))
    try:
        path = example if example and not os.path.isfile(source) else locate(source)  # noqa: PTH113
        tables = parse_toml(decode_file(path)[0])
    except InputError:
        return None
    return _job_file({"title": path.stem[:200]} | tables, path.parent)

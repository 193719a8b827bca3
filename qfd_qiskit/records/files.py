"""Atomic file writing, folder locking, and the names of the output files."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from qfd_qiskit.errors import StorageError
from qfd_qiskit.paths import folder_path

if TYPE_CHECKING:
    import pandas as pd

LOCK = ".lock"
JOURNAL = "journal.jsonl"
CHECKPOINT = ".checkpoint.npz"
REPORT = "report.html"
SUMMARY = "summary.json"
FIGURE_FORMATS = ("png", "pdf", "svg")
FIGURE_MARK = "Drawn for a qfd-qiskit report"  # in a figure's metadata, to distinguish it from a user's file
TABLES = ("trace.csv", "sequences.csv", "calibration.csv", "couplers.csv", "results.csv", "points.csv", SUMMARY)

_locked_folders: set[tuple[int, Path]] = set()  # with the process id, because a fork inherits the set


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    """Convert an ``OSError`` into a ``StorageError`` that names the path."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def atomic_replacement(path: Path) -> Iterator[Path]:
    """Yield a temporary path that atomically replaces ``path`` once it has been written."""
    temporary = path.with_name(f".{path.name}.part")
    with storage_errors(path):
        try:
            yield temporary
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomic_replacement(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def _escape_formula(value: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would evaluate as a formula."""
    if not isinstance(value, str) or not value.strip("+- "):  # a state label such as + is not a formula
        return value
    return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """Write a table with floats at full precision, and with text escaped against formula injection."""
    texts = {str(name): frame[name].map(_escape_formula) for name in frame.select_dtypes(exclude=["number", "bool"])}
    # Some spreadsheets split cells at a semicolon, after which a formula could start.
    cells = [cell for column in texts.values() for cell in column.unique()]
    has_semicolon = any(";" in str(text) for text in [*frame, *cells])
    with atomic_replacement(path) as temporary:
        frame.assign(**texts).to_csv(
            temporary,
            index=False,
            header=[str(_escape_formula(name)) for name in frame],
            quoting=csv.QUOTE_NONNUMERIC if has_semicolon else csv.QUOTE_MINIMAL,
            lineterminator="\n",
        )


def new_folder_path(parent: str, name: str) -> Path:
    """An unused folder path, made of a name and the current time."""
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path(parent, stem + (f"-{number}" if number > 1 else "")) for number in range(1, 10_000))
    return next(path for path in candidates if not os.path.lexists(path))


def make_folder(given: str | os.PathLike[str]) -> Path:
    folder = folder_path(given)
    with storage_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def is_locked_here(folder: Path) -> bool:
    """Whether this process holds the folder's lock."""
    return (os.getpid(), folder.resolve()) in _locked_folders


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Create the folder and lock it against other processes. The system releases the lock of a killed process."""
    lock = FileLock(make_folder(folder) / LOCK, timeout=0, thread_local=False)
    with storage_errors(folder):
        try:
            lock.acquire()
        except Timeout:
            raise StorageError(f"{folder} is in use by another process") from None
    entry = (os.getpid(), folder.resolve())
    _locked_folders.add(entry)
    try:
        yield
    finally:
        _locked_folders.discard(entry)
        lock.release()

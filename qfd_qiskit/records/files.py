"""Writing files so that a failure is explained and leaves nothing half written."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from qfd_qiskit.errors import InputError, StorageError

if TYPE_CHECKING:
    import pandas as pd

LOCK = ".lock"
JOURNAL = "journal.jsonl"
_RESULTS = (
    JOURNAL,
    "experiment.toml",
    "trace.csv",
    "sequences.csv",
    "calibration.csv",
    "results.csv",
    "points.csv",
    "summary.json",
    "report.html",
)
_FIGURES = (
    "V",
    "inputs",
    "gains",
    "bias",
    "flags",
    "encoded",
    "bloch",
    "sphere",
    "lanes",
    "curves",
    "success",
    "heatmap",
    "history",
    "sequence",
    "drift",
    "chip",
    "detunings",
    "truth",
)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of ``path`` once it is written."""
    scratch = path.with_name(f".{path.name}.part")
    with writing(path):
        try:
            yield scratch
            scratch.replace(path)
        finally:
            with suppress(OSError):
                scratch.unlink()


def write_atomically(path: Path, content: str | bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def _inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str) or not value.strip("+- "):  # a label such as + is no formula
        return value
    return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """Write a table with floats at full precision, and with text that stays text."""
    texts = {str(name): frame[name].map(_inert) for name in frame.select_dtypes(exclude=["number", "bool"])}
    # Some spreadsheets split cells at a semicolon, after which a formula could start.
    splits = any(
        ";" in str(text) for text in [*frame, *(each for column in texts.values() for each in column.unique())]
    )
    with replacing(path) as scratch:
        frame.assign(**texts).to_csv(
            scratch,
            index=False,
            header=[str(_inert(name)) for name in frame],
            quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL,
            lineterminator="\n",
        )


def fresh_folder(parent: str, name: str) -> Path:
    """An unused folder name, from a name and the time."""
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path(parent, stem + (f"-{number}" if number > 1 else "")) for number in range(1, 10_000))
    return next(path for path in candidates if not os.path.lexists(path))


def folder_path(given: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(given))  # noqa: PTH111  (Path.expanduser raises on an unknown user)


def made_folder(given: str | os.PathLike[str]) -> Path:
    with writing(folder := folder_path(given)):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def refuse_overwrite(folder: Path) -> None:
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; the output needs a folder")
        if found := next((name for name in _RESULTS if (folder / name).exists()), None):
            resume = f"go on with `qfd resume {folder}`, " * (found == JOURNAL)
            raise InputError(f"{folder} already holds {found}; {resume}choose another folder, or use --overwrite")


def clear_results(folder: Path) -> None:
    """Remove what a run or a study wrote, and nothing else."""
    with writing(folder):
        for name in [*_RESULTS, *(f"{figure}.png" for figure in _FIGURES)]:
            (folder / name).unlink(missing_ok=True)


def output_folder(given: str | os.PathLike[str], own: Path | None, overwrite: bool) -> Path:
    """Where a result may be written: its own folder, or another that holds no results or may lose them."""
    folder = made_folder(given)
    if own is not None and folder.resolve() == own.resolve():
        return folder
    if overwrite:
        with locked(folder):
            clear_results(folder)
    else:
        refuse_overwrite(folder)
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and keep other processes out of it. The system frees the lock of a killed process."""
    lock = FileLock(made_folder(folder) / LOCK, timeout=0, thread_local=False)
    with writing(folder):
        try:
            lock.acquire()
        except Timeout:
            raise StorageError(f"{folder} is in use by another process") from None
    try:
        yield
    finally:
        lock.release()

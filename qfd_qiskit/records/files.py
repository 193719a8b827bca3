"""Writing files so that a failure is explained and leaves nothing half written."""

from __future__ import annotations

import base64
import csv
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from qfd_qiskit.errors import InputError, StorageError

if TYPE_CHECKING:
    import pandas as pd

LOCK = ".lock"
JOURNAL = "journal.jsonl"
CHECKPOINT = ".checkpoint.npz"
REPORT = "report.html"
SUMMARY = "summary.json"
FIGURE_FORMATS = ("png", "pdf", "svg")
FIGURE_MARK = "Drawn for a qfd-qiskit report"  # in a figure's metadata, to tell it from a user's file of that name
_TABLES = ("trace.csv", "sequences.csv", "calibration.csv", "results.csv", "points.csv", SUMMARY)
_RESULTS = (JOURNAL, "experiment.toml", *_TABLES, REPORT)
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
    "populations",
    "concurrence",
)

_held: set[tuple[int, Path]] = set()  # the folders locked here, with the process id, since a fork inherits the set
_one_writer = threading.RLock()  # threads share those locks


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


def clear_report(folder: Path) -> None:
    """Remove report.html and the figures that were drawn with it. Those of release 0.1 have no mark, but are in it."""
    with writing(folder):
        page = (folder / REPORT).read_bytes() if (folder / REPORT).is_file() else b""
        for path in (folder / f"{name}.{form}" for name in _FIGURES for form in FIGURE_FORMATS):
            content = path.read_bytes() if path.is_file() else b""
            if content and (FIGURE_MARK.encode() in content or b"," + base64.b64encode(content) + b'"' in page):
                path.unlink()
        (folder / REPORT).unlink(missing_ok=True)


def clear_derived(folder: Path) -> None:
    """Remove the tables and the report, which a journal that grows leaves behind."""
    clear_report(folder)
    with writing(folder):
        for name in _TABLES:
            (folder / name).unlink(missing_ok=True)


def clear_results(folder: Path) -> None:
    """Remove what a run or a study wrote, and nothing else."""
    clear_report(folder)
    with writing(folder):
        for name in [CHECKPOINT, *_RESULTS]:
            (folder / name).unlink(missing_ok=True)


def stored_summary(folder: Path) -> bytes | None:
    with suppress(OSError):
        return (folder / SUMMARY).read_bytes()
    return None


def write_tables(
    folder: Path, experiment: str, tables: Mapping[str, pd.DataFrame | None], summary: dict[str, Any]
) -> None:
    """Write the experiment's text, the tables that apply and the summary. A report of another summary goes first."""
    text = (json.dumps(summary, indent=2) + "\n").encode()
    if stored_summary(folder) != text:
        clear_report(folder)
    write_atomically(folder / "experiment.toml", experiment)
    for name, table in tables.items():
        if table is not None:
            write_csv(folder / f"{name}.csv", table)
    write_atomically(folder / SUMMARY, text)


@contextmanager
def output_folder(given: str | os.PathLike[str], is_own: Callable[[Path], bool], overwrite: bool) -> Iterator[Path]:
    """Lock where a result may be written: its own folder, or another that holds no results or may lose them.

    Only in its own folder may a result write under a lock that this process holds already.
    """
    folder = made_folder(given)
    if not ((own := is_own(folder)) or overwrite):
        refuse_overwrite(folder)  # before the lock leaves its file there
    with _one_writer, nullcontext() if own and (os.getpid(), folder.resolve()) in _held else locked(folder):
        if not is_own(folder):  # asked again, now that no other process can change the answer
            (clear_results if overwrite else refuse_overwrite)(folder)
        yield folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and keep other processes out of it. The system frees the lock of a killed process."""
    lock = FileLock(made_folder(folder) / LOCK, timeout=0, thread_local=False)
    with writing(folder):
        try:
            lock.acquire()
        except Timeout:
            raise StorageError(f"{folder} is in use by another process") from None
    _held.add(holding := (os.getpid(), folder.resolve()))
    try:
        yield
    finally:
        _held.discard(holding)
        lock.release()

"""Atomic file writing, folder locking, and the names of the output files."""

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
_RESULTS = (JOURNAL, "experiment.toml", *TABLES, REPORT)
# The further files of a tuning and a certification. In another kind of folder, such a file is the user's own.
CIRCUIT_RESULTS = {
    "tuning": ("tuned.qpy", "tuned.qasm", "baseline.qpy", "phases.csv"),
    "certification": ("checks.csv",),
}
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
    "fringes",
    "echoes",
    "truth_zz",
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
    "phases",
    "checks",
    "stabilizers",
    "circuit",
    "energy",
    "ground",
)

_locked_folders: set[tuple[int, Path]] = set()  # with the process id, because a fork inherits the set
_thread_lock = threading.RLock()  # threads share the folder locks, so they need this one too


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
    has_semicolon = any(
        ";" in str(text) for text in [*frame, *(each for column in texts.values() for each in column.unique())]
    )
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
    with storage_errors(folder := folder_path(given)):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def refuse_overwrite(folder: Path, further: tuple[str, ...] = ()) -> None:
    with storage_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; the output needs a folder")
        if found := next((name for name in (*_RESULTS, *further) if (folder / name).exists()), None):
            resume = f"continue with `qfd resume {folder}`, " * (found == JOURNAL)
            raise InputError(f"{folder} already contains {found}; {resume}choose another folder, or use --overwrite")


def clear_report(folder: Path) -> None:
    """Remove report.html and its figures.

    A figure is recognised by ``FIGURE_MARK``. Those of release 0.1 have no mark, and are recognised by their copy in
    the page.
    """
    with storage_errors(folder):
        page = (folder / REPORT).read_bytes() if (folder / REPORT).is_file() else b""
        for path in (folder / f"{name}.{extension}" for name in _FIGURES for extension in FIGURE_FORMATS):
            content = path.read_bytes() if path.is_file() else b""
            if content and (FIGURE_MARK.encode() in content or b"," + base64.b64encode(content) + b'"' in page):
                path.unlink()
        (folder / REPORT).unlink(missing_ok=True)


def clear_derived(folder: Path) -> None:
    """Remove the tables and the report, which become out of date when the journal grows."""
    clear_report(folder)
    with storage_errors(folder):
        for name in TABLES:
            (folder / name).unlink(missing_ok=True)


def _circuit_results(folder: Path) -> tuple[str, ...]:
    with suppress(OSError, ValueError, LookupError, TypeError), (folder / JOURNAL).open("rb") as journal:
        return CIRCUIT_RESULTS[json.loads(journal.readline())["type"]]
    return ()


def clear_results(folder: Path) -> None:
    """Remove what a run or a study wrote, and nothing else."""
    clear_report(folder)
    with storage_errors(folder):
        for name in [*_circuit_results(folder), CHECKPOINT, *_RESULTS]:
            (folder / name).unlink(missing_ok=True)


def stored_summary(folder: Path) -> bytes | None:
    with suppress(OSError):
        return (folder / SUMMARY).read_bytes()
    return None


def write_tables(
    folder: Path, experiment: str | None, tables: Mapping[str, pd.DataFrame | None], summary: dict[str, Any]
) -> None:
    """Write experiment.toml, the tables and the summary. A report of a different summary is removed first."""
    text = (json.dumps(summary, indent=2) + "\n").encode()
    if stored_summary(folder) != text:
        clear_report(folder)
    if experiment:
        write_atomically(folder / "experiment.toml", experiment)
    for name, table in tables.items():
        if table is not None:
            write_csv(folder / f"{name}.csv", table)
    write_atomically(folder / SUMMARY, text)


@contextmanager
def output_folder(given: str | os.PathLike[str], is_own: Callable[[Path], bool], overwrite: bool) -> Iterator[Path]:
    """Lock the folder to which a result is written.

    It must be the result's own folder, contain no results, or be overwritten on request. Only in its own folder may a
    result reuse a lock that this process already holds.
    """
    folder = make_folder(given)
    if not ((own := is_own(folder)) or overwrite):
        refuse_overwrite(folder)  # checked before the lock file is created
    with (
        _thread_lock,
        nullcontext() if own and (os.getpid(), folder.resolve()) in _locked_folders else folder_lock(folder),
    ):
        if not is_own(folder):  # checked again, now that no other process can change the folder
            (clear_results if overwrite else refuse_overwrite)(folder)
        yield folder


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Create the folder and lock it against other processes. The system releases the lock of a killed process."""
    lock = FileLock(make_folder(folder) / LOCK, timeout=0, thread_local=False)
    with storage_errors(folder):
        try:
            lock.acquire()
        except Timeout:
            raise StorageError(f"{folder} is in use by another process") from None
    _locked_folders.add(entry := (os.getpid(), folder.resolve()))
    try:
        yield
    finally:
        _locked_folders.discard(entry)
        lock.release()

"""A folder of results: which of its files are ours, and when they may be replaced."""

from __future__ import annotations

import base64
import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.kinds import KINDS
from qfd_qiskit.records import files

if TYPE_CHECKING:
    import pandas as pd

_RESULTS = (files.JOURNAL, "experiment.toml", *files.TABLES, files.REPORT)
_STUDY_FIGURES = ("curves", "success", "heatmap", "shots_spent", "qpu_seconds")

_thread_lock = threading.RLock()  # threads share the folder locks, so they need this one too


def _expanded(folder: Path, names: Iterable[str]) -> list[str]:
    """The names, with each glob pattern replaced by the files that match it."""
    found = []
    for name in names:
        found += sorted(path.name for path in folder.glob(name)) if "*" in name else [name]
    return found


def refuse_overwrite(folder: Path, further: tuple[str, ...] = ()) -> None:
    """Raise ``InputError`` if the folder contains results, or any of the ``further`` files."""
    with files.storage_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; the output needs a folder")
        found = next((name for name in (*_RESULTS, *_expanded(folder, further)) if (folder / name).exists()), None)
    if found:
        advice = "choose another folder, or use --overwrite"
        if found == files.JOURNAL:
            advice = f"continue with `qfd resume {folder}`, {advice}"
        raise InputError(f"{folder} already contains {found}; {advice}")


def _figure_paths(folder: Path) -> list[Path]:
    names = {*_STUDY_FIGURES, *(name for kind in KINDS.values() for name in kind.figures)}
    return [folder / f"{name}.{extension}" for name in sorted(names) for extension in files.FIGURE_FORMATS]


def clear_report(folder: Path) -> None:
    """Remove report.html and its figures.

    A figure is recognised by ``FIGURE_MARK``. Those of release 0.1 have no mark, and are recognised by their copy in
    the page.
    """
    report = folder / files.REPORT
    with files.storage_errors(folder):
        page = report.read_bytes() if report.is_file() else b""
        for path in _figure_paths(folder):
            content = path.read_bytes() if path.is_file() else b""
            if content and (files.FIGURE_MARK.encode() in content or b"," + base64.b64encode(content) + b'"' in page):
                path.unlink()
        report.unlink(missing_ok=True)


def clear_derived(folder: Path, tables: Iterable[str] = files.TABLES) -> None:
    """Remove these tables, the summary and the report, which become out of date when the journal grows."""
    clear_report(folder)
    with files.storage_errors(folder):
        for name in [*tables, files.SUMMARY]:
            (folder / name).unlink(missing_ok=True)


def own_files(folder: Path) -> tuple[str, ...]:
    """The files of the kind of job in a folder. In another kind's folder, such a file is the user's own."""
    with suppress(OSError, ValueError, LookupError, TypeError), (folder / files.JOURNAL).open("rb") as journal:
        header = json.loads(journal.readline())  # a damaged journal may still be overwritten
        return KINDS[header["type"]].files
    return ()


def clear_results(folder: Path) -> None:
    """Remove what jobs or a study wrote, and nothing else."""
    clear_report(folder)
    with files.storage_errors(folder):
        for name in [*_expanded(folder, own_files(folder)), files.CHECKPOINT, *_RESULTS]:
            (folder / name).unlink(missing_ok=True)


def make_room(folder: Path, overwrite: bool) -> None:
    """Remove the results in a locked folder, or refuse to."""
    if overwrite:
        clear_results(folder)
    else:
        refuse_overwrite(folder)


def _stored_summary(folder: Path) -> bytes | None:
    with suppress(OSError):
        return (folder / files.SUMMARY).read_bytes()
    return None


def write_tables(
    folder: Path, experiment: str | None, tables: Mapping[str, pd.DataFrame | None], summary: Mapping[str, object]
) -> None:
    """Write experiment.toml, the tables and the summary. A report of a different summary is removed first."""
    text = (json.dumps(summary, indent=2) + "\n").encode()
    if _stored_summary(folder) != text:
        clear_report(folder)
    if experiment:
        files.write_atomically(folder / "experiment.toml", experiment)
    for name, table in tables.items():
        if table is not None:
            files.write_csv(folder / f"{name}.csv", table)
    files.write_atomically(folder / files.SUMMARY, text)


@contextmanager
def output_folder(given: str | os.PathLike[str], is_own: Callable[[Path], bool], overwrite: bool) -> Iterator[Path]:
    """Lock the folder to which a result is written.

    It must be the result's own folder, contain no results, or be overwritten on request. Only in its own folder may a
    result reuse a lock that this process already holds.
    """
    folder = files.make_folder(given)
    own = is_own(folder)
    if not (own or overwrite):
        refuse_overwrite(folder)  # checked before the lock file is created
    with _thread_lock, nullcontext() if own and files.is_locked_here(folder) else files.folder_lock(folder):
        if not is_own(folder):  # checked again, now that no other process can change the folder
            make_room(folder, overwrite)
        yield folder

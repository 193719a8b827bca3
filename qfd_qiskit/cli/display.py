"""What the terminal shows. Progress and questions go to standard error, results to standard output."""

import json
import shlex
import sys
import time
from datetime import timedelta
from pathlib import Path
from types import TracebackType
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from qfd_qiskit.cli.plan_text import plan_lines
from qfd_qiskit.errors import DeviceGoneError, InputError
from qfd_qiskit.plans import Plan
from qfd_qiskit.report.layout import as_text
from qfd_qiskit.report.number_text import duration_text

_LOG_SECONDS = 10.0  # between progress lines when standard error is not a terminal


class Display:
    """A progress bar on a terminal, and an occasional line elsewhere. After a failure it says how to resume."""

    def __init__(self, unit: str, folder: Path) -> None:
        self.unit = unit
        self.folder = folder
        console = Console(stderr=True)
        columns = (
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}", style="progress.remaining"),
            TextColumn("{task.description}", markup=False),
        )
        self.bar = Progress(unit, *columns, console=console, transient=True, disable=not console.is_terminal)
        self.task = self.bar.add_task("", total=None, left="")
        self._last_log_time = time.monotonic()
        self._last_status = ""

    def __enter__(self) -> "Display":
        self.bar.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self._stop()
        if (
            error is None
            or isinstance(error, InputError | DeviceGoneError)
            or not (self.folder / "journal.jsonl").is_file()
        ):
            return
        advice = f"Finished work is kept. Continue with: qfd resume {shlex.quote(str(self.folder))}"
        if isinstance(error, KeyboardInterrupt):
            print(f"interrupted. {advice}", file=sys.stderr)
        elif "another process" not in str(error):
            error.add_note(advice)

    def _stop(self) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def _log(self, line: str, at_once: bool = False) -> None:
        if self.bar.disable and (at_once or time.monotonic() > self._last_log_time + _LOG_SECONDS):
            self._last_log_time = time.monotonic()
            print(line, file=sys.stderr)

    def progress(self, done: int, total: int, text: str = "", left: float | None = None) -> None:
        self.bar.update(self.task, completed=done, total=total, description=text)
        left = self.bar.tasks[0].time_remaining if left is None else left
        self.bar.update(self.task, left="" if left is None else str(timedelta(seconds=round(left))))
        remaining = f", {duration_text(left)} left" if left else ""
        self._log(f"{self.unit} {done}/{total}{remaining}  {text}".rstrip())

    def status(self, text: str) -> None:
        self.bar.update(self.task, description=text)
        kind = text.partition(" for ")[0]
        self._log(text, at_once=kind != self._last_status)
        self._last_status = kind

    def confirm(self, plan: Plan) -> bool:
        self._stop()
        print(as_text(plan_lines(plan), {}), file=sys.stderr)
        if not sys.stdin or not sys.stdin.isatty():
            return False
        print("Send these jobs? [y/N] ", end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline()
        self.bar.start()
        return answer.strip().lower() in ("y", "yes")


def show(result: Any, as_json: bool) -> None:
    """Print a result's summary."""
    if as_json:
        print(json.dumps(result.summary | {"folder": str(result.folder)}, indent=2))
    else:
        print(result)

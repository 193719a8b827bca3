"""The ``qfd`` command. Each command imports what it needs when it runs, so ``--help`` is quick."""

import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from qfd_qiskit.cli import circuits, execution, inspection, steering, stored_results, studies
from qfd_qiskit.errors import QfdError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    execution.run,
    steering.steer,
    circuits.tune,
    circuits.certify,
    studies.study,
    execution.resume,
    execution.plan,
    inspection.check,
    stored_results.details,
    stored_results.report,
    stored_results.export,
    inspection.init,
    inspection.examples,
    inspection.backends,
):
    # Without short_help, the list of commands would cut a long description off instead of wrapping it.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _show_version(requested: bool) -> None:
    if requested:
        from qfd_qiskit import __version__

        print(f"qfd-qiskit {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Model-free quantum feedback, from one qubit to a whole chip, on simulators and IBM devices.

    Start with `qfd run`, which stabilises one qubit against an unknown drift. For circuits, try
    `qfd steer repetition` or `qfd tune ghz --qubits 8`.
    """


class _WarningPrinter:
    """Prints each warning once. Python would repeat one after any import that changes the warning filters."""

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any) -> None:
        if str(message) not in self._printed:
            self._printed.add(str(message))
            print(f"warning: {message}", file=sys.stderr)


def _fail(error: BaseException, message: str, status: int) -> None:
    if os.environ.get("QFD_TRACEBACK"):
        raise error
    print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):  # a console that lacks ± or ⟩ must not end a run
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _WarningPrinter()  # type: ignore[assignment]
            app(arguments, prog_name="qfd")
    except QfdError as error:
        _fail(error, f"error: {error}", error.exit_status)
    except KeyboardInterrupt as error:
        _fail(error, "interrupted", 130)
    except Exception as error:
        _fail(error, f"error: unexpected {type(error).__name__}: {error} (QFD_TRACEBACK=1 shows where)", 1)

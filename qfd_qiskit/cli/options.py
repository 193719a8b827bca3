"""Arguments and options that several commands share. Numbers stay text, for the experiment to validate."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qfd_qiskit.errors import InputError, format_value

if TYPE_CHECKING:
    from qfd_qiskit.cli.display import Display
    from qfd_qiskit.jobs.options import FinishedStep


def text(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help, show_default=False)


Experiment = Annotated[str, Argument(metavar="EXPERIMENT", help="An experiment file, or a name from `qfd examples`.")]
Folder = Annotated[str, Argument(metavar="DIR", help="The folder of a result of any kind.")]
Backend = Annotated[
    str | None, text("NAME", "aer, numpy, fake_<device>, sim_<device>, ibm or ibm_<device>; see `qfd backends`.")
]
Law = Annotated[str | None, text("NAME", "The control law: tracking, learning, gradient, double-probe or sign.")]
Steps = Annotated[str | None, text("N", "The total number of feedback steps. N steps take N + 1 jobs.")]
Shots = Annotated[str | None, text("N|exact", "Shots per circuit, or exact probabilities.")]
Seed = Annotated[str | None, text("N", "The random seed, for reproducible results.")]
Lanes = Annotated[str | None, text("N|all", "The number of independent loops in each job, or all to fill a device.")]
MaxShots = Annotated[str | None, text("N", "Stop before the total number of shots exceeds this.")]
MaxQpuSeconds = Annotated[str | None, text("S", "A limit on the total QPU seconds, including any later resume.")]
MaxResourceUnits = Annotated[
    str | None,
    text("RU", "A limit on the total IBM resource units. A dry run prices the first job, on plans that offer one."),
]
Set = Annotated[
    list[str] | None,
    text("a.b=v", "Set a key of the experiment file, as in loop.tau=0.2; none removes it. Repeatable.", "--set"),
]
Out = Annotated[str | None, text("DIR", "The folder for the results; by default a new one.")]
Vary = Annotated[list[str] | None, text("a.b=v1,v2", "A key to sweep, and its values. Repeat the option for a grid.")]
Repeats = Annotated[str | None, text("N", "The total number of repeats at each grid point.")]
Workers = Annotated[str | None, text("N", "The number of local processes; by default one per core.")]
Scheduler = Annotated[str | None, text("ADDRESS", "Run on this Dask scheduler.")]
Reach = Annotated[str | None, text("V", "A repeat succeeds if its tail V, or a steering's metric, is below this.")]
Probability = Annotated[str | None, text("P", "Find the fewest shots that succeed with this probability.")]
Account = Annotated[str | None, text("NAME", "The saved IBM account to use.")]
Instance = Annotated[
    str | None, text("NAME|CRN", "The IBM instance to bill. A run stays on the one that got its first job.")
]
Qubits = Annotated[str | None, text("N", "The number of qubits, for the built-in circuits cluster and ghz.")]
AllErrors = Annotated[
    bool, Option("--all-errors", help="Give a simulated chip five more errors. Short for --set chip.all_errors=true.")
]
Tune = Annotated[
    bool, Option("--tune", help="Tune the device first, and correct every circuit. Short for --set device.tune=true.")
]
Yes = Annotated[bool, Option("--yes", "-y", help="Send paid jobs without asking.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing output.")]
Json = Annotated[bool, Option("--json", help="Print only the summary, as JSON.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip the figures and report.html.")]
Figures = Annotated[str | None, text("png|pdf|svg", "Save the figures for print, in this format.")]
Dpi = Annotated[str | None, text("N", "The figures' dots per inch: 120, or 300 with --figures.")]


def output_folder(out: str | None, parent: str, experiment: str) -> Path:
    from qfd_qiskit.paths import folder_path
    from qfd_qiskit.records.files import new_folder_path

    return new_folder_path(parent, Path(experiment).stem[:60]) if out is None else folder_path(out)


def display_hooks(display: "Display", yes: bool, shows_v: bool = True) -> dict[str, Any]:
    def show_step(step: "FinishedStep") -> None:
        text = f"V = {step.V_hat:.3g}" if shows_v and not math.isnan(step.V_hat) else ""
        display.progress(step.step, step.last, text, step.seconds_left)

    return {
        "callback": show_step,
        "status": display.status,
        "confirm": yes or display.confirm,
    }


def report_options(no_report: bool, figures: str | None, dpi: str | None) -> dict[str, Any]:
    return {"report": not no_report, "figures": figures, "dpi": dpi}


def _parse_assignment(option: str, given: str, form: str, of_runs: bool) -> tuple[str, str]:
    """A key is spelt as in an experiment file, unless it is for a study of another kind of job."""
    from qfd_qiskit.experiment.settings.tables import dotted_key

    name, equals, value = given.partition("=")
    if not equals or not value.strip():
        raise InputError(f"{option} needs the form {form}, got {format_value(given)}")
    return dotted_key(name) if of_runs else name.strip(), value


def assigned(assignments: list[str] | None, of_runs: bool = True) -> dict[str, Any]:
    from qfd_qiskit.experiment.settings.tables import typed_value

    pairs = (_parse_assignment("--set", given, "table.key=value", of_runs) for given in assignments or [])
    return {name: typed_value(value) for name, value in pairs}


def overrides(assignments: list[str] | None, all_errors: bool = False, **shortcuts: str | None) -> dict[str, Any]:
    from qfd_qiskit.experiment import overrides_from

    return overrides_from(assigned(assignments), all_errors=all_errors or None, **shortcuts)


def _split_values(values: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts = [""]
    depth = 0
    quote = ""
    for character in values:
        if quote or character in "\"'":
            quote = "" if character == quote else quote or character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == "," and not depth and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return [part for part in parts if part.strip()]


def grid(assignments: list[str] | None, of_runs: bool) -> dict[str, list[Any]]:
    from qfd_qiskit.experiment.settings.tables import typed_value

    values_by_key: dict[str, list[Any]] = {}
    for given in assignments or []:
        name, values = _parse_assignment("--vary", given, "table.key=v1,v2", of_runs)
        values_by_key.setdefault(name, []).extend(map(typed_value, _split_values(values)))
    return values_by_key

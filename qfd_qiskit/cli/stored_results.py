"""The commands that read a stored run or study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qfd_qiskit.cli import options as o
from qfd_qiskit.errors import InputError

if TYPE_CHECKING:
    from qfd_qiskit.jobs.result import BaseResult


def _load(path: Path) -> "BaseResult":
    from qfd_qiskit.api.functions import load_result
    from qfd_qiskit.records.journal import Journal
    from qfd_qiskit.studies.api import load_study

    if Journal(path).header()["type"] == "study":
        return load_study(path)
    result: BaseResult = load_result(path)
    return result


def details(folder: o.Folder) -> None:
    """Print a folder's whole summary, with its tables and the names of its files."""
    from qfd_qiskit.jobs.folders import own_files
    from qfd_qiskit.paths import folder_path
    from qfd_qiskit.records.files import REPORT, TABLES

    path = folder_path(folder)
    print(_load(path).details())
    candidates = dict.fromkeys([REPORT, *own_files(path), *TABLES])
    if names := [name for name in candidates if (path / name).exists()]:
        print(f"\nFiles in {path}: {', '.join(names)}")


def report(folder: o.Folder, as_json: o.Json = False, figures: o.Figures = None, dpi: o.Dpi = None) -> None:
    """Rebuild a folder's tables, figures and report from its recorded data."""
    from qfd_qiskit.cli.display import show
    from qfd_qiskit.paths import folder_path
    from qfd_qiskit.records.files import folder_lock
    from qfd_qiskit.records.journal import Journal
    from qfd_qiskit.report.figures.style import figure_style

    style = figure_style(figures, dpi, report=True)
    path = folder_path(folder)
    Journal(path).header()  # refuses a folder without results, before a lock is made in it
    with folder_lock(path):
        result = _load(path)
        result.write(path, figures=style.format, dpi=style.dpi)
    show(result, as_json)


def export(
    folder: Annotated[str, Argument(metavar="DIR", help="The folder of a run.")],
    step: Annotated[int | None, o.text("N", "The step; by default the last.")] = None,
    file_format: Annotated[
        str, o.text("qpy|qasm3|txt", "QPY (the default), OpenQASM 3 or a drawing.", "--format")
    ] = "qpy",
    out: Annotated[str | None, o.text("DIR", "Where to write; by default circuits/ in the run's folder.")] = None,
    sequence: Annotated[bool, Option("--sequence", help="Write each lane's learned control sequence instead.")] = False,
    native: Annotated[
        bool, Option("--native", help="Write the learned sequence in the device's gates, on its qubits.")
    ] = False,
) -> None:
    """Write a run's circuits as QPY, OpenQASM 3 or a drawing.

    By default these are the circuits of one job, each with its state preparation, control sequence and measurement.
    With --sequence or --native, it is the control sequence that the run learned, without a measurement.
    """
    from qfd_qiskit.api.functions import load_result
    from qfd_qiskit.jobs.kinds import kind_in
    from qfd_qiskit.paths import folder_path
    from qfd_qiskit.runs.export import write_circuits

    if kind_in(folder_path(folder)) != "run":
        raise InputError(
            f"{folder} contains no run. A tuning's circuit is its tuned.qpy and tuned.qasm, which `qfd report` writes"
        )
    result = load_result(folder)
    sequence = sequence or native
    if sequence and step is not None:
        raise InputError("--sequence is the run's final sequence, so it takes no --step; sequences.csv has each step's")
    if sequence:
        circuits = [result.sequence(lane, native) for lane in range(result.experiment.loop.lanes)]
        stem = "sequence"
    else:
        step = result.summary["steps"] if step is None else step
        circuits = result.circuits(step)
        stem = f"step{step}"
    destination = folder_path(folder) / "circuits" if out is None else folder_path(out)
    print(*write_circuits(circuits, destination, stem, file_format.strip().lower()), sep="\n")

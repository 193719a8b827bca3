"""The commands for finding, starting and checking an experiment."""

import json
import os
import tomllib
from dataclasses import asdict
from typing import Annotated

from typer import Argument

from qfd_qiskit.cli import options as o
from qfd_qiskit.errors import InputError, format_names, format_value, suggest
from qfd_qiskit.examples import bundled, bundled_job_studies
from qfd_qiskit.report.layout import as_text


def check(experiment: o.Experiment = "qubit", assignments: o.Set = None, as_json: o.Json = False) -> None:
    """Check that an experiment is valid, and that its target can be reached and stabilised."""
    from qfd_qiskit.diagnosis.findings import check as findings_of
    from qfd_qiskit.experiment import load_experiment
    from qfd_qiskit.records.summary.build import cost_kind
    from qfd_qiskit.report.summary_text import MEANINGS_OF_V
    from qfd_qiskit.studies.grid import grid_of

    loaded = load_experiment(experiment, o.overrides(assignments))
    grid_of(loaded)
    findings = findings_of(loaded)
    if as_json:
        print(json.dumps({"findings": [asdict(finding) for finding in findings]}, indent=2))
        return
    lines = [("valid", f"{loaded.space}, with the controls {format_names(loaded.control_names)}")]
    lines.append(("cost V", MEANINGS_OF_V[cost_kind(loaded)]))
    print(as_text(lines + [("ok" if finding.ok else "warning", finding.text) for finding in findings], {}))


def init(
    example: Annotated[str, Argument(metavar="EXAMPLE", help="A name from `qfd examples`.")] = "qubit",
    out: Annotated[str | None, o.text("FILE", "The file to write; by default EXAMPLE.toml.")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Copy a bundled experiment file to edit as your own."""
    from qfd_qiskit.paths import folder_path
    from qfd_qiskit.records.files import write_atomically

    name = example.strip().lower().removesuffix(".toml")
    files = bundled() | bundled_job_studies()
    if name not in files:
        raise InputError(f"no bundled example is called {format_value(example)}; {suggest(name, files)}")
    path = folder_path(out or f"{name}.toml")
    if os.path.isdir(path):  # noqa: PTH112
        path /= f"{name}.toml"
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists already; choose another name with --out, or use --overwrite")
    write_atomically(path, files[name].read_bytes())
    print(f"Wrote {path}")


def examples() -> None:
    """List the bundled experiments and studies."""
    paths = bundled() | bundled_job_studies()
    files = {name: tomllib.loads(path.read_text(encoding="utf-8")) for name, path in paths.items()}
    for command, is_study in [("run", False), ("study", True)]:
        lines = [(f"  {name}", tables["title"]) for name, tables in files.items() if ("study" in tables) == is_study]
        print(f"qfd {command} NAME\n{as_text(lines, {})}")


def backends() -> None:
    """List the available backends."""
    from qfd_qiskit.loop.registry import available

    by_description: dict[str, list[str]] = {}
    for name, description in available().items():
        by_description.setdefault(description, []).append(name)
    for description, names in by_description.items():
        label, listing = (names[0], "") if len(names) == 1 else (f"{names[0].partition('_')[0]}_*", ", ".join(names))
        print(as_text([(label.ljust(12), f"{description} {listing}")], {}))

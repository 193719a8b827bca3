"""The commands for a user's own circuit."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from qfd_qiskit.cli import options as o

Circuits = Annotated[
    list[str],
    Argument(
        metavar="FILE...",
        help="An OpenQASM or QPY file, or the built-in cluster or ghz with --qubits. Several circuits are a batch.",
    ),
]
CircuitOrFolder = Annotated[
    str,
    Argument(metavar="FILE_OR_FOLDER", help="A Clifford circuit in any form that tune takes, or a tuning's folder."),
]
Device = Annotated[
    str | None, o.text("NAME", "sim_<device> (by default sim_boston), fake_<device>, ibm or ibm_<device>.")
]
Shots = Annotated[str | None, o.text("N", "Shots per circuit.")]
Layout = Annotated[str | None, o.text("Q,Q,...", "The physical qubit for each qubit of a circuit that has no layout.")]
Set = Annotated[list[str] | None, o.text("key=v", "Set a key of [device], such as chip.lattice. Repeatable.", "--set")]


def _carry_out(
    function: Any, source: str | list[str], folder: Path, yes: bool, as_json: bool, has_steps: bool, **options: Any
) -> None:
    from qfd_qiskit.cli.display import Display, show

    with Display("step", folder) as display:
        hooks = o.display_hooks(display, yes)
        if not has_steps:
            del hooks["callback"]
        result = function(source, out=folder, **options, **hooks)
    show(result, as_json)


def tune(
    circuits: Circuits,
    backend: Device = None,
    qubits: o.Qubits = None,
    steps: o.Steps = None,
    shots: Shots = None,
    seed: o.Seed = None,
    layout: Layout = None,
    assignments: Set = None,
    all_errors: o.AllErrors = False,
    out: o.Out = None,
    max_qpu_seconds: o.MaxQpuSeconds = None,
    max_resource_units: o.MaxResourceUnits = None,
    account: o.Account = None,
    instance: o.Instance = None,
    yes: o.Yes = False,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    as_json: o.Json = False,
    figures: o.Figures = None,
    dpi: o.Dpi = None,
) -> None:
    """Measure a circuit's coherent errors on a device, and cancel them with virtual Z rotations."""
    from qfd_qiskit.tuning import api

    caps = {"max_qpu_seconds": max_qpu_seconds, "max_resource_units": max_resource_units}
    keys = o.overrides(assignments, all_errors, **caps, account=account, instance=instance)
    options: dict[str, Any] = {"backend": backend, "qubits": qubits, "steps": steps, "shots": shots, "seed": seed}
    options |= {"layout": layout, "overrides": keys, "overwrite": overwrite} | o.report_options(no_report, figures, dpi)
    folder = o.output_folder(out, "tunings", circuits[0])
    _carry_out(api.tune, circuits, folder, yes, as_json, has_steps=True, **options)


def certify(
    circuit: CircuitOrFolder,
    backend: Device = None,
    qubits: o.Qubits = None,
    shots: Shots = None,
    seed: o.Seed = None,
    layout: Layout = None,
    assignments: Set = None,
    all_errors: o.AllErrors = False,
    out: o.Out = None,
    max_qpu_seconds: o.MaxQpuSeconds = None,
    max_resource_units: o.MaxResourceUnits = None,
    account: o.Account = None,
    instance: o.Instance = None,
    yes: o.Yes = False,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    as_json: o.Json = False,
    figures: o.Figures = None,
    dpi: o.Dpi = None,
) -> None:
    """Measure a stabilizer state's fidelity, and test whether all its qubits are entangled."""
    from qfd_qiskit.certification import api

    caps = {"max_qpu_seconds": max_qpu_seconds, "max_resource_units": max_resource_units}
    keys = o.overrides(assignments, all_errors, **caps, account=account, instance=instance)
    options: dict[str, Any] = {"backend": backend, "qubits": qubits, "shots": shots, "seed": seed, "layout": layout}
    options |= {"overrides": keys, "overwrite": overwrite} | o.report_options(no_report, figures, dpi)
    folder = o.output_folder(out, "certifications", circuit)
    _carry_out(api.certify, circuit, folder, yes, as_json, has_steps=False, **options)

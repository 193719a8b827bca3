"""The commands that run jobs, or say what they would cost."""

import json
from typing import Annotated, Any, cast

import typer

from qfd_qiskit.cli import options as o
from qfd_qiskit.cli import steering
from qfd_qiskit.cli.studies import show_study
from qfd_qiskit.errors import InputError

Layout = Annotated[
    str | None, o.text("Q,Q,...", "Continue a device run on these physical qubits, listed lane by lane.")
]


def run(
    experiment: o.Experiment = "qubit",
    backend: o.Backend = None,
    law: o.Law = None,
    steps: o.Steps = None,
    shots: o.Shots = None,
    seed: o.Seed = None,
    lanes: o.Lanes = None,
    assignments: o.Set = None,
    all_errors: o.AllErrors = False,
    tune: o.Tune = False,
    out: o.Out = None,
    max_shots: o.MaxShots = None,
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
    """Run the feedback loop, and write its trace and report."""
    from qfd_qiskit.experiment import load_experiment

    spending = {"max_shots": max_shots, "max_qpu_seconds": max_qpu_seconds, "max_resource_units": max_resource_units}
    spending |= {"account": account, "instance": instance}
    changes = o.overrides(
        assignments, all_errors, law=law, steps=steps, shots=shots, seed=seed, lanes=lanes, **spending
    )
    if tune:
        changes["device.tune"] = True
    loaded = load_experiment(experiment, changes)
    folder = o.output_folder(out, "runs", experiment)

    from qfd_qiskit.cli.display import Display, show
    from qfd_qiskit.runs import api

    with Display("step", folder) as display:
        hooks = o.display_hooks(display, yes, shows_v=not loaded.calibrates)
        result = api.run(
            loaded, backend, folder, overwrite=overwrite, **o.report_options(no_report, figures, dpi), **hooks
        )
    show(result, as_json)


def resume(
    folder: o.Folder,
    steps: o.Steps = None,
    max_shots: o.MaxShots = None,
    max_qpu_seconds: o.MaxQpuSeconds = None,
    max_resource_units: o.MaxResourceUnits = None,
    account: o.Account = None,
    instance: o.Instance = None,
    layout: Layout = None,
    yes: o.Yes = False,
    vary: o.Vary = None,
    repeats: o.Repeats = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    no_report: o.NoReport = False,
    as_json: o.Json = False,
    figures: o.Figures = None,
    dpi: o.Dpi = None,
) -> None:
    """Finish or extend a run, a steering, a tuning or a study, or finish a certification."""
    from qfd_qiskit.api import functions
    from qfd_qiskit.cli.display import Display, show
    from qfd_qiskit.paths import folder_path
    from qfd_qiskit.records.journal import Journal
    from qfd_qiskit.records.log import RunLog
    from qfd_qiskit.records.schema import RunHeader
    from qfd_qiskit.studies.api import resume_study

    path = folder_path(folder)
    header = Journal(path).header()
    kind = header["type"]
    run_options: dict[str, Any] = {"steps": steps, "max_shots": max_shots, "max_qpu_seconds": max_qpu_seconds}
    run_options |= {
        "max_resource_units": max_resource_units,
        "layout": layout,
        "account": account,
        "instance": instance,
    }
    study_options: dict[str, Any] = {
        "vary": o.grid(vary, of_runs=header.get("kind", "run") == "run") or None,
        "repeats": repeats,
        "workers": workers,
        "scheduler": scheduler,
    }
    for name, value in (run_options if kind == "study" else study_options).items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {path}, which contains a {kind}")
    if kind == "study":
        with Display("repeats", path) as display:
            finished = resume_study(
                path, progress=display.progress, **o.report_options(no_report, figures, dpi), **study_options
            )
        show_study(finished, as_json)
        return
    with Display("step", path) as display:
        calibrates = kind == "run" and RunLog(cast(RunHeader, header)).experiment.calibrates
        hooks = o.display_hooks(display, yes, shows_v=not calibrates)
        result = functions.resume(path, **o.report_options(no_report, figures, dpi), **run_options, **hooks)
    show(result, as_json)


def plan(
    experiment: Annotated[
        str,
        typer.Argument(metavar="EXPERIMENT", help="An experiment, a circuit, a code, or a tuning's folder to certify."),
    ] = "qubit",
    backend: o.Backend = None,
    qubits: o.Qubits = None,
    layout: Annotated[str | None, o.text("Q,Q,...", "The physical qubits.")] = None,
    certify: Annotated[bool, typer.Option("--certify", help="Plan only the certification of a circuit.")] = False,
    law: o.Law = None,
    steps: o.Steps = None,
    shots: o.Shots = None,
    seed: o.Seed = None,
    lanes: o.Lanes = None,
    assignments: o.Set = None,
    all_errors: o.AllErrors = False,
    tune: o.Tune = False,
    out: o.Out = None,
    max_shots: o.MaxShots = None,
    max_qpu_seconds: o.MaxQpuSeconds = None,
    max_resource_units: o.MaxResourceUnits = None,
    account: o.Account = None,
    instance: o.Instance = None,
    yes: o.Yes = False,
    as_json: o.Json = False,
    distance: steering.Distance = None,
    rounds: steering.Rounds = None,
    checks: steering.Checks = None,
    terms: steering.Terms = None,
    target: steering.Target = None,
    initial: steering.Initial = None,
    probe: steering.Probe = None,
    objective: steering.Objective = None,
    decouple: steering.Decouple = None,
    drift: steering.Drift = None,
    shots_per_job: steering.ShotsPerJob = None,
) -> None:
    """Estimate the jobs, shots and QPU time of a run, a steering, a tuning or a certification.

    Nothing is submitted or written. It accepts the options of run, steer and tune, and ignores --out and --yes. A
    circuit is planned as a steering if it is a code, or has an option that only steer takes.
    """
    from qfd_qiskit.api import functions
    from qfd_qiskit.api.planning import names_code
    from qfd_qiskit.cli.plan_text import plan_lines
    from qfd_qiskit.experiment.settings.values import flat_layout
    from qfd_qiskit.report.layout import as_text

    shared: dict[str, Any] = {"steps": steps, "seed": seed, "account": account, "instance": instance}
    shared |= {"max_qpu_seconds": max_qpu_seconds, "max_resource_units": max_resource_units}
    not_for_steering = {"shots": shots, "lanes": lanes, "max_shots": max_shots}
    for_steering: dict[str, Any] = {"distance": distance, "rounds": rounds, "checks": checks, "terms": terms}
    for_steering |= {"target": target, "initial": initial, "probe": probe, "objective": objective}
    for_steering |= {"decouple": decouple, "drift": drift, "shots_per_job": shots_per_job}
    if names_code(experiment) or any(value is not None for value in for_steering.values()):
        steering.refuse_options(**not_for_steering, qubits=qubits, certify=certify, tune=tune)
        for_steering |= {"layout": layout, "assignments": assignments, "all_errors": all_errors}
        steering.steer(experiment, backend, law=law, plan=True, as_json=as_json, **shared, **for_steering)
        return
    changes = o.overrides(assignments, all_errors, law=law, **shared, **not_for_steering)
    if tune:
        changes["device.tune"] = True
    if layout:
        changes["device.layout"] = flat_layout(layout)
    size: Any = qubits  # text, which is validated with the circuit
    estimate = functions.plan(experiment, backend, overrides=changes, qubits=size, certify=certify)
    parts = [as_text(plan_lines(part), {}) for part in (estimate, estimate.get("certification")) if part]
    print(json.dumps(estimate, indent=2) if as_json else "\n\n".join(parts))

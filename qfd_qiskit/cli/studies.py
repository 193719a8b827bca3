"""The command that runs a study."""

from typing import Annotated, Any

import typer

from qfd_qiskit.cli import options as o

Study = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="An experiment file, one with a [steering] or [tuning] table, or a name from `qfd examples`.",
    ),
]


def show_study(result: Any, as_json: bool) -> None:
    from qfd_qiskit.cli.display import show

    show(result, as_json)
    if len(result.failures):
        raise typer.Exit(1)


def study(
    experiment: Study = "qubit",
    vary: o.Vary = None,
    repeats: o.Repeats = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    reach: o.Reach = None,
    probability: o.Probability = None,
    backend: o.Backend = None,
    law: o.Law = None,
    steps: o.Steps = None,
    shots: o.Shots = None,
    max_shots: o.MaxShots = None,
    seed: o.Seed = None,
    assignments: o.Set = None,
    all_errors: o.AllErrors = False,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    as_json: o.Json = False,
    figures: o.Figures = None,
    dpi: o.Dpi = None,
) -> None:
    """Sweep the parameters of a run, a steering or a tuning, with repeats at each point.

    If --out already contains this study, only the missing repeats are added.
    """
    from qfd_qiskit.cli.display import Display
    from qfd_qiskit.studies import api
    from qfd_qiskit.studies.job_files import read_job_file

    of_runs = read_job_file(experiment) is None
    shortcuts = {"law": law, "steps": steps, "shots": shots, "max_shots": max_shots, "seed": seed}
    shortcuts |= {"repeats": repeats, "reach": reach, "probability": probability}
    changes = o.assigned(assignments, of_runs) | o.overrides(None, all_errors, **shortcuts)
    folder = o.output_folder(out, "studies", experiment)
    execution: dict[str, Any] = {"backend": backend, "out": folder, "workers": workers, "scheduler": scheduler}
    with Display("repeats", folder) as display:
        output = {"progress": display.progress, "overwrite": overwrite} | o.report_options(no_report, figures, dpi)
        result = api.study(experiment, o.grid(vary, of_runs), overrides=changes, **(execution | output))
    show_study(result, as_json)

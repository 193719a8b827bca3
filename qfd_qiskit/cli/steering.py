"""The command that steers a circuit."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from qfd_qiskit.cli import options as o
from qfd_qiskit.cli.circuits import Layout, Set
from qfd_qiskit.errors import InputError, format_value

Circuit = Annotated[
    str, Argument(metavar="FILE", help="A Stim, OpenQASM or QPY file, or the built-in repetition or surface.")
]
Device = Annotated[
    str | None,
    o.text("NAME", "aer, sim_<device> (by default sim_boston or sim_square), fake_<device>, ibm or ibm_<device>."),
]
Distance = Annotated[str | None, o.text("D", "The distance of a built-in code; by default 3.")]
Rounds = Annotated[str | None, o.text("N", "A built-in code's rounds of syndrome measurement; by default D.")]
Checks = Annotated[str | None, o.text("[B,B],[B],...", "V from parities of these classical bits.")]
Terms = Annotated[
    list[str] | None, o.text("PAULI=C", "V from an energy with this term, qubit 0 last. Repeatable.", "--term")
]
Target = Annotated[str | None, o.text("LABEL", "V from a product state such as 0+1, qubit 0 last.")]
Initial = Annotated[str | None, o.text("X,X,...", "The starting values: one, or one for each parameter.")]
Probe = Annotated[str | None, o.text("X,X,...", "A first guess of a useful step; by default 0.2.")]
Objective = Annotated[
    str | None, o.text("final|running", "The best values at the end (the default), or the lowest V over all shots.")
]
Law = Annotated[
    str | None, o.text("NAME", "local (the default), or a baseline: spsa or policy-gradient, as in spsa(rate=0.4).")
]
Decouple = Annotated[
    bool | None, Option("--decouple/--no-decouple", help="Echo long idle times; by default in the built-in codes.")
]
Drift = Annotated[str | None, o.text("EXPR", "Add this offset to every input, as in 0.01*walk(job).")]
ShotsPerJob = Annotated[str | None, o.text("N", "The shots of a steering's whole job; by default 8192.")]


def _list_of(option: str, text: str | None, example: str) -> Any:
    """A list as in JSON, of which the outer brackets may be left out."""
    if text is None:
        return None
    try:
        parsed = json.loads(f"[{text}]")
    except (ValueError, RecursionError):
        raise InputError(f"{option} needs the form {example}, got {format_value(text)}") from None
    return parsed


def _checks(text: str | None) -> Any:
    parsed = _list_of("--checks", text, "[0],[0,8]")
    has_outer_brackets = parsed and len(parsed) == 1 and isinstance(parsed[0], list) and parsed[0]
    return parsed[0] if has_outer_brackets and isinstance(parsed[0][0], list) else parsed


def _numbers(option: str, text: str | None) -> Any:
    """One number, or a list of them."""
    parsed = _list_of(option, text, "0.1,0.2")
    return parsed[0] if parsed and len(parsed) == 1 else parsed


def _terms(assignments: list[str] | None) -> dict[str, float] | None:
    terms: dict[str, float] = {}
    for given in assignments or []:
        label, _, coefficient = given.partition("=")
        try:
            terms[label.strip().upper()] = terms.get(label.strip().upper(), 0.0) + float(coefficient or 1)
        except ValueError:
            raise InputError(f"--term needs the form IZZ=-0.5, got {format_value(given)}") from None
    return terms or None


def refuse_options(**options: object) -> None:
    """Refuse those of another command's options that were given."""
    for name, value in options.items():
        if value:
            advice = "; give --shots-per-job" if name == "shots" else ""
            raise InputError(f"--{name.replace('_', '-')} does not apply to a steering{advice}")


def steer(
    circuit: Circuit,
    backend: Device = None,
    distance: Distance = None,
    rounds: Rounds = None,
    checks: Checks = None,
    terms: Terms = None,
    target: Target = None,
    initial: Initial = None,
    probe: Probe = None,
    objective: Objective = None,
    law: Law = None,
    decouple: Decouple = None,
    drift: Drift = None,
    steps: o.Steps = None,
    shots_per_job: ShotsPerJob = None,
    seed: o.Seed = None,
    layout: Layout = None,
    assignments: Set = None,
    out: o.Out = None,
    max_qpu_seconds: o.MaxQpuSeconds = None,
    max_resource_units: o.MaxResourceUnits = None,
    account: o.Account = None,
    instance: o.Instance = None,
    all_errors: o.AllErrors = False,
    plan: Annotated[bool, Option("--plan", help="Only estimate the cost, as `qfd plan` does.")] = False,
    yes: o.Yes = False,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    as_json: o.Json = False,
    figures: o.Figures = None,
    dpi: o.Dpi = None,
) -> None:
    """Lower a circuit's detection rate, energy or infidelity by feedback on its parameters."""
    from qfd_qiskit.cli.display import Display, show
    from qfd_qiskit.cli.plan_text import plan_lines
    from qfd_qiskit.jobs.options import Options
    from qfd_qiskit.report.layout import as_text
    from qfd_qiskit.steering.description import Steering

    caps = {"max_qpu_seconds": max_qpu_seconds, "max_resource_units": max_resource_units}
    steering = Steering(
        circuit,
        backend,
        checks=_checks(checks),
        observable=_terms(terms),
        target=target,
        initial=_numbers("--initial", initial),
        probe=_numbers("--probe", probe),
        objective="final" if objective is None else objective.strip().lower(),
        law=law,
        distance=distance,
        rounds=rounds,
        decouple=decouple,
        drift=drift,
        steps=steps,
        shots_per_job=shots_per_job,
        seed=seed,
        layout=layout,
        overrides=o.overrides(assignments, all_errors, **caps, account=account, instance=instance),
    )
    if plan:
        estimate = steering.plan()
        print(json.dumps(estimate, indent=2) if as_json else as_text(plan_lines(estimate), {}))
        return
    folder = o.output_folder(out, "steerings", circuit)
    with Display("step", folder) as display:
        output = o.display_hooks(display, yes) | o.report_options(no_report, figures, dpi)
        result = steering.run(Options(folder, overwrite=overwrite, **output))
    show(result, as_json)

"""The functions that start and plan a run."""

from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Source, load_experiment, overrides_from
from qfd_qiskit.jobs.folders import refuse_overwrite
from qfd_qiskit.jobs.options import Confirm, Folder, Options, cap_changes
from qfd_qiskit.jobs.session import run_steps
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.controller_factory import make_loop
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.paths import folder_path
from qfd_qiskit.plans import Plan
from qfd_qiskit.runs.driver import LoopDriver
from qfd_qiskit.runs.planning import plan_remaining, replay_seconds
from qfd_qiskit.runs.result import Result
from qfd_qiskit.runs.run import Run
from qfd_qiskit.runs.step import Step

Callback = Callable[[Step], object]


def iterate(
    experiment: Source = "qubit",
    backend: Any = None,
    out: Folder | None = None,
    *,
    law: str | None = None,
    steps: int | None = None,
    shots: int | str | None = None,
    seed: int | None = None,
    lanes: int | str | None = None,
    max_shots: int | None = None,
    max_qpu_seconds: float | None = None,
    max_resource_units: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    controller: Any = None,
    noise_model: Any = None,
    confirm: Confirm = False,
    status: Callable[[str], None] | None = None,
    overwrite: bool = False,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> Run:
    """Set up a run to step through with a ``for`` loop.

    The input is validated at once, but nothing is run or written until the iteration starts. Leaving the loop early
    stops the run, which ``resume`` can continue if ``out`` was given.

    Args:
        experiment: An ``Experiment``, the path of an experiment file, the name of a bundled example, or a dict of
            tables.
        backend: A backend name, a Qiskit ``BackendV2``, or an IBM ``Session`` or ``Batch``, which is left open. The
            default is ``loop.backend``, or else "aer".
        out: The folder for the journal and the results. Without it, nothing is written.
        law: The control law, in place of ``controller.law``.
        steps: The number of steps, in place of ``loop.steps``. N steps take N + 1 jobs.
        shots: The shots per circuit, or "exact" for exact probabilities, in place of ``loop.shots``.
        seed: The master seed, in place of ``loop.seed``.
        lanes: The number of independent loops in each job, or "all" for a whole device, in place of ``loop.lanes``.
        max_shots: A limit on the total shots, in place of ``loop.max_shots``.
        max_qpu_seconds: A cap on the total QPU seconds, across resumes.
        max_resource_units: A cap on the total resource units that IBM bills. It covers the first job too if the IBM
            plan offers dry runs.
        overrides: Values for any other keys, as in ``{"disturbance.t1": 100}``. None removes a key.
        controller: Your own law: a ``Controller`` subclass, or an object with ``ask`` and ``tell``.
        noise_model: An Aer ``NoiseModel``, for the "aer" backend.
        confirm: True allows paid jobs. A function is called with the plan, and returns whether to send them.
        status: A function that is called with status messages, such as a job's place in a queue.
        overwrite: Whether to replace results that are already in ``out``.
        report: Whether to write the figures and report.html to ``out``.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.

    Returns:
        An object that can be iterated once, and yields a ``Step`` after each job. Its ``result()`` method returns the
            ``Result`` so far. Iterating can raise the same errors as ``run``.

    Raises:
        InputError: If the experiment or an option is invalid, the backend cannot run the experiment, or ``out``
            contains results and ``overwrite`` is false.
        BackendError: If ``lanes`` is "all" and the device cannot be reached.
        StorageError: If ``out`` cannot be accessed.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> loop = qfd.iterate("qubit", "numpy", steps=10)
        >>> for step in loop:
        ...     if step.step == 2:
        ...         break
        >>> loop.result().summary["jobs"]
        3
    """
    if callable(law):
        raise InputError("law is the name of a built-in law; give your own as controller=")
    folder = None if out is None else folder_path(out)
    options = Options(folder, confirm, status=status, overwrite=overwrite, report=report, figures=figures, dpi=dpi)
    changes = overrides_from(overrides, law=law, steps=steps, shots=shots, seed=seed, lanes=lanes, max_shots=max_shots)
    changes |= cap_changes(max_qpu_seconds, max_resource_units)
    loaded = load_experiment(experiment, changes).seeded()
    connection = Connection.of(backend, loaded.loop.backend or "aer", noise_model)
    warn_of_unused_options(loaded, connection.name, own_law=controller is not None)
    driver = LoopDriver(loaded, connection, controller, options)
    if folder and not overwrite:
        refuse_overwrite(folder)
    return Run(driver, options)


def run(
    experiment: Source = "qubit",
    backend: Any = None,
    out: Folder | None = None,
    *,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Run an experiment to its end.

    Args:
        experiment: An ``Experiment``, the path of an experiment file, the name of a bundled example, or a dict of
            tables.
        backend: A backend name, a Qiskit ``BackendV2``, or an IBM ``Session`` or ``Batch``, which is left open. The
            default is ``loop.backend``, or else "aer".
        out: The folder for the journal and the results. Without it, nothing is written.
        callback: A function that is called with each ``Step``. It stops the run by returning True.
        **options: The keyword arguments of ``iterate``, which are listed below.

    Keyword Args:
        law (str): The control law, in place of ``controller.law``.
        steps (int): The number of steps, in place of ``loop.steps``. N steps take N + 1 jobs.
        shots (int | str): The shots per circuit, or "exact" for exact probabilities, in place of ``loop.shots``.
        seed (int): The master seed, in place of ``loop.seed``.
        lanes (int | str): The number of independent loops in each job, or "all" for a whole device, in place of
            ``loop.lanes``.
        max_shots (int): A limit on the total shots, in place of ``loop.max_shots``.
        max_qpu_seconds (float): A cap on the total QPU seconds, across resumes.
        max_resource_units (float): A cap on the total resource units that IBM bills. It covers the first job too if
            the IBM plan offers dry runs.
        overrides (Mapping): Values for any other keys, as in ``{"disturbance.t1": 100}``. None removes a key.
        controller (Any): Your own law: a ``Controller`` subclass, or an object with ``ask`` and ``tell``.
        noise_model (NoiseModel): An Aer noise model, for the "aer" backend.
        confirm (bool | Callable): True allows paid jobs. A function is called with the plan, and returns whether to
            send them.
        status (Callable): A function that is called with status messages, such as a job's place in a queue.
        overwrite (bool): Whether to replace results that are already in ``out``. The default is False.
        report (bool): Whether to write the figures and report.html to ``out``. The default is True.
        figures (str): The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi (int): The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.

    Returns:
        The run's trace, summary, figures and circuits.

    Raises:
        InputError: If the experiment or an option is invalid, the backend cannot run the experiment, paid jobs are not
            confirmed, or ``out`` contains results and ``overwrite`` is false.
        BackendError: If a job cannot be run or read. The finished steps stay in the journal.
        StorageError: If ``out`` is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "numpy", steps=20, shots="exact")
        >>> result.summary["verdict"], len(result.trace)
        ('converged', 21)
    """
    started = iterate(experiment, backend, out, **options)
    run_steps(iter(started), callback)
    return started.result()


def plan_run(experiment: Source, backend: Any, overrides: Mapping[str, Any]) -> Plan:
    """What a run would cost."""
    loaded = load_experiment(experiment, overrides).seeded()
    connection, loaded = Connection.of(backend, loaded.loop.backend or "aer").resolve(loaded)
    warn_of_unused_options(loaded, connection.name)
    seeds = lane_seeds(loaded)
    with closing(connection.backend(loaded, seeds)) as open_backend:
        open_backend.open()
        loop = make_loop(loaded, open_backend, seeds, lanes=True)
        plan = plan_remaining(loop)
        if open_backend.replays and plan["jobs"] > 0:
            plan["wall_seconds"] = replay_seconds(loop, plan["jobs"])
        return plan

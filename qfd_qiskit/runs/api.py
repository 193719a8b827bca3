"""The functions that start, resume, plan and open runs."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import Source, load_experiment, overrides_from
from qfd_qiskit.experiment.settings.tables import typed_value
from qfd_qiskit.experiment.settings.values import flat_layout, plain_value
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.controller_factory import make_loop
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.paths import folder_path
from qfd_qiskit.records.files import clear_derived, stored_summary
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.runs import circuit_jobs
from qfd_qiskit.runs.planning import plan_remaining, replay_seconds
from qfd_qiskit.runs.result import Result
from qfd_qiskit.runs.run import Confirm, Options, Run, Step
from qfd_qiskit.runs.user_objects import refuse_other_objects

Folder = str | os.PathLike[str]
Callback = Callable[[Step], object]


def _caps(seconds: object, units: object) -> dict[str, Any]:
    """The caps that were given, as changes of ``[device]``. The word "none" removes one."""
    given = overrides_from(None, max_qpu_seconds=seconds, max_resource_units=units)
    return {key: None if isinstance(cap, str) and typed_value(cap) is None else cap for key, cap in given.items()}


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
        backend: A backend name or a Qiskit ``BackendV2``. The default is ``loop.backend``, or else "aer".
        out: The folder for the journal and the results. Without it, nothing is written.
        law: The control law, in place of ``controller.law``.
        steps: The number of steps, in place of ``loop.steps``. N steps take N + 1 jobs.
        shots: The shots per circuit, or "exact" for exact probabilities, in place of ``loop.shots``.
        seed: The master seed, in place of ``loop.seed``.
        lanes: The number of independent loops in each job, or "all" for a whole device, in place of ``loop.lanes``.
        max_qpu_seconds: A cap on the total QPU seconds, across resumes.
        max_resource_units: A cap on the total resource units that IBM bills. It applies from the first bill on.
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
    figure_style(figures, dpi, report)
    changes = overrides_from(overrides, law=law, steps=steps, shots=shots, seed=seed, lanes=lanes)
    changes |= _caps(max_qpu_seconds, max_resource_units)
    loaded = load_experiment(experiment, changes).seeded()
    connection = Connection.of(backend, loaded.loop.backend or "aer", noise_model)
    warn_of_unused_options(loaded, connection.name, own_law=controller is not None)
    folder = None if out is None else folder_path(out)
    options = Options(folder, controller, confirm, status, overwrite, report, figures, dpi)
    return Run(loaded, connection, options)


def _requests_stop(returned: object) -> bool:
    """Only a Boolean True stops a run, since a callback may return another value incidentally."""
    if not isinstance(returned, np.ndarray | np.bool_) or returned.dtype != bool:
        return returned is True
    if returned.size != 1:
        raise InputError(f"callback must return one truth value, as from any() or all(), got {format_value(returned)}")
    return bool(returned.item())


def _refuse_moving_a_horizon(log: RunLog, layout: list[int] | None) -> None:
    qubits = [qubit for lane in log.layout or [] for qubit in lane]
    if log.experiment.horizon and layout != qubits and (log.jobs or any("sent" in note for note in log.notes)):
        raise InputError(
            f"a run with a horizon cannot move: what it has learned belongs to qubits {format_value(qubits)}, "
            "and would be "
            "reported for the new ones; start a new run with device.layout"
        )


def _run_to_end(started: Run, callback: Callback | None) -> Result:
    """Run to the end. A resumed run's tables and report are removed at its first new step, as they are stale."""
    old_summary = stored_summary(started.folder) if started.folder else None
    with closing(iter(started)) as steps:
        for step in steps:
            if started.folder and old_summary and stored_summary(started.folder) == old_summary:
                clear_derived(started.folder)
            old_summary = None
            if callback and _requests_stop(callback(step)):
                break
    return started.result()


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
        backend: A backend name or a Qiskit ``BackendV2``. The default is ``loop.backend``, or else "aer".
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
        max_qpu_seconds (float): A cap on the total QPU seconds, across resumes.
        max_resource_units (float): A cap on the total resource units that IBM bills. It applies from the first bill on.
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
    return _run_to_end(iterate(experiment, backend, out, **options), callback)


def resume(
    folder: Folder,
    *,
    steps: int | None = None,
    max_shots: int | None = None,
    max_qpu_seconds: float | str | None = None,
    max_resource_units: float | str | None = None,
    layout: int | str | Sequence[Any] | np.ndarray | None = None,
    account: str | None = None,
    instance: str | None = None,
    callback: Callback | None = None,
    backend: Any = None,
    controller: Any = None,
    noise_model: Any = None,
    confirm: Confirm = False,
    status: Callable[[str], None] | None = None,
    report: bool = True,
    figures: str | None = None,
    dpi: int | None = None,
) -> Any:
    """Finish or extend a stored run or tuning, or finish a certification.

    A backend object, controller or noise model that the run was started with must be passed again, because the journal
    cannot store it.

    Args:
        folder: The run's folder.
        steps: The new total number of steps. If the run had stopped at ``loop.stop_below``, this removes that rule.
        max_shots: The new limit on the total number of shots.
        max_qpu_seconds: The new cap on the total QPU seconds, or "none" to remove it.
        max_resource_units: The new cap on the total resource units that IBM bills, or "none" to remove it.
        layout: Other physical qubits for a run on a device: a flat list, a list for each lane, or text such as "3,4". A
            run with a horizon cannot move once it has sent a job.
        account: The name of another saved IBM account.
        instance: The IBM instance. It can differ from the run's only while no job has been sent.
        callback: A function that is called with each new ``Step``. It stops the run by returning True.
        backend: The run's ``BackendV2`` object, if it had one.
        controller: The run's own controller, if it had one, in its state before the first step.
        noise_model: The run's Aer ``NoiseModel``, if it had one. A model with different noise is refused.
        confirm: True allows paid jobs. A function is called with the plan, and returns whether to send them.
        status: A function that is called with status messages, such as a job's place in a queue.
        report: Whether to write the figures and report.html.
        figures: The file format of the figures: "png" (the default), "pdf" or "svg".
        dpi: The resolution of the figures, from 50 to 1200. The default is 120, or 300 if ``figures`` is given.

    Returns:
        A ``Result``, ``TuningResult`` or ``CertificationResult`` of all the steps, including the earlier ones.

    Raises:
        InputError: If the folder has no valid journal of a run, an option is invalid, ``steps`` is less than the steps
            already done, an object is missing or different, or paid jobs are not confirmed.
        BackendError: If a job cannot be run or read. The finished steps stay in the journal.
        StorageError: If the folder is in use by another process, or cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> first = qfd.run("qubit", "numpy", out="resumed", steps=3, report=False)
        >>> qfd.resume("resumed", steps=6, report=False).summary["steps"]
        6
    """
    figure_style(figures, dpi, report)
    path = folder_path(folder)
    caps = _caps(max_qpu_seconds, max_resource_units)
    if circuit_jobs.holds_circuit_jobs(path):
        device = overrides_from(caps, account=account, instance=instance)
        refused = {"max_shots": max_shots, "layout": layout, "controller": controller, "noise_model": noise_model}
        output = {"callback": callback, "confirm": confirm, "report": report, "figures": figures, "dpi": dpi}
        return circuit_jobs.resume(path, backend, steps, device, refused, status, **output)
    log = RunLog.read(path)
    connection = Connection.of(backend, log.header["backend"], noise_model)
    refuse_other_objects(log.header, connection, controller, path)
    device_changes = overrides_from(
        None, layout=None if layout is None else flat_layout(layout), account=account, instance=instance
    )
    if device_changes and connection.name in ("aer", "numpy"):
        raise InputError(
            f"{next(iter(device_changes))} is for a run on a device, and {path} was run on {connection.name}"
        )
    changes = overrides_from(device_changes | caps, steps=steps, max_shots=max_shots)
    if steps is not None and log.stopped == "threshold":
        changes["stop_below"] = None
    experiment = log.experiment.replace(changes)
    if layout is not None:
        _refuse_moving_a_horizon(log, experiment.settings.device.layout)
    if experiment.loop.steps < log.jobs - 1:
        raise InputError(f"steps is the new total, and {log.jobs - 1} are done already, got {steps}")
    if max_shots is not None:  # the only option of a resume that can be unused
        warn_of_unused_options(experiment, connection.name, own_law=controller is not None)
    options = Options(path, controller, confirm, status, report=report, figures=figures, dpi=dpi)
    return _run_to_end(Run(experiment, connection, options, log, plain_value(changes)), callback)


def load_result(folder: Folder, backend: Any = None) -> Any:
    """Load a stored run, tuning or certification from its journal, without running or writing anything.

    Args:
        folder: The run's folder. The run may be unfinished, or still in progress.
        backend: The run's ``BackendV2`` object, if it had one other than IBM's. Only ``Result.circuits`` needs it.

    Returns:
        A ``Result``, ``TuningResult`` or ``CertificationResult`` of the steps in the journal.

    Raises:
        InputError: If the folder has no journal, or the journal is damaged, of a study, or of a newer format.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "numpy", out="stored", steps=3, report=False)
        >>> qfd.load_result("stored").trace.equals(result.trace)
        True
    """
    path = folder_path(folder)
    if circuit_jobs.holds_circuit_jobs(path):
        return circuit_jobs.load(path, backend)
    position = Journal(path).position()  # first, as another process may be adding steps
    return Result(RunLog.read(path), path, None if backend is None else Connection.of(backend, ""), position)


def plan(
    experiment: Any = "qubit",
    backend: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    qubits: int | None = None,
    certify: bool = False,
    max_qpu_seconds: float | None = None,
    max_resource_units: float | None = None,
) -> dict[str, Any]:
    """Estimate what a run, a tuning or a certification would cost, without submitting or writing anything.

    Args:
        experiment: An ``Experiment``, the path of an experiment file, the name of a bundled example, or a dict of
            tables. Or a circuit as ``tune`` takes it, or the result or the folder of a tuning to certify.
        backend: A backend name or a Qiskit ``BackendV2``. The default is ``loop.backend``, or else "aer".
        overrides: Values for any keys, as in ``{"loop.steps": 50}``. None removes a key. A circuit takes "steps",
            "shots", "seed", "layout" and the keys of ``[device]``.
        qubits: The number of qubits of the circuit "cluster" or "ghz".
        certify: Whether to plan only the certification of a circuit.
        max_qpu_seconds: A cap on the total QPU seconds. The plan says if it would stop the jobs early.
        max_resource_units: A cap on the total resource units that IBM bills.

    Returns:
        A dict with "backend", "lanes", "jobs", "circuits_per_job", "shots_per_circuit" and "shots_total". The counts
            are upper limits, since a stop rule may end the run sooner. Where they apply, it also has "horizon",
            "correction" and "rounds"; a device's "layout", "depth" and "qpu_seconds", among others; and "wall_seconds"
            for a simulator that replays the history in every job. The plan of a certification has
            "expected_fidelity" and "fidelity_sigma", and a Clifford circuit's plan has it under "certification".

    Raises:
        InputError: If the experiment is invalid, or the backend cannot run it.
        BackendError: If the device cannot be reached or used.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> cost = qfd.plan("qubit", "numpy", overrides={"steps": 9, "shots": 100})
        >>> cost["jobs"], cost["circuits_per_job"], cost["shots_total"]
        (10, 5, 5000)
    """
    overrides = {**(overrides or {}), **_caps(max_qpu_seconds, max_resource_units)}
    if certify or circuit_jobs.is_circuit(experiment, qubits):
        return circuit_jobs.plan(experiment, backend, overrides, qubits, certify)
    loaded = load_experiment(experiment, overrides).seeded()
    connection, loaded = Connection.of(backend, loaded.loop.backend or "aer").resolve(loaded)
    warn_of_unused_options(loaded, connection.name)
    seeds = lane_seeds(loaded)
    with closing(connection.backend(loaded, seeds)) as open_backend:
        open_backend.open()
        estimate = plan_remaining(loop := make_loop(loaded, open_backend, seeds, lanes=True))
        if open_backend.replays and estimate["jobs"] > 0:
            estimate["wall_seconds"] = replay_seconds(loop, estimate["jobs"])
        return estimate

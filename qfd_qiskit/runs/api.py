"""The functions that start, resume, plan and open runs."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import Source, load_experiment, overrides_from
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.controller_factory import controller_for
from qfd_qiskit.loop.engine import Loop
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.records.files import clear_derived, folder_path, stored_summary
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.report.figures.style import figure_style
from qfd_qiskit.runs.objects import refuse_other_objects
from qfd_qiskit.runs.planning import plan_of, replay_seconds
from qfd_qiskit.runs.result import Result
from qfd_qiskit.runs.run import Confirm, Options, Run, Step

Folder = str | os.PathLike[str]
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
    """A run to step through with ``for``; its ``result()`` gives what has been done.

    Args:
        experiment: an ``Experiment``, a path, a bundled name, or a dict of tables.
        backend: a name or a Qiskit ``BackendV2``. The default is the experiment's, or else ``aer``.
        out: the folder to write. Without it, nothing is written.
        law, steps, shots, seed, lanes: shortcuts for those keys of the experiment.
        overrides: any other keys, as in ``{"disturbance.t1": 100}``.
        controller: your own law: a ``Controller`` subclass, or an object with ``ask`` and ``tell``.
        noise_model: an Aer ``NoiseModel``, for the ``aer`` backend.
        confirm: allows paid jobs. A function is given the plan and returns whether to go on.
        status: is told of passing states, such as a job waiting in a queue.
        overwrite: replace the results in ``out``.
        report: also write the figures and report.html.
        figures: the format of the figures' files: png, pdf or svg.
        dpi: their resolution. It is 300 if ``figures`` is given.
    """
    figure_style(figures, dpi, report)
    changes = overrides_from(overrides, law=law, steps=steps, shots=shots, seed=seed, lanes=lanes)
    loaded = load_experiment(experiment, changes).seeded()
    connection = Connection.of(backend, loaded.loop.backend or "aer", noise_model)
    warn_of_unused_options(loaded, connection.name, own_law=controller is not None)
    folder = None if out is None else folder_path(out)
    options = Options(folder, controller, confirm, status, overwrite, report, figures, dpi)
    return Run(loaded, connection, options)


def _says_stop(answer: object) -> bool:
    """Only a true Boolean stops a run, since a callback may return anything by the way."""
    if not isinstance(answer, np.ndarray | np.bool_) or answer.dtype != bool:
        return answer is True
    if answer.size != 1:
        raise InputError(f"callback must return one truth value, as from any() or all(), got {shown(answer)}")
    return bool(answer.item())


def _refuse_moving_a_horizon(log: RunLog, layout: list[int] | None) -> None:
    qubits = [qubit for lane in log.layout or [] for qubit in lane]
    if log.experiment.horizon and layout != qubits and (log.jobs or any("sent" in note for note in log.notes)):
        raise InputError(
            f"a run with a horizon cannot move: what it has learned belongs to qubits {shown(qubits)}, and would be "
            "given out for the new ones; start a new run with device.layout"
        )


def _qubits(layout: object) -> list[Any]:
    """A layout as one list, from a list, from a summary's list for each lane, or as typed."""
    if isinstance(layout, str):
        return re.findall(r"[^\s,;()\[\]]+", layout)
    listed = plain_value(layout)
    return [qubit for each in listed for qubit in _qubits(each)] if isinstance(listed, list) else [listed]


def _complete(started: Run, callback: Callback | None) -> Result:
    """The tables and the report of a resumed run go at its first new step, so that a kill leaves none out of date."""
    earlier = stored_summary(started.folder) if started.folder else None
    with closing(iter(started)) as steps:
        for step in steps:
            if started.folder and earlier and stored_summary(started.folder) == earlier:
                clear_derived(started.folder)
            earlier = None
            if callback and _says_stop(callback(step)):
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
    """Run an experiment to its end. ``options`` are those of ``iterate``.

    ``callback`` is given each ``Step``, and stops the run by returning True.
    """
    return _complete(iterate(experiment, backend, out, **options), callback)


def resume(
    folder: Folder,
    *,
    steps: int | None = None,
    max_shots: int | None = None,
    max_qpu_seconds: float | None = None,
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
) -> Result:
    """Go on with a stored run. ``steps`` and the two budgets are new totals.

    On a device, ``layout`` moves the lanes to other physical qubits, and ``account`` names another saved IBM
    account. ``instance`` can differ from the run's only while no job has been sent.

    A backend object, a controller or a noise model that the run was given must be given again, the controller
    as it was before its first step. Another noise model is refused.
    """
    figure_style(figures, dpi, report)
    path = folder_path(folder)
    log = RunLog.read(path)
    connection = Connection.of(backend, log.header["backend"], noise_model)
    refuse_other_objects(log.header, connection, controller, path)
    where = overrides_from(None, layout=None if layout is None else _qubits(layout), account=account, instance=instance)
    if where and connection.name in ("aer", "numpy"):
        raise InputError(f"{next(iter(where))} is for a run on a device, and {path} was run on {connection.name}")
    changes = overrides_from(where, steps=steps, max_shots=max_shots, max_qpu_seconds=max_qpu_seconds)
    if steps is not None and log.stopped == "threshold":
        changes["stop_below"] = None
    experiment = log.experiment.replace(changes)
    if layout is not None:
        _refuse_moving_a_horizon(log, experiment.settings.device.layout)
    if experiment.loop.steps < log.jobs - 1:
        raise InputError(f"steps is the new total, and {log.jobs - 1} are done already, got {steps}")
    if max_shots is not None:  # the one key that a resume can set in vain
        warn_of_unused_options(experiment, connection.name, own_law=controller is not None)
    options = Options(path, controller, confirm, status, report=report, figures=figures, dpi=dpi)
    return _complete(Run(experiment, connection, options, log, plain_value(changes)), callback)


def load_result(folder: Folder, backend: Any = None) -> Result:
    """A stored run, rebuilt from its journal alone. ``backend`` is needed only to export from a backend object."""
    path = folder_path(folder)
    position = Journal(path).position()  # first, as another process may be adding steps
    return Result(RunLog.read(path), path, None if backend is None else Connection.of(backend, ""), position)


def plan(
    experiment: Source = "qubit", backend: Any = None, *, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The jobs, shots, depth and QPU seconds of a run. Nothing is submitted."""
    loaded = load_experiment(experiment, overrides).seeded()
    connection, loaded = Connection.of(backend, loaded.loop.backend or "aer").settled(loaded)
    warn_of_unused_options(loaded, connection.name)
    seeds = lane_seeds(loaded)
    with closing(connection.backend(loaded, seeds)) as opened:
        opened.open()
        figures = plan_of(loop := Loop(loaded, opened, controller_for(loaded, seeds, waits=opened.waits), seeds, True))
        if opened.replays and figures["jobs"] > 0:
            figures["wall_seconds"] = replay_seconds(loop, figures["jobs"])
        return figures

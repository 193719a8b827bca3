"""Opening and resuming a run's folder."""

from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import overrides_from
from qfd_qiskit.experiment.settings.values import flat_layout, plain_value
from qfd_qiskit.jobs.options import Continuation, Options
from qfd_qiskit.jobs.session import Session
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.runs.driver import LoopDriver
from qfd_qiskit.runs.result import Result
from qfd_qiskit.runs.user_objects import refuse_other_objects


def _refuse_moving_a_horizon(log: RunLog, layout: list[int] | None) -> None:
    qubits = [qubit for lane in log.layout or [] for qubit in lane]
    has_sent_a_job = log.jobs or any("sent" in note for note in log.notes)
    if log.experiment.horizon and layout != qubits and has_sent_a_job:
        raise InputError(
            f"a run with a horizon cannot move: what it has learned belongs to qubits {format_value(qubits)}, "
            "and would be reported for the new ones; start a new run with device.layout"
        )


def _changes(folder: Path, log: RunLog, connection: Connection, given: Continuation) -> dict[str, Any]:
    """The keys of the experiment that a resume changes."""
    layout = None if given.layout is None else flat_layout(given.layout)
    device_changes = overrides_from(None, layout=layout, account=given.account, instance=given.instance)
    if device_changes and connection.name in ("aer", "numpy"):
        key = next(iter(device_changes))
        raise InputError(f"{key} is for a run on a device, and {folder} was run on {connection.name}")
    changes = overrides_from(device_changes | given.caps, steps=given.steps, max_shots=given.max_shots)
    if given.steps is not None and log.stopped == "threshold":
        changes["stop_below"] = None
    return changes


class StoredRuns:
    """The registry's entry for runs."""

    def load(self, folder: Path, backend: Any) -> Result:
        position = Journal(folder).position()  # first, as another process may be adding steps
        log = RunLog.read(folder)
        connection = None if backend is None else Connection.of(backend, "")
        return Result(log, folder, connection, position)

    def resume(self, folder: Path, continuation: Continuation, options: Options) -> Result:
        if continuation.cost is not None:
            raise InputError(f"cost does not apply to {folder}, which contains a run")
        log = RunLog.read(folder)
        controller = continuation.controller
        connection = Connection.of(continuation.backend, log.header["backend"], continuation.noise_model)
        refuse_other_objects(log.header, connection, controller, folder)
        changes = _changes(folder, log, connection, continuation)
        experiment = log.experiment.replace(changes)
        if continuation.layout is not None:
            _refuse_moving_a_horizon(log, experiment.settings.device.layout)
        if experiment.loop.steps < log.jobs - 1:
            raise InputError(f"steps is the new total, and {log.jobs - 1} are done already, got {continuation.steps}")
        if continuation.max_shots is not None:  # the only option of a resume that can be unused
            warn_of_unused_options(experiment, connection.name, own_law=controller is not None)
        driver = LoopDriver(experiment, connection, controller, options, log, plain_value(changes))
        return Session(driver, options).run()


RUNS = StoredRuns()

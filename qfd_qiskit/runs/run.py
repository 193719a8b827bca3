"""A run in progress: the loop, its journal and its stop rules."""

import sys
import uuid
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import BudgetReachedError, InputError, QfdError, StorageError, warn
from qfd_qiskit.execution import require_confirmation
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.loop.controller_factory import make_loop
from qfd_qiskit.records import steps
from qfd_qiskit.records.ending import end_record, stop_after_error, stop_at_cap
from qfd_qiskit.records.files import clear_results, folder_lock, refuse_overwrite, write_atomically
from qfd_qiskit.records.journal import Journal, Record, new_header
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.runs import user_objects
from qfd_qiskit.runs.checkpoint import Checkpoint
from qfd_qiskit.runs.planning import plan_remaining
from qfd_qiskit.runs.result import Result
from qfd_qiskit.runs.timing import Countdown, WriteSchedule

Confirm = bool | np.bool_ | Callable[[dict[str, Any]], bool | np.bool_]

_VALIDATED_ON_CONNECTING = {"layout", "account", "instance"}  # only a connected backend can validate these


@dataclass(frozen=True)
class Step:
    """One finished step, as ``iterate`` yields it and a callback receives it.

    Attributes:
        step: The step's number, from 0.
        last: The step at which the run ends, unless a stop rule ends it sooner.
        t: The time at which V was measured: step × tau, or horizon × tau with a horizon.
        V_hat: The measured V, averaged over the lanes.
        V_true: The exact V, averaged over the lanes, or None if the backend does not know it.
        inputs: The inputs to apply next, of shape (lanes, controls). With a horizon, the next sequence, of shape
            (lanes, holds, controls).
        shots_total: The shots spent so far, as in the trace's column of that name.
        columns: This step's estimates and diagnostics by trace column, each with one value per lane.
        seconds_left: The predicted time to the end of the run. It is None except on a simulator that replays the
            history in every job, once enough steps have been timed.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> [(step.step, step.t, step.inputs.shape) for step in qfd.iterate("qubit", "numpy", steps=1)]
        [(0, 0.0, (1, 2)), (1, 0.5, (1, 2))]
    """

    step: int
    last: int
    t: float
    V_hat: float
    V_true: float | None
    inputs: np.ndarray
    shots_total: int
    columns: dict[str, list[float | None]]
    seconds_left: float | None = None


@dataclass(frozen=True)
class Options:
    """How a run is carried out, as opposed to what it computes."""

    folder: Path | None = None
    controller: Any = None
    confirm: Confirm = False
    status: Callable[[str], None] | None = None
    overwrite: bool = False
    report: bool = True
    figures: str | None = None
    dpi: int | None = None


class Run:
    """A run in progress, as ``iterate`` returns it. Iterate over it once to run the steps.

    The input is validated on construction, before anything is written.

    Attributes:
        experiment: The ``Experiment`` that is run, with its seed.
        folder: The folder that is written, or None.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> loop = qfd.iterate("qubit", "numpy", steps=2)
        >>> [len(loop.result().trace) for step in loop]
        [1, 2, 3]
    """

    def __init__(
        self,
        experiment: Experiment,
        connection: Connection,
        options: Options,
        resumed: RunLog | None = None,
        changes: dict[str, Any] | None = None,
    ) -> None:
        connection, experiment = connection.resolve(experiment)
        self.experiment = experiment
        self.folder = options.folder
        self._connection = connection
        self._options = options
        self._changes = changes
        self._resumed = resumed is not None
        self._started = False
        self._journal = Journal(self.folder) if self.folder else None
        self._result: Result | None = None
        self._awaiting_confirmation = False  # a paid run overwrites nothing until it is confirmed
        self._owns_journal = False  # whether the folder's journal is this run's
        run_id = resumed.header["run_id"] if resumed else uuid.uuid4().hex
        seeds = lane_seeds(experiment)
        self._ledger = Ledger()
        self._ledger.notes = list(resumed.notes) if resumed else []
        self._backend = connection.backend(
            experiment, seeds, run_id, self._ledger, options.status, own_law=options.controller is not None
        )
        if resumed:
            user_objects.refuse_other_noise(resumed.header, connection, self._backend.paid, self.folder)
        self._loop = make_loop(experiment, self._backend, seeds, lanes=True, own=options.controller)
        self._controller = self._loop.controller
        self._checkpoint = (
            Checkpoint(self._journal, self._loop) if self._journal and options.controller is None else None
        )
        self._log = resumed or RunLog(new_header("run", self._header(run_id)), experiment)
        if not resumed and self._over_budget():
            raise InputError(f"loop.max_shots is less than one job needs, got {experiment.loop.max_shots}")
        if self.folder and not resumed and not options.overwrite:
            refuse_overwrite(self.folder)

    def _header(self, run_id: str) -> Record:
        own_controller = self._options.controller
        connection = self._connection
        return {
            "run_id": run_id,
            "backend": connection.label,
            "law": self.experiment.settings.controller.law
            if own_controller is None
            else self._controller.law_name(),
            "controller": plain_value(self._controller.describe()),
            "rehearsal": self._backend.rehearsal,
            **user_objects.header_entries(
                connection, own_controller, self._backend.paid, stored=self._journal is not None
            ),
            "experiment": self.experiment.settings.as_tables(),
        }

    def result(self) -> Result:
        """The result of the steps finished so far.

        Returns:
            A ``Result`` that later steps do not change.
        """
        position = self._journal.position() if self._journal and self._owns_journal else None
        return self._result or Result(self._log, self.folder, self._connection, position)

    def __iter__(self) -> Generator[Step, None, None]:
        """Run the steps. The folder is locked meanwhile, and the results are written when the iteration ends.

        Yields:
            A ``Step`` after each job.

        Raises:
            InputError: If the run has been iterated before, or paid jobs are not confirmed.
            BackendError: If a job cannot be run or read.
            StorageError: If the folder is in use by another process, or cannot be written.
        """
        if self._started:
            raise InputError("a run can be iterated only once; continue it with resume")
        self._started = True
        with ExitStack() as stack:
            if self.folder and self._journal:
                stack.enter_context(folder_lock(self.folder))
                stack.enter_context(closing(self._journal))
                self._awaiting_confirmation = self._options.overwrite and self._backend.paid and not self._resumed
                if not self._awaiting_confirmation:
                    self._open_journal(self.folder, self._journal)
            try:
                with closing(self._backend):  # before the report is drawn: an open session costs money
                    stopped = yield from self._steps()
            except GeneratorExit:
                if not sys.is_finalizing():  # too late to import or draw; the journal has every step
                    self._finish("caller")
                raise
            except BaseException as error:
                with suppress(QfdError):  # report the original failure
                    self._finish(stop_after_error(error), report=False)
                raise
            self._finish(stopped)

    def _open_journal(self, folder: Path, journal: Journal) -> None:
        if self._resumed:
            if self._log.file_stamp != journal.file_stamp():  # another process wrote before the lock was taken
                self._log = RunLog.read(folder)
            if not _VALIDATED_ON_CONNECTING & set(self._changes or {}):
                self._record_changes()
        else:
            (clear_results if self._options.overwrite else refuse_overwrite)(folder)
            journal.create(self._log.header)
        self._owns_journal = True
        write_atomically(folder / "experiment.toml", self._log.experiment.to_toml())

    def _record_changes(self) -> None:
        if self._changes:
            self._record({"type": "change", "changes": self._changes})
        self._changes = None

    def _record(self, record: Record) -> None:
        if self._journal and not self._awaiting_confirmation:
            self._journal.append(record, durable=self._backend.paid)
        self._log.add(record)

    def _steps(self) -> Generator[Step, None, str]:
        self._ledger.notes = list(self._log.notes)
        self._ledger.store = lambda note: self._record({"type": "note", "note": note})
        if (stopped := self._stop_reason()) and not self._changes:
            self._backend.settle()
            return stopped
        self._backend.open()
        self._record_changes()
        self._replay()
        if self._backend.paid and not (self._stop_reason() or self._over_budget()):
            self._confirm()
        if self._awaiting_confirmation and self.folder and self._journal:
            self._open_journal(self.folder, self._journal)
            self._awaiting_confirmation = False
            for note in self._ledger.notes:
                self._journal.append({"type": "note", "note": note}, durable=True)
        diagnostics = self._controller.diagnostics
        schedule = WriteSchedule(self.experiment, self._backend)
        countdown = Countdown(self.experiment.loop.steps) if self._backend.replays else None
        while not (stopped := self._stop_reason() or self._over_budget()):
            if self._backend.paid and (asked := self._loop.job.sequences):  # needed to collect the job on resume
                self._record({"type": "asked", "step": self._loop.step, "sequences": steps.sequences_to_lists(asked)})
            try:
                step_result = self._loop.advance()
            except BudgetReachedError as error:
                return stop_at_cap(error, self._log.jobs)
            record = steps.to_record(step_result, self.experiment, diagnostics())
            self._record(record)
            if self._checkpoint:
                self._checkpoint.refresh()
            if self.folder and not self._stop_reason():
                schedule.refresh(partial(self._write_intermediate, self.folder))
            step = record["step"]
            columns = record["columns"]
            value, true = (sum(columns[n]) / len(columns[n]) if n in columns else None for n in ("V_hat", "V_true"))
            yield Step(
                step,
                self.experiment.loop.steps,
                (self.experiment.horizon or step) * self.experiment.loop.tau,
                value or 0.0,
                true,
                step_result.inputs,
                self._log.shots_total,
                columns,
                countdown.after(step) if countdown else None,
            )
        return stopped

    def _write_intermediate(self, folder: Path) -> None:
        self._log.facts |= self._backend.describe()
        try:
            self.result().write(folder, self._options.report, figures=self._options.figures, dpi=self._options.dpi)
        except StorageError as error:  # the journal has every step, so a file open elsewhere must not end a run
            warn(f"the results were not refreshed: {error}")

    def _stop_reason(self) -> str | None:
        loop = self.experiment.loop
        if loop.stop_below and self._log.jobs_below_threshold >= loop.stop_after:
            return "threshold"
        return "steps" if self._log.jobs > loop.steps else None

    def _over_budget(self) -> str | None:
        budget = self.experiment.loop.max_shots
        shots = self._loop.job.shots
        if budget and shots is not None and self._log.shots_total + shots[0] * self._loop.circuits > budget:
            return "shot budget"
        return None

    def _replay(self) -> None:
        """Replay the journaled steps through the controller and the backend, without running a job."""
        if not (self._journal and self._resumed):
            return
        diverged = False
        for _, record in self._journal.records(self._checkpoint.restore() if self._checkpoint else 0):
            if "sequences" in record and record["step"] == self._loop.step:
                sequences = steps.sequences_from_record(record, self.experiment)
                self._refuse_other_probes(sequences.shape[1], record)
                self._loop.substitute(sequences)
            if record["type"] == "step":
                outcome, inputs = steps.from_record(record)
                self._refuse_other_probes(outcome.counts.shape[1], record)
                diverged |= not np.allclose(self._loop.advance((outcome, inputs)).inputs, inputs, atol=1e-6)
        if diverged:
            warn("this controller would have chosen other inputs than those in the journal; the journal's are kept")

    def _refuse_other_probes(self, sequences: int, record: Record) -> None:
        if self._loop.job.probe_count + 1 != sequences:
            raise InputError(f"this controller does not ask for the probes of step {record['step']}")

    def _confirm(self) -> None:
        plan = plan_remaining(self._loop, self._log.shots_total)  # also refuses jobs that would exceed a limit
        require_confirmation(self._options.confirm, plan, self._connection.label, has_journal=bool(self.folder))

    def _finish(self, stopped: str, report: bool = True) -> None:
        if record := end_record(self._log, stopped, self._backend.describe()):
            self._record(record)
        self._result = self.result()
        if self.folder and not self._awaiting_confirmation:
            figures, dpi = (self._options.figures, self._options.dpi) if report else (None, None)
            self._result.write(self.folder, report and self._options.report, figures=figures, dpi=dpi)

"""A numbered series of jobs with its plan, confirmation, cap and journal, as tuning and certification both run."""

import secrets
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.backend import Context, Ledger
from qfd_qiskit.errors import BudgetReachedError, InputError, QfdError, StorageError, warn
from qfd_qiskit.execution import CircuitJob, Pub, Samples, require_confirmation
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.schema import DeviceTable, validate_device
from qfd_qiskit.experiment.settings.tables import dotted_key
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.loop import registry
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.records import files
from qfd_qiskit.records.ending import end_record, stop_after_error, stop_at_cap
from qfd_qiskit.records.journal import Journal, Record, new_header
from qfd_qiskit.report.result import BaseResult
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.tuning.truth import truth_record

DEFAULT_BACKEND = "sim_boston"
USAGE = ("qpu_seconds", "resource_units")
DEVICE_KEYS = (
    "account",
    "instance",
    "interval",
    "mode",
    "jobs_per_minute",
    "max_qpu_seconds",
    "max_resource_units",
    "max_wait",
    "request_timeout",
)


class Progress(NamedTuple):
    """One finished job, as a callback receives it. ``V_hat`` is NaN if the job did not measure it."""

    step: int
    last: int
    V_hat: float
    seconds_left: None = None


@dataclass(frozen=True)
class Options:
    """How the jobs are carried out, as opposed to what they measure."""

    folder: Path | None = None
    confirm: Any = False
    callback: Callable[[Any], object] | None = None
    overwrite: bool = False
    report: bool = True
    figures: str | None = None
    dpi: int | None = None


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    with errors_for_key(name):
        return int(fields.integer(lowest, highest)(plain_value(value)))


def master_seed(seed: object) -> int:
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def device_keys(overrides: Mapping[str, Any] | None, **shortcuts: Any) -> dict[str, Any]:
    """The given keys of ``[device]``, validated."""
    given = {dotted_key(key): value for key, value in (overrides or {}).items()}
    given |= {f"device.{key}": value for key, value in shortcuts.items() if value is not None}
    if other := [key for key in given if key.removeprefix("device.") not in DEVICE_KEYS]:
        raise InputError(f"{other[0]} does not apply to a circuit; the keys that do are {', '.join(DEVICE_KEYS)}")
    settings = validate_device(
        {key.removeprefix("device."): plain_value(each) for key, each in given.items() if each is not None}
    )
    if settings.interval and settings.mode != "job":
        raise InputError(f'device.interval needs device.mode = "job": a {settings.mode} ends when it is idle')
    return {key: getattr(settings, key) for key in DEVICE_KEYS if key in settings.model_fields_set}


class JobLog:
    """The records of a tuning or a certification. Both live and stored ones are read through it."""

    def __init__(self, header: Record) -> None:
        self.header = header
        self.last = int(header["steps"])
        self.device = dict(header["device"])
        self.steps: list[Record] = []
        self.notes: list[Record] = []
        self.facts: dict[str, Any] = {}
        self.stopped = "unfinished"

    @classmethod
    def read(cls, folder: Path, kind: str) -> "JobLog":
        journal = Journal(folder)
        log = cls(journal.header(kind))
        for number, record in journal.records():
            if record["type"] == "step" and record["step"] != len(log.steps):
                raise journal.damage_error(number, f"it has step {record['step']} where step {len(log.steps)} belongs")
            log.add(record)
        return log

    def add(self, record: Record) -> None:
        if record["type"] == "step":
            self.steps.append(record)
            self.stopped = "unfinished"
        elif record["type"] == "note":
            self.notes.append(record["note"])
        elif record["type"] == "change":
            self.last = record["steps"]
            self.device = record["device"]
        elif record["type"] == "end":
            self.stopped, self.facts = record["stopped"], self.facts | record["facts"]

    def spending(self) -> dict[str, Any]:
        """The summary's entries on the run and its cost."""
        info = self.steps[-1]["info"] if self.steps else {"qpu_seconds": 0.0}
        facts = {name: info[name] for name in USAGE if name in info} if self.stopped == "unfinished" else self.facts
        facts = {name: fact for name, fact in facts.items() if name != "usage_by_step"}  # that is in the trace
        shots = sum(each["spent"] for each in self.steps)
        run = {key: self.header[key] for key in ("backend", "seed")} | {"kind": self.header["type"]}
        return run | {"jobs": len(self.steps), "shots_total": shots, "stopped": self.stopped} | facts


class Procedure(ABC):
    """What the jobs of one kind of run are, and what is kept of their results."""

    def __init__(self, log: JobLog) -> None:
        self.log = log
        self.header = log.header

    @abstractmethod
    def planned_jobs(self) -> tuple[list[Pub], list[Pub]]:
        """Pubs of the size of the first job, and of each later one."""

    @abstractmethod
    def job(self, step: int) -> list[Pub]:
        """The pubs of the next step."""

    @abstractmethod
    def reduce(self, step: int, samples: Samples) -> Record:
        """What the journal keeps of a job's results."""

    @abstractmethod
    def result(self, folder: Path | None, backend: Any) -> BaseResult:
        """The result of the steps so far."""

    def plan_entries(self) -> dict[str, Any]:
        """Further entries for the plan, of which "notes" are added to the device's."""
        return {}


class Session:
    """A connection to a device for one run. Nothing is written until the jobs are confirmed."""

    def __init__(
        self,
        connection: Connection,
        device: dict[str, Any],
        seed: int,
        status: Any,
        notes: list[Record],
        run_id: str = "",
    ) -> None:
        self.connection = connection
        self.device_keys = device
        self.seed = seed
        self.run_id = run_id or uuid.uuid4().hex
        self.ledger = Ledger()
        self.ledger.notes = list(notes)
        context = Context(
            connection.name, Seeds(seed), self.run_id, self.ledger, status or Context.status, connection.device
        )
        self.executor = registry.executor_factory(connection.name)(DeviceTable(**device), context)
        self._journal: Journal | None = None
        self._device: Any = None  # once connected

    def close(self) -> None:
        self.executor.close()

    def new_log(self, kind: str, device: Any, content: Record) -> JobLog:
        self._device = device
        run = {"run_id": self.run_id, "backend": device.name, "seed": self.seed, "device": self.device_keys}
        run |= {"paid": self.executor.paid, "needs": ["backend"] * (self.connection.device is not None)}
        return JobLog(new_header(kind, run | content))

    def plan(self, procedure: Procedure) -> dict[str, Any]:
        log = procedure.log
        (first, later) = procedure.planned_jobs()
        steps = range(len(log.steps), log.last + 1)
        shots = log.header["shots"]
        rows = [sum(len(pub.values) for pub in each) for each in (first, later)]
        bits = max(shots * sum(len(pub.values) * pub.circuit.num_clbits for pub in each) for each in (first, later))
        if max(rows) > limits.TUNING_CIRCUITS or bits > limits.JOB_BITS:
            raise InputError(
                f"a job would have {max(rows):,} circuits and measure {bits:,} bits, past the limits of "
                f"{limits.TUNING_CIRCUITS:,} and {limits.JOB_BITS:,}; take fewer shots or qubits"
            )
        circuits = rows[0] * (0 in steps) + rows[1] * (len(steps) - (0 in steps))
        plan = {"kind": log.header["type"], "backend": log.header["backend"], "lanes": 1, "jobs": len(steps)}
        plan |= {"circuits_per_job": rows[bool(log.last)], "shots_per_circuit": shots, "shots_total": circuits * shots}
        plan |= {"layout": [log.header["qubits"]]} | self.executor.plan(
            CircuitJob(first, shots), CircuitJob(later or first, shots), steps
        )
        entries = procedure.plan_entries()
        return plan | entries | {"notes": [*plan["notes"], *entries.get("notes", [])]}

    def _confirm(self, procedure: Procedure, options: Options) -> None:
        plan = self.plan(procedure)  # also refuses jobs that would exceed a limit
        if self.executor.paid:
            require_confirmation(options.confirm, plan, plan["backend"], has_journal=bool(options.folder))

    def _refuse_too_low_a_cap(self, procedure: Procedure) -> None:
        caps = [f"device.max_{name}" for name in USAGE if f"max_{name}" in self.device_keys]
        shots = procedure.header["shots"]
        if caps and (most := self.executor.affordable_shots(procedure.planned_jobs()[0])) < shots:
            raise InputError(
                f"{' or '.join(caps)} is too low for the first job: it leaves room for {max(int(most), 0):,} of its "
                f"{shots:,} shots per circuit; raise the cap, or take fewer shots"
            )

    def _record(self, log: JobLog, record: Record) -> None:
        if self._journal:
            self._journal.append(record, durable=self.executor.paid)
        log.add(record)

    def _attach(self, log: JobLog, journal: Journal | None) -> None:
        """Start recording, beginning with the notes that the connection has made so far."""
        self._journal = journal
        self.ledger.store = lambda note: self._record(log, {"type": "note", "note": note})
        for note in self.ledger.notes[len(log.notes) :]:
            self.ledger.store(note)

    def _steps(self, procedure: Procedure, options: Options) -> str:
        log = procedure.log
        callback = options.callback
        while (step := len(log.steps)) <= log.last:
            pubs = procedure.job(step)
            shots = log.header["shots"]
            try:
                samples = self.executor.run(step, CircuitJob(pubs, shots))
            except BudgetReachedError as error:
                return stop_at_cap(error, step)
            record = {"type": "step", "step": step, "spent": shots * sum(len(pub.values) for pub in pubs)}
            record |= truth_record(self._device, self.ledger.notes, log.header, step)
            self._record(log, record := record | {"info": samples.info} | procedure.reduce(step, samples))
            if log.device.get("interval") and step < log.last:  # the user wants the latest circuit meanwhile
                self._write_intermediate(procedure, options)
            returned = callback and callback(Progress(step, log.last, record.get("tuned", {}).get("value", np.nan)))
            if (returned is True or returned is np.True_) and step < log.last:
                return "caller"
        return "steps"

    def _write_intermediate(self, procedure: Procedure, options: Options) -> None:
        try:
            if options.folder:
                result = procedure.result(options.folder, self.connection.device)
                result.write(options.folder, options.report, figures=options.figures, dpi=options.dpi)
        except StorageError as error:  # the journal has every step, so a file open elsewhere must not end the jobs
            warn(f"the results were not refreshed: {error}")

    def _finish(self, procedure: Procedure, stopped: str, options: Options, report: bool) -> Any:
        if record := end_record(procedure.log, stopped, self.executor.describe()):
            self._record(procedure.log, record)
        result = procedure.result(options.folder, self.connection.device)
        if options.folder:
            figures, dpi = (options.figures, options.dpi) if report else (None, None)
            result.write(options.folder, report and options.report, figures=figures, dpi=dpi)
        return result

    def _run(self, procedure: Procedure, options: Options) -> Any:
        try:
            with closing(self.executor):  # before the report is drawn: an open session costs money
                stopped = self._steps(procedure, options)
        except BaseException as error:
            with suppress(QfdError):  # report the original failure
                self._finish(procedure, stop_after_error(error), options, False)
            raise
        return self._finish(procedure, stopped, options, True)

    def start(self, procedure: Procedure, options: Options) -> Any:
        """Confirm a new run, create its journal and run its jobs."""
        self._refuse_too_low_a_cap(procedure)
        self._confirm(procedure, options)
        with ExitStack() as stack:
            journal = None
            if folder := options.folder:
                stack.enter_context(files.folder_lock(folder))
                (files.clear_results if options.overwrite else files.refuse_overwrite)(folder)
                (journal := stack.enter_context(closing(Journal(folder)))).create(procedure.header)
            self._attach(procedure.log, journal)
            return self._run(procedure, options)


def stored_connection(header: Record, backend: Any, folder: object) -> Connection:
    """The connection of a stored run, which must be given its backend object again if it had one."""
    connection = Connection.of(backend, header["backend"])
    if header["needs"] and connection.device is None and not header["paid"]:
        raise InputError(f"{folder} was run with a backend object; pass it again with backend=... in Python")
    if connection.label != header["backend"]:
        raise InputError(f"{folder} was run on {header['backend']}, so it cannot continue on {connection.label}")
    return connection


def resume_jobs(
    kind: str,
    procedure_of: Callable[[JobLog], Procedure],
    backend: Any,
    steps: object,
    changes: dict[str, Any],
    status: Any,
    options: Options,
) -> Any:
    """Finish or extend the run in ``options.folder``, with changed keys of ``[device]``. None removes one."""
    folder = options.folder or Path()
    with files.folder_lock(folder), closing(Journal(folder)) as journal:
        log = JobLog.read(folder, kind)
        header = log.header
        device = device_keys(log.device | changes)
        last = log.last if steps is None else whole_number("steps", steps, 0, limits.STEPS)
        if last < len(log.steps) - 1:
            raise InputError(f"steps is the new total, and {len(log.steps) - 1} are done already, got {last}")
        connection = stored_connection(header, backend, folder)
        with closing(Session(connection, device, header["seed"], status, log.notes, header["run_id"])) as session:
            session._attach(log, journal)
            if (unfinished := len(log.steps) <= last) or session.executor.describe().get("provisional"):
                session._device = session.executor.connect(header["chip"]["qubits"], header["fractional_gates"])
                session.executor.settle()
            if (last, device) != (log.last, log.device):
                session._record(log, {"type": "change", "steps": last, "device": device})
            procedure = procedure_of(log)
            if unfinished:
                session._confirm(procedure, options)
            return session._run(procedure, options)

"""Running a procedure's jobs on a device."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qfd_qiskit.errors import InputError
from qfd_qiskit.execution import CircuitJob
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.circuit.planning import plan_remaining
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.jobs.recorder import Recorder
from qfd_qiskit.jobs.session import Driver, ResultT
from qfd_qiskit.jobs.write_schedule import WriteSchedule
from qfd_qiskit.plans import DeviceFacts, Plan
from qfd_qiskit.records.journal import Position
from qfd_qiskit.records.schema import StepRecord

_COMPLETE = "complete"  # the reason for a stop that the procedure chose
_CAPS = ("max_qpu_seconds", "max_resource_units")


class Progress(NamedTuple):
    """One finished job, as a callback receives it. ``V_hat`` is NaN if the job did not measure it."""

    step: int
    last: int
    V_hat: float
    seconds_left: None = None


class CircuitDriver(Driver[Progress, ResultT]):
    """For new jobs, the link is connected already. For a resume, ``resume_until`` is the new last step."""

    log: CircuitLog[Any, Any]

    def __init__(
        self,
        procedure: Procedure[Any, Any],
        link: DeviceLink,
        make_result: Callable[[Any, Path | None, Any, Position | None], ResultT],
        resume_until: int | None = None,
        adds_truth: bool = True,
    ) -> None:
        self.log = procedure.log
        self.ledger = link.ledger
        self.paid = link.executor.paid
        self.resumed = resume_until is not None
        self.connected = not self.resumed
        self._adds_truth = adds_truth and not self.paid
        self._procedure = procedure
        self._link = link
        self._executor = link.executor
        self._make_result = make_result
        self._last = self.log.last if resume_until is None else resume_until
        self._is_complete = self.log.stopped == _COMPLETE and self._last == self.log.last
        self._next_job: CircuitJob | None = None

    def prepare(self, recorder: Recorder) -> None:
        if self.resumed:
            self._reconnect(recorder)
        else:
            self._refuse_too_low_a_cap()
        if not self.finished():
            self.plan()

    def _reconnect(self, recorder: Recorder) -> None:
        header = self.log.header
        device_keys = self._link.device_keys
        if not self.finished() or self._executor.describe().get("provisional"):
            self._executor.connect(header["chip"]["qubits"], header["fractional_gates"])
            self._executor.settle()
        if self._last != self.log.last or device_keys != self.log.device:
            recorder.add({"type": "change", "steps": self._last, "device": device_keys})

    def _refuse_too_low_a_cap(self) -> None:
        caps = [f"device.{name}" for name in _CAPS if name in self._link.device_keys]
        if not caps:
            return
        first, _ = self._procedure.planned_jobs()
        affordable = self._executor.affordable_shots(first.pubs)
        if affordable < first.shots:
            raise InputError(
                f"{' or '.join(caps)} is too low for the first job: it leaves room for {max(int(affordable), 0):,} of "
                f"its {first.shots:,} shots per circuit; raise the cap, or take fewer shots"
            )

    def finished(self) -> str | None:
        if self.log.jobs > self._last:
            return "steps"
        return _COMPLETE if self._is_complete else None

    def design_job(self) -> str | None:
        if self._next_job is None:
            self._next_job = self._procedure.job(self.log.jobs)
            self._is_complete = self._next_job is None
            if self._next_job is not None:
                self._refuse_unplanned(self._next_job)
        return self.finished()

    @cached_property
    def _most_shots(self) -> int:
        return max(job.total_shots for job in self._procedure.planned_jobs())

    def _refuse_unplanned(self, job: CircuitJob) -> None:
        """The user confirms a plan, so no job may be larger than the plan's."""
        if not 0 < job.total_shots <= self._most_shots:
            raise InputError(
                f"the job of step {self.log.jobs} was not sent: it has {job.total_shots:,} shots, and the plan allows "
                f"from 1 to {self._most_shots:,}"
            )

    @cached_property
    def _plan(self) -> Plan:
        return plan_remaining(self._procedure, self._executor)

    def plan(self) -> Plan:
        return self._plan

    def advance(self, recorder: Recorder) -> Progress:
        step = self.log.jobs
        job = self._next_job
        assert job is not None, "a session designs each job before it runs it"
        samples = self._procedure.run(step, job, self._executor)
        common: StepRecord = {"type": "step", "step": step, "spent": job.total_shots, "info": samples.info}
        record = self._procedure.reduce(common, samples)
        if self._adds_truth:
            self._procedure.add_truth(record, self._executor)
        recorder.add(record)
        self._next_job = None
        return Progress(step, self._last, self._procedure.measured_value(record))

    def write_schedule(self) -> WriteSchedule:
        keys = self._link.device_keys
        has_own_session = self.paid and keys.get("mode", "job") != "job"
        reserves_device = has_own_session or self._executor.shares_session
        return WriteSchedule(bool(keys.get("interval")), reserves_device)

    def facts(self) -> DeviceFacts:
        return self._executor.describe()

    def result(self, folder: Path | None, position: Position | None) -> ResultT:
        return self._make_result(self._procedure, folder, self._link.connection.device, position)

    def close(self) -> None:
        self._link.close()

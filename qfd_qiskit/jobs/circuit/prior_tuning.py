"""The tuning before a run with ``device.tune``: one job, which the run's own ledger records."""

from __future__ import annotations

import time
from datetime import UTC, datetime, timedelta
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from qfd_qiskit.backend import Backend
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.execution import CircuitJob, Tunable
from qfd_qiskit.jobs.kinds import TUNING_DESCRIPTION
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.plans import Plan
from qfd_qiskit.records.schema import StepRecord

if TYPE_CHECKING:  # a run without a device does not import Qiskit
    from qfd_qiskit.jobs.circuit.description import JobDescription
    from qfd_qiskit.jobs.circuit.log import CircuitHeader
    from qfd_qiskit.jobs.circuit.procedure import Procedure
    from qfd_qiskit.jobs.circuit.tuned import TuningRecord

_OLD_SECONDS = 3600  # IBM may recalibrate about hourly


class PriorTuning:
    """It decides from the ledger alone, so a resume collects a job that was sent, and never sends it again."""

    def __init__(self, backend: Backend, device: Tunable) -> None:
        self._context = backend.context
        self._device = device
        self._description = resolve_name(TUNING_DESCRIPTION)
        self._procedure: Procedure[Any, Any] | None = None
        self._is_applied = False
        self._has_warned_of_age = False

    @classmethod
    def of(cls, backend: Backend) -> PriorTuning | None:
        """None if no tuning is asked for, or if the backend is no device and so ignores ``[device]``."""
        if backend.experiment.settings.device.tune and isinstance(backend, Tunable):
            return cls(backend, backend)
        return None

    @property
    def _header(self) -> CircuitHeader | None:
        return next((note["tuning"] for note in self._context.ledger.notes if "tuning" in note), None)

    @property
    def _job_record(self) -> StepRecord | None:
        return next((note["tuning_job"] for note in self._context.ledger.notes if "tuning_job" in note), None)

    def _design(self) -> Procedure[Any, Any]:
        """The procedure as it was recorded, or else a new one."""
        from qfd_qiskit.jobs.circuit.link import DeviceLink
        from qfd_qiskit.jobs.circuit.log import CircuitLog

        if self._procedure is None and self._header:
            self._procedure = self._description.kind.procedure(CircuitLog(self._header))
        if self._procedure is None:
            connection = Connection(self._context.name)
            seed = self._context.seeds.master % 2**63
            link = DeviceLink(connection, {}, seed, executor=self._device.tuning_executor())
            description: JobDescription[Any] = self._description(self._device.tuning_circuit(), connection, steps=0)
            self._procedure = description.set_up(link)
        return self._procedure

    def _job(self) -> CircuitJob:
        return self._design().planned_jobs()[0]

    def refuse_move(self, layout: list[int] | None) -> None:
        header = self._header
        if header and layout and not set(layout) <= set(header["qubits"]):
            raise InputError(f"a tuned run cannot move, as its corrections belong to qubits {header['qubits']}")

    def prepare_plan(self) -> CircuitJob | None:
        """Have the backend's plan include the job, and return that, unless it has been sent."""
        if self._job_record:
            return None
        job = self._job()
        return job if self._device.plan_tuning(job) else None

    def run(self) -> None:
        """Run or collect the job unless that is done, and have the backend correct its circuits."""
        ledger = self._context.ledger
        if not self._job_record:
            procedure = self._design()
            if not self._header:
                ledger.note({"tuning": procedure.header})
            self._context.status("tuning the device")
            job = self._job()
            samples = self._device.tuning_executor().run(0, job)
            record = StepRecord(type="step", step=0, spent=job.total_shots, info=samples.info)
            ledger.note({"tuning_job": procedure.reduce(record, samples)})
        self.apply()
        self._warn_of_age()

    def _warn_of_age(self) -> None:
        job_record = self._job_record
        if self._has_warned_of_age or not (job_record and self._design().header["paid"]):
            return
        age = time.time() - job_record["info"]["time"]
        if age > _OLD_SECONDS:
            warn(f"the tuning is {age / 3600:.1f} h old, and the device's errors drift; a new run would tune again")
            self._has_warned_of_age = True

    def apply(self) -> None:
        """Have the backend correct its circuits, if the tuning has finished."""
        from qfd_qiskit.circuits.compensation import Compensation

        job_record = self._job_record
        if self._is_applied or not job_record:
            return
        procedure = self._design()
        procedure.log.add(job_record)
        record: TuningRecord = self._description.kind.result(procedure, None, None, None).record
        assert record.errors is not None, "only a verification can reject the corrections"
        measured_at = datetime.fromtimestamp(job_record["info"]["time"], UTC)
        chip = record.header["chip"]
        self._device.compensate(Compensation(record.errors.detunings, chip, measured_at, timedelta.max, record.errors))
        self._is_applied = True


def with_tuning(plan: Plan, job: CircuitJob | None) -> Plan:
    """A run's plan, with the job from ``prepare_plan`` in its totals."""
    if job:
        plan["jobs"] += 1
        plan["shots_total"] += job.total_shots
        note = f"The first job tunes the device, with {job.circuits:,} circuits × {job.shots:,} shots."
        plan["notes"] = [note, *plan.get("notes", [])]
    return plan

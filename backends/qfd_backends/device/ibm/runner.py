"""Running jobs on IBM's devices, through the runtime client's Sampler."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np
from qiskit.providers import BackendV2

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.client_internals import enclosing_session
from qfd_backends.device.ibm import usage
from qfd_backends.device.ibm.account import DeviceName, NoOtherDeviceError, PriorJobs, reject_token_as_name
from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.metering import unix_time
from qfd_backends.device.ibm.recalibration import CalibrationHistory
from qfd_backends.device.ibm.session import is_dedicated
from qfd_backends.device.ibm.step_usage import usage_by_step
from qfd_backends.device.ibm.submission import Submitter, run_tag
from qfd_backends.device.runner import Needs, Runner
from qfd_backends.device.simulation import snapshots
from qfd_backends.device.stored_target import StoredDevice
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.errors import BackendError, InputError, as_sentence, warn
from qfd_qiskit.execution import CircuitJob, Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.notes import calibration_text
from qfd_qiskit.plans import DeviceFacts

if TYPE_CHECKING:
    from qiskit_ibm_runtime import Session

_NAMED_CAUSES = 3  # of the devices that were passed over
_SUSPICIOUS_SHOTS = 2000  # so many shots that all read 0 point to a fault


def is_ibm(device: object) -> bool:
    from qiskit_ibm_runtime import IBMBackend

    return isinstance(device, IBMBackend)


class IbmRunner(Runner):
    """Submits paid jobs, each exactly once, and retrieves those that were submitted before a resume."""

    paid = True
    _submitter: Submitter | None = None

    def __init__(self, device: BackendV2 | None, settings: DeviceTable, context: Context, budget: Budget) -> None:
        super().__init__(device, settings, context, budget)
        reject_token_as_name(settings)
        self.calibrations = CalibrationHistory(context.ledger)
        self._shared: Session | None = None
        self._dated_session: str | None = None  # IBM does not recalibrate during a session, so one date serves it

    @property
    def submitter(self) -> Submitter:
        if self._submitter is None:
            raise RuntimeError("used before connect")
        return self._submitter

    def _prior_jobs(self) -> PriorJobs:
        notes = self.context.ledger.notes
        instance = next((note["instance"] for note in reversed(notes) if "instance" in note), None)
        states = {note["item"]: note["state"] for note in notes if "state" in note}
        sent = [tag for tag, state in states.items() if state != "rejected"]
        return PriorJobs(instance, (sent[-1], run_tag(self.context)) if sent else ())

    def _join_session(self, name: str) -> None:
        """Use the session or batch that the user passed, or that of an enclosing ``with`` block on the same device."""
        from qiskit_ibm_runtime.executor_sampler import Sampler

        session = self.context.session or enclosing_session()
        if session is None:
            return
        device = Sampler(session).backend()
        wanted = self.device.name if self.device else name
        if not is_ibm(device) or wanted not in ("ibm", device.name):
            return
        if self.device and self.device.calibration_id != device.calibration_id:
            raise InputError(
                f"the open session or batch has {calibration_text(device.calibration_id)}, but the backend object has "
                f"{calibration_text(self.device.calibration_id)}"
            )
        if self.settings.interval:
            raise InputError("device.interval cannot be kept in your session or batch, which ends when it is idle")
        self.device = device  # the session submits through this object's service
        self._shared = session
        self.shares_session = True

    def connect(self, name: str, needs: Needs) -> None:
        """Connect. For ``"ibm"``, try the devices from the least busy on, until one has what the run needs."""
        prior = self._prior_jobs()
        self._join_session(name)
        given = self.device
        calibration_id = self.calibrations.choose_id(self.settings.calibration_id, given)
        if calibration_id and not given and name == "ibm":
            raise InputError("device.calibration_id belongs to one device, so name that, as in --backend ibm_kingston")
        wanted = given or DeviceName(name, calibration_id)
        self.needs = needs
        causes: dict[str, str] = {}
        while True:
            try:
                client = Client(wanted, needs.qubits, self.settings, self.context.status, prior, causes)
            except NoOtherDeviceError:
                if not causes:
                    raise
                listed = "; ".join(f"on {device}, {cause}" for device, cause in list(causes.items())[:_NAMED_CAUSES])
                raise InputError(f"no IBM device of this account that is ready can run this: {listed}") from None
            self._submitter = Submitter(client, self.context, self.budget, self._shared)
            try:
                self._adopt(client, given.name if given else name, fractional=needs.fractional_gates and not given)
                break
            except (BackendError, InputError) as error:
                if given or name != "ibm":
                    raise
                causes[client.device.name] = str(error)
                self.close()
        if client.instance != prior.instance:
            self.context.ledger.note({"instance": client.instance})
        self.calibrations.record_id(calibration_id)
        if self.calibrations.has_date():
            self.calibrations.compare_with_present(self.device.name, client.calibration_date())
        if warning := self._mock_warning():
            warn(warning)

    def _adopt(self, client: Client, name: str, fractional: bool) -> None:
        self.device = client.device or StoredDevice(name)
        if client.device is None:
            calibration_id = self.calibrations.describe().get("calibration_id")
            missing = f"{name} with {calibration_text(calibration_id)}" if calibration_id else name
            self.gone = (
                f"IBM no longer lists {missing} for this instance, so it may have been retired, and no further job "
                "can be sent. Every finished job is kept, and `qfd report` and `qfd export` still work; to go on, "
                "start again on another device, such as with --backend ibm"
            )
            return
        if fractional:
            self.device.options.use_fractional_gates = True
            client.call("read the calibration", load_target, self.device, True)
        self.needs.prepare()

    def billed_instance(self) -> str:
        return self.submitter.client.instance

    def static_zz(self) -> dict[tuple[int, int], float]:
        properties = self.device.properties()
        entries = [entry.to_dict() for entry in properties.general] if properties else []
        return snapshots.static_zz(entries, couplers_of(self.device.target))

    def _mock_warning(self) -> str | None:
        is_mock = is_ibm(self.device) and self.device.is_mock
        if is_mock or self.device.name.startswith("mock_"):
            return f"the device {self.device.name} is a mock, so its results are random data that mean nothing"
        return None

    def notes(self) -> list[str]:
        notes = self.calibrations.notes(self.device.name)
        if warning := self._mock_warning():
            notes.append(as_sentence(warning))
        if self._shared and is_dedicated(self._shared):
            notes.append(
                f"IBM bills your session {self._shared.session_id} by its wall-clock time. The usage and the caps here "
                "count only these jobs' own time."
            )
        return notes

    def describe_calibration(self) -> DeviceFacts:
        return self.calibrations.describe()

    def prices_first_job(self) -> bool:
        return self.submitter.dry_run.is_due()

    def settle(self) -> None:
        self.submitter.mode.settle(thorough=True)

    def billing_factor(self) -> float:
        return usage.billing_factor(self.submitter.attempts.bills())

    def session_overhead(self) -> float:
        return fmean(self.submitter.mode.recent_overheads() or [0.0])

    def available_seconds(self) -> float:
        left = self.budget.remaining() - self.submitter.mode.overhead()
        if math.isinf(left):
            return left
        return usage.largest_estimate(self.submitter.attempts.bills(), math.floor(left))  # limits are whole seconds

    def describe_usage(self) -> DeviceFacts:
        return super().describe_usage() | {
            "provisional": self.budget.pending,
            "estimated_usage": self.budget.estimated_usage(),
            "usage_by_step": usage_by_step(self.budget),
        }

    def has_job(self, step: int) -> bool:
        return self.submitter.has_job(step)

    def _samples(self, step: int, job_id: str, bits: list[np.ndarray]) -> Samples:
        shots = sum(array[..., 0].size for array in bits)
        if len(bits) > 1 and shots > _SUSPICIOUS_SHOTS and not any(array.any() for array in bits):
            warn(f"job {job_id} read 0 in every shot of every circuit, which points to a fault of the device")
        started = self._start_time(job_id)
        self._record_calibration(step, started)
        return Samples(bits, {"job_id": job_id, "time": started or self._submission_time(job_id)})

    def _start_time(self, job_id: str) -> float | None:
        """When the job ran, in Unix seconds, which may be long before it is retrieved.

        IBM is asked only where the time matters, and never in a session, which would bill the request.
        """
        if self.needs.execution_time and not self.submitter.mode.running_session:
            with suppress(BackendError, KeyError, TypeError):
                return unix_time(self.submitter.client.job_metrics(job_id)["timestamps"]["running"])
        return None

    def _submission_time(self, job_id: str) -> float | None:
        attempts = self.submitter.attempts.all()
        return next((attempt["time"] for attempt in attempts if attempt.get("job") == job_id), None)

    def _record_calibration(self, step: int, started: float | None) -> None:
        """IBM may recalibrate while a job waits in the queue, so its calibration is known only after it has run."""
        session = self.submitter.mode.running_session
        if self.gone or (session and session == self._dated_session):
            return
        date = self.submitter.client.calibration_date(started)
        self.calibrations.record_job(self.device.name, step, self.device.calibration_id, date)
        self._dated_session = session

    def collect(self, step: int, rows: Sequence[int], shots: int) -> Samples | None:
        found = self.submitter.collect(step, rows, shots)
        return self._samples(step, *found) if found else None

    def _check_qubits_operational(self) -> None:
        """Refresh the calibration and reject retired qubits, to which the Sampler would silently submit."""
        fault = None
        with suppress(BackendError):  # an unreadable calibration does not stop the run
            self.submitter.client.call("read the calibration", load_target, self.device, True, attempts=1)
            fault = self.needs.find_fault(self.device.target)
        if fault:
            raise BackendError(fault)

    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        self.require_device()
        job = CircuitJob(pubs, shots)
        job_id, bits = self.submitter.run(step, job, estimated_seconds, self._check_qubits_operational)
        return self._samples(step, job_id, bits)

    def close(self) -> None:
        if submitter := self._submitter:
            self._submitter = None
            submitter.close()
            attempts = submitter.attempts.all()
            has_job_out = attempts and attempts[-1]["state"] in ("intent", "accepted")
            if not has_job_out:
                self._warn_of_usage()

    def _warn_of_usage(self) -> None:
        """Say if the bill is not wholly IBM's, or has passed a cap."""
        spent = self.budget.usage()
        estimated = self.budget.estimated_usage()
        if "qpu_seconds" in estimated:
            warn(f"no QPU time could be read from IBM for some jobs, so {spent['qpu_seconds']:.1f} s is an estimate")
        if "resource_units" in estimated:
            warn(f"IBM has not reported every job's resource units, so {spent['resource_units']:.4g} is an estimate")
        for name, amount, cap in (
            ("qpu_seconds", spent["qpu_seconds"], self.budget.max_seconds),
            ("resource_units", spent.get("resource_units", 0.0), self.budget.max_units),
        ):
            if cap and amount > cap:
                warn(f"the usage of {amount:.4g} has passed device.max_{name} = {cap:g}")

"""Running jobs on IBM's devices, through the runtime client's Sampler."""

import math
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean

import numpy as np
from qiskit.providers import BackendV2

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.ibm import usage
from qfd_backends.device.ibm.account import NoOtherDeviceError, PriorJobs, reject_token_as_name
from qfd_backends.device.ibm.client import Client
from qfd_backends.device.ibm.metering import unix_time
from qfd_backends.device.ibm.step_usage import usage_by_step
from qfd_backends.device.ibm.submission import Submitter, run_tag
from qfd_backends.device.runner import Needs, Runner
from qfd_backends.device.simulation import snapshots
from qfd_backends.device.stored_target import StoredDevice
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.errors import BackendError, InputError, warn
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.plans import DeviceFacts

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

    def connect(self, name: str, needs: Needs) -> None:
        """Connect. For ``"ibm"``, try the devices from the least busy on, until one has what the run needs."""
        prior = self._prior_jobs()
        given = self.device
        self.needs = needs
        causes: dict[str, str] = {}
        while True:
            try:
                client = Client(given or name, needs.qubits, self.settings, self.context.status, prior, causes)
            except NoOtherDeviceError:
                if not causes:
                    raise
                listed = "; ".join(f"on {device}, {cause}" for device, cause in list(causes.items())[:_NAMED_CAUSES])
                raise InputError(f"no IBM device of this account that is ready can run this: {listed}") from None
            self._submitter = Submitter(client, self.context, self.budget)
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
        for note in self.notes():
            warn(note[0].lower() + note[1:-1])

    def _adopt(self, client: Client, name: str, fractional: bool) -> None:
        self.device = client.device or StoredDevice(name)
        if client.device is None:
            self.gone = (
                f"IBM no longer lists {name} for this instance, so it may have been retired, and no further job "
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

    def notes(self) -> list[str]:
        is_mock = is_ibm(self.device) and self.device.is_mock
        if is_mock or self.device.name.startswith("mock_"):
            return [f"The device {self.device.name} is a mock, so its results are random data that mean nothing."]
        return []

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

    def _samples(self, job_id: str, bits: list[np.ndarray]) -> Samples:
        shots = sum(array[..., 0].size for array in bits)
        if len(bits) > 1 and shots > _SUSPICIOUS_SHOTS and not any(array.any() for array in bits):
            warn(f"job {job_id} read 0 in every shot of every circuit, which points to a fault of the device")
        return Samples(bits, {"job_id": job_id, "time": self._execution_time(job_id)})

    def _execution_time(self, job_id: str) -> float | None:
        """When the job ran, in Unix seconds, which may be long before it is retrieved.

        IBM is asked only where the time matters, and never in a session, which would bill the request. Otherwise this
        is the time of submission.
        """
        client = self.submitter.client
        if self.needs.execution_time and self.settings.mode != "session":
            with suppress(BackendError, KeyError, TypeError):
                if started := unix_time(client.job_metrics(job_id)["timestamps"]["running"]):
                    return started
        attempts = self.submitter.attempts.all()
        return next((attempt["time"] for attempt in attempts if attempt.get("job") == job_id), None)

    def collect(self, step: int, rows: Sequence[int], shots: int) -> Samples | None:
        found = self.submitter.collect(step, rows, shots)
        return self._samples(*found) if found else None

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
        return self._samples(*self.submitter.run(step, pubs, shots, estimated_seconds, self._check_qubits_operational))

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

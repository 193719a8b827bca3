"""Finding the account, the instance and the device. A run stays on the instance that has its jobs."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from qfd_backends.device import client_internals
from qfd_qiskit.errors import BackendError, InputError, format_value, suggest, warn
from qfd_qiskit.experiment.settings.schema import DeviceTable

if TYPE_CHECKING:
    from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService

# An IBM Cloud API key is 44 random characters, and a token of IBM's former platform 128 hexadecimal digits.
_TOKEN_SHAPE = re.compile(r"(?=.*[a-z])(?=.*[A-Z])(?=.*\d)[\w-]{44}|[0-9a-f]{128}")


@dataclass(frozen=True)
class PriorJobs:
    """What a run submitted to IBM before the current process started."""

    instance: str | None = None  # the CRN in its ledger; a journal of release 0.1 has none
    tags: tuple[str, ...] = ()  # its jobs' tags, the latest job's first; empty if no job was sent


class DeviceName(NamedTuple):
    name: str  # "ibm" stands for the least busy device
    calibration_id: str | None = None


class OpenedDevice(NamedTuple):
    service: QiskitRuntimeService
    instance: str  # the CRN of the run's instance
    device: IBMBackend | None  # None if the run has sent jobs to a device that is no longer listed


def reject_token_as_name(settings: DeviceTable) -> None:
    """Reject a token given as an account or instance name, before these settings are stored with the run."""
    for key, value in (("account", settings.account), ("instance", settings.instance)):
        if value and (value == os.environ.get("QISKIT_IBM_TOKEN") or _TOKEN_SHAPE.fullmatch(value)):
            raise InputError(
                f"device.{key} takes a name, and got what looks like a token; put a token in QISKIT_IBM_TOKEN, or "
                "save it with QiskitRuntimeService.save_account"
            )


def _open_service(account: str | None, instance: str | None, requested: bool) -> QiskitRuntimeService:
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.accounts import AccountNotFoundError
    from qiskit_ibm_runtime.exceptions import IBMInputValueError

    try:
        return QiskitRuntimeService(name=account, instance=instance)
    except AccountNotFoundError:
        if account:
            known = list(QiskitRuntimeService.saved_accounts())
            hint = suggest(account, known) if known else "save one with QiskitRuntimeService.save_account"
            raise InputError(f"device.account names no saved IBM account; {hint}") from None
        raise BackendError(
            "no IBM account was found: save one with QiskitRuntimeService.save_account, or set "
            "QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE"
        ) from None
    except IBMInputValueError:
        if requested:
            raise InputError(
                f"device.instance is not one of this IBM account's, got {format_value(instance, 200)}"
            ) from None
        if instance:
            raise BackendError(
                f"the run is on the instance {instance}, which this IBM account cannot reach; name one that can "
                "with --account"
            ) from None
        raise


def _find_instance_with_jobs(service: QiskitRuntimeService, tags: tuple[str, ...]) -> str | None:
    """Find which of an account's instances has a job with one of the tags. Each search covers one instance."""
    instances = [entry["crn"] for entry in service.instances()]
    if len(instances) <= 1:
        return None
    for tag in tags:
        for instance in instances:
            try:
                if service.jobs(limit=1, job_tags=[tag], instance=instance):
                    return str(instance)
            except Exception as error:
                if not client_internals.is_access_denied(error):  # an inaccessible instance has no job of ours
                    raise
    return None


class NoOtherDeviceError(BackendError):
    """Every device that is ready has been passed over."""


def _find_device(
    service: QiskitRuntimeService,
    wanted: DeviceName,
    qubits: int,
    instance: str | None,
    passed_over: Collection[str],
    has_jobs: bool,
) -> IBMBackend | None:
    """The device of that name, or for ``"ibm"`` the least busy one with enough qubits."""
    from qiskit.providers import QiskitBackendNotFoundError

    name, calibration_id = wanted
    try:
        if name != "ibm":
            return service.backend(name, instance=instance, calibration_id=calibration_id)
        if not passed_over:
            return service.least_busy(qubits)
        return service.least_busy(qubits, filters=lambda device: device.name not in passed_over)
    except QiskitBackendNotFoundError:
        if has_jobs:  # so the name was right, and the device is gone
            return None
        known = [device.name for device in service.backends()]
        if not known:
            raise BackendError("this IBM account lists no device; check its instance and try again") from None
        if calibration_id and name in known:
            raise InputError(f"{name} has no calibration {format_value(calibration_id)} for this account") from None
        if name == "ibm" or name in known:
            raise NoOtherDeviceError(f"no IBM device of this account is ready for a {qubits}-qubit job") from None
        raise InputError(f"this IBM account has no device {format_value(name)}; {suggest(name, known)}") from None


def _check_requested_instance(service: QiskitRuntimeService, requested: str, instance: str, has_jobs: bool) -> None:
    names = [entry["name"] for entry in service.instances() if entry["crn"] == instance]
    if requested != instance and requested not in names:
        owner = "the run's jobs are" if has_jobs else "the backend object is"
        raise InputError(
            f"device.instance cannot be {format_value(requested, 200)}: {owner} on the instance {instance}"
        )


def open_device(
    given: IBMBackend | DeviceName,
    qubits: int,
    settings: DeviceTable,
    prior: PriorJobs,
    register_token: Callable[[QiskitRuntimeService], None],
    passed_over: Collection[str] = (),
) -> OpenedDevice:
    """Open the device with the given name, or the object given.

    ``register_token`` is called with the service as soon as it exists, so that errors can redact its token.
    """
    requested = None if settings.instance == "auto" else settings.instance
    bound = prior.instance if prior.tags else None
    if isinstance(given, DeviceName):
        preferred = bound or settings.instance or prior.instance
        service = _open_service(settings.account, preferred, requested=bool(requested and not bound))
    else:
        service = given.service
        if settings.account:
            warn("device.account is not used, as the backend object brings its own account")
    register_token(service)
    bound = bound or _find_instance_with_jobs(service, prior.tags)
    if isinstance(given, DeviceName):
        device = _find_device(service, given, qubits, bound, passed_over, has_jobs=bool(prior.tags))
        instance = client_internals.instance_of(device) if device else bound or service.active_instance()
    else:
        instance = client_internals.instance_of(given)
        is_gone = prior.tags and not given.is_mock and not client_internals.is_listed(given)
        device = None if is_gone else given
    if bound not in (None, instance):
        raise InputError(f"the run's jobs are on the instance {bound}, so it cannot continue on {instance}")
    if requested:
        _check_requested_instance(service, requested, instance, has_jobs=bool(bound))
    return OpenedDevice(service, instance, device)

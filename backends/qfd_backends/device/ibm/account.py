"""Finding the account, the instance and the device. A run stays on the instance that has its jobs."""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from qfd_backends.device import client_internals
from qfd_qiskit.errors import BackendError, InputError, format_value, suggest, warn
from qfd_qiskit.experiment.settings.schema import DeviceTable

# An IBM Cloud API key is 44 random characters, and a token of IBM's former platform 128 hexadecimal digits.
_TOKEN_SHAPE = re.compile(r"(?=.*[a-z])(?=.*[A-Z])(?=.*\d)[\w-]{44}|[0-9a-f]{128}")


@dataclass(frozen=True)
class PriorJobs:
    """What a run submitted to IBM before the current process started."""

    instance: str | None = None  # the CRN in its ledger; a journal of release 0.1 has none
    tags: tuple[str, ...] = ()  # its jobs' tags, the latest job's first; empty if no job was sent


def reject_token_as_name(settings: DeviceTable) -> None:
    """Reject a token given as an account or instance name, before these settings are stored with the run."""
    for key, value in (("account", settings.account), ("instance", settings.instance)):
        if value and (value == os.environ.get("QISKIT_IBM_TOKEN") or _TOKEN_SHAPE.fullmatch(value)):
            raise InputError(
                f"device.{key} takes a name, and got what looks like a token; put a token in QISKIT_IBM_TOKEN, or "
                "save it with QiskitRuntimeService.save_account"
            )


def _open_service(account: str | None, instance: str | None, requested: bool) -> Any:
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


def _find_instance_with_jobs(service: Any, tags: tuple[str, ...]) -> str | None:
    """Find which of an account's instances has a job with one of the tags. Each search covers one instance."""
    instances = [each["crn"] for each in service.instances()]
    for tag in tags if len(instances) > 1 else ():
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
    service: Any, name: str, qubits: int, instance: str | None, passed_over: Collection[str], has_jobs: bool
) -> Any:
    """The device of that name, or for ``"ibm"`` the least busy one with enough qubits."""
    from qiskit.providers import QiskitBackendNotFoundError

    try:
        if name != "ibm":
            return service.backend(name, instance=instance)
        return service.least_busy(qubits, filters=(lambda each: each.name not in passed_over) if passed_over else None)
    except QiskitBackendNotFoundError:
        if has_jobs:  # so the name was right, and the device is gone
            return None
        if not (known := [each.name for each in service.backends()]):
            raise BackendError("this IBM account lists no device; check its instance and try again") from None
        if name == "ibm" or name in known:
            raise NoOtherDeviceError(f"no IBM device of this account is ready for a {qubits}-qubit job") from None
        raise InputError(f"this IBM account has no device {format_value(name)}; {suggest(name, known)}") from None


def open_device(
    device: Any,
    qubits: int,
    settings: DeviceTable,
    prior: PriorJobs,
    register_token: Callable[[Any], None],
    passed_over: Collection[str] = (),
) -> tuple[Any, str, Any]:
    """Return the service, the run's instance, and the ``IBMBackend`` for a name or the object given.

    The last is None if the run has sent jobs to a device that is no longer listed. ``register_token`` is called with
    the service as soon as it exists, so that errors can redact its token.
    """
    requested = None if settings.instance == "auto" else settings.instance
    bound = prior.instance if prior.tags else None
    if isinstance(device, str):
        service = _open_service(
            settings.account, bound or settings.instance or prior.instance, bool(requested and not bound)
        )
    else:
        service = device.service
        if settings.account:
            warn("device.account is not used, as the backend object brings its own account")
    register_token(service)
    bound = bound or _find_instance_with_jobs(service, prior.tags)
    if isinstance(device, str):
        device = _find_device(service, device, qubits, bound, passed_over, has_jobs=bool(prior.tags))
        instance = client_internals.instance_of(device) if device else bound or service.active_instance()
    else:
        instance = client_internals.instance_of(device)
        device = None if prior.tags and not device.is_mock and not client_internals.is_listed(device) else device
    if bound not in (None, instance):
        raise InputError(f"the run's jobs are on the instance {bound}, so it cannot continue on {instance}")
    if requested and requested not in [
        instance,
        *(each["name"] for each in service.instances() if each["crn"] == instance),
    ]:
        owner = "the run's jobs are" if bound else "the backend object is"
        raise InputError(
            f"device.instance cannot be {format_value(requested, 200)}: {owner} on the instance {instance}"
        )
    return service, instance, device

"""The connection to an IBM device, with timeouts, retries, and error messages that never contain the token."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from qfd_backends.device import calibration, client_internals
from qfd_backends.device.client_internals import Document
from qfd_backends.device.ibm.account import DeviceName, OpenedDevice, PriorJobs, open_device
from qfd_backends.device.ibm.transport import Transport
from qfd_backends.device.targets import load_target
from qfd_qiskit.errors import BackendError, QfdError, warn
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.notes import date_text

if TYPE_CHECKING:
    from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2

T = TypeVar("T")
MAX_ATTEMPTS = 6
_MAX_RETRY_DELAY = 120.0


class NotFoundError(BackendError):
    """The service has no such job or session."""


def _call_with_timeout(seconds: float, function: Callable[[], T]) -> T:
    """Make a call with a timeout that its own requests lack. If it hangs, its daemon thread is abandoned."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return future.result(seconds)
    except TimeoutError:
        raise BackendError(f"IBM's service did not answer within {seconds:g} s") from None


class Client:
    """Connects to a device, which is given by name or as an ``IBMBackend``.

    ``device`` is None if the run has sent jobs to a device that is no longer listed. Those can still be read.
    """

    def __init__(
        self,
        device: IBMBackend | DeviceName,
        qubits: int,
        settings: DeviceTable,
        status: Callable[[str], None],
        prior: PriorJobs,
        passed_over: Collection[str] = (),
    ) -> None:
        self.settings = settings
        self.status = status
        self.transport = Transport(settings.request_timeout)
        self._secrets = [os.environ.get("QISKIT_IBM_TOKEN")]
        self._warnings: set[str] = set()
        status("connecting to IBM")
        opened = _call_with_timeout(
            4 * settings.request_timeout, lambda: self._open(device, qubits, prior, passed_over)
        )
        self.service = opened.service
        self.instance = opened.instance
        self.device: IBMBackend = opened.device
        self._api = client_internals.InstanceApi(self.service, self.instance)
        self._changes = ExitStack()  # to the service, which may be the user's
        self._changes.enter_context(client_internals.bound_to_instance(self.service, self.instance))
        self._changes.enter_context(
            client_internals.with_transport(self.service, self.transport, settings.request_timeout)
        )

    def _register_token(self, service: QiskitRuntimeService) -> None:
        self._secrets.append(service.active_account().get("token"))

    def _open(
        self, requested: IBMBackend | DeviceName, qubits: int, prior: PriorJobs, passed_over: Collection[str]
    ) -> OpenedDevice:
        action = "open the IBM account; check its token and instance"
        try:
            found = open_device(requested, qubits, self.settings, prior, self._register_token, passed_over)
            device = found.device
            if device is None:
                return found
            action = f"read the calibration of {device.name}"
            load_target(device, refresh=device is requested and bool(prior.tags))  # an object caches its target
            if not calibration.pulse_gate(device.target):  # the client mistakes u2 and u3 for fractional gates
                device.options.use_fractional_gates = None
                load_target(device, refresh=True)
        except QfdError:
            raise
        except Exception as error:  # the client lets exceptions of requests, IBM's SDKs and Qiskit through
            raise BackendError(f"cannot {action}: {self.redact(error)}") from None
        return found

    def close(self) -> None:
        self._changes.close()
        self.transport.close()

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warn(message)

    def redact(self, error: object) -> str:
        """An error's message on one line, with the token removed."""
        text = " ".join(str(error).split())
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "***")
        return text[:600]

    def explain(self, error: Exception) -> str:
        """The message for a failed request. One that was not authorised also says what to check."""
        message = self.redact(error)
        if not self.transport.ended_with(401):
            return message
        return f"IBM did not accept the account; check that its token is valid and may use this instance: {message}"

    def retry_delay(self, attempt: int) -> float:
        """Seconds to wait after a failed request: the service's Retry-After, or else an exponential backoff."""
        last = self.transport.last
        if last and last.retry_after is not None:
            return min(last.retry_after, _MAX_RETRY_DELAY)
        divisor = 8 if self.transport.ended_with(429) else 60
        return float(min(2 ** (attempt - 1), 30) * self.settings.request_timeout / divisor)

    def call(self, action: str, function: Callable[..., T], *arguments: Any, attempts: int = MAX_ATTEMPTS) -> T:
        """Make an idempotent call, and retry it after transient failures. ``action`` names it in messages."""

        def is_transient(error: BaseException) -> bool:
            return isinstance(error, Exception) and self.transport.failed_transiently()

        def wait(state: RetryCallState) -> float:
            self.status(f"retrying to {action}")
            return self.retry_delay(state.attempt_number)

        self.transport.exchanges.clear()
        retrying = Retrying(
            stop=stop_after_attempt(attempts), wait=wait, retry=retry_if_exception(is_transient), reraise=True
        )
        try:
            return retrying(function, *arguments)
        except Exception as error:
            error_class = NotFoundError if self.transport.ended_with(404, 410) else BackendError
            raise error_class(f"cannot {action}: {self.explain(error)}") from None

    def job(self, name: str) -> RuntimeJobV2:
        action = f"find job {name}"
        document = self.call(action, self._api.job, name)
        is_retired = self.device is None  # which is explained elsewhere
        return self.call(action, client_internals.decode_job, self.service, document, is_retired)

    def job_metrics(self, name: str) -> Document:
        return self.call(f"read the usage of job {name}", self._api.job_metrics, name, attempts=1)

    def device_names(self) -> list[str]:
        return self.call("list the devices", self._api.device_names)

    def calibration_date(self, moment: float | None = None) -> str | None:
        """The date of the device's calibration, now or at a Unix time. None if it cannot be read."""
        if self.device is None:
            return None
        before = None if moment is None else datetime.fromtimestamp(moment, UTC)
        with suppress(BackendError, ValueError):  # an unreadable calibration does not stop the run
            arguments = (self.device.name, self.device.calibration_id, before)
            properties = self.call("read the calibration", self._api.properties, *arguments, attempts=2)
            updated = datetime.fromisoformat(str(properties.get("last_update_date")))
            return date_text(updated.replace(tzinfo=UTC))  # as ``device.properties()`` does, whatever the offset
        return None

    def session_details(self, name: str) -> Document:
        return self.call(f"read the session {name}", self._api.session_details, name, attempts=2)

    def close_session(self, name: str) -> None:
        self.call(f"close the session {name}", self._api.close_session, name, attempts=2)

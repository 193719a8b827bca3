"""The connection to a device, with bounded calls and errors that hold no token."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from qfd_backends.device import calibration
from qfd_backends.device.ibm.account import Past, bound_to_instance, open_device
from qfd_backends.device.ibm.transport import BoundedAuth, Transport
from qfd_backends.device.targets import read_target
from qfd_qiskit.errors import BackendError, QfdError
from qfd_qiskit.experiment.settings.schema import DeviceTable

T = TypeVar("T")
ATTEMPTS = 6
_LONGEST_PAUSE = 120.0


def _within(seconds: float, call: Callable[[], T]) -> T:
    """A call whose requests we cannot give a time limit, on a thread that is left behind if it hangs."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return future.result(seconds)
    except TimeoutError:
        raise BackendError(f"IBM's service did not answer within {seconds:g} s") from None


class Client:
    """Connects to a device, which is given by name or as an ``IBMBackend``."""

    def __init__(
        self, device: Any, qubits: int, settings: DeviceTable, status: Callable[[str], None], past: Past
    ) -> None:
        self.settings, self.status = settings, status
        self.transport = Transport(settings.request_timeout)
        self._secrets = [os.environ.get("QISKIT_IBM_TOKEN")]
        status("connecting to IBM")
        self.device = _within(4 * settings.request_timeout, lambda: self._open(device, qubits, past))
        # The client offers no public way to these; pyproject.toml pins its minor version for them.
        self.service, self.instance = self.device.service, self.device._instance
        self._binding = ExitStack()
        self._binding.enter_context(bound_to_instance(self.service, self.instance))
        sessions = [client._session for client in self.service._get_api_clients().values()]
        self._own = [(session, dict(session.adapters), session.auth) for session in sessions]
        for session, adapters, auth in self._own:
            session.adapters.update(dict.fromkeys(adapters, self.transport))
            session.auth = BoundedAuth(auth, settings.request_timeout)

    def _hide(self, service: Any) -> None:
        self._secrets.append(service.active_account().get("token"))

    def _open(self, given: Any, qubits: int, past: Past) -> Any:
        doing = "open the IBM account; check its token and instance"
        try:
            device = open_device(given, qubits, self.settings, past, self._hide)
            doing = f"read the calibration of {device.name}"
            read_target(device, afresh=device is given and bool(past.tags))  # an object keeps what it first read
            if not calibration.pulse(device.target):  # the client takes u2 and u3 for fractional gates, and drops them
                device.options.use_fractional_gates = None
                read_target(device, afresh=True)
        except QfdError:
            raise
        except Exception as error:  # the client wraps requests, IBM's SDKs and Qiskit, and lets all of them through
            raise BackendError(f"cannot {doing}: {self.tell(error)}") from None
        return device

    def close(self) -> None:
        for session, adapters, auth in self._own:
            session.adapters.update(adapters)
            session.auth = auth
        self._binding.close()
        self.transport.close()

    def tell(self, error: object) -> str:
        """An error's text on one line, without the token."""
        text = " ".join(str(error).split())
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "***")
        return text[:600]

    def pause(self, attempt: int) -> float:
        """Seconds to wait after a failed request: what the service asks for, or a growing delay."""
        last = self.transport.exchanges[-1] if self.transport.exchanges else None
        if last and last.retry_after is not None:
            return min(last.retry_after, _LONGEST_PAUSE)
        return float(
            min(2 ** (attempt - 1), 30) * self.settings.request_timeout / (8 if last and last.status == 429 else 60)
        )

    def read(self, what: str, call: Callable[..., T], *arguments: Any, attempts: int = ATTEMPTS) -> T:
        """Make a call that is safe to repeat, and repeat it a few times after a passing fault."""

        def passing(error: BaseException) -> bool:
            status = self.transport.exchanges[-1].status if self.transport.exchanges else 200
            return isinstance(error, Exception) and (status is None or status == 429 or status >= 500)

        def wait(state: RetryCallState) -> float:
            self.status(f"retrying to {what}")
            return self.pause(state.attempt_number)

        self.transport.exchanges.clear()
        retrying = Retrying(
            stop=stop_after_attempt(attempts), wait=wait, retry=retry_if_exception(passing), reraise=True
        )
        try:
            return retrying(call, *arguments)
        except Exception as error:
            raise BackendError(f"cannot {what}: {self.tell(error)}") from None

"""The account and the device, with bounded calls and errors that hold no token."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from qfd_backends.device.ibm.transport import Transport
from qfd_qiskit.errors import BackendError, InputError, QfdError, shown, suggest
from qfd_qiskit.experiment.schema import DeviceTable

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
    """Opens the user's saved account, or the one in QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE."""

    def __init__(self, device: Any, qubits: int, settings: DeviceTable, status: Callable[[str], None]) -> None:
        self.settings, self.status = settings, status
        self.transport = Transport(settings.request_timeout)
        self._secrets = [os.environ.get("QISKIT_IBM_TOKEN")]
        status("connecting to IBM")
        self.device = _within(4 * settings.request_timeout, lambda: self._open(device, qubits))
        self.service = self.device.service
        self._secrets.append(self.service.active_account().get("token"))
        # The client offers no public way to its HTTP sessions; pyproject.toml pins its minor version for this.
        clients = self.service._get_api_clients().values()
        self._adapters = [(client._session, dict(client._session.adapters)) for client in clients]
        for session, adapters in self._adapters:
            session.adapters.update(dict.fromkeys(adapters, self.transport))

    def _open(self, device: Any, qubits: int) -> Any:
        from qiskit.providers import QiskitBackendNotFoundError
        from qiskit_ibm_runtime import QiskitRuntimeService
        from qiskit_ibm_runtime.accounts import AccountNotFoundError

        try:
            if isinstance(device, str):
                service = QiskitRuntimeService()
                self._secrets.append(service.active_account().get("token"))
                try:
                    device = service.least_busy(qubits) if device == "ibm" else service.backend(device)
                except QiskitBackendNotFoundError:
                    if not (known := [each.name for each in service.backends()]):
                        raise BackendError(
                            "this IBM account lists no device; check its instance and try again"
                        ) from None
                    if device == "ibm" or device in known:
                        raise BackendError(f"no IBM device of this account is ready for {qubits} qubits") from None
                    raise InputError(
                        f"this IBM account has no device {shown(device)}; {suggest(device, known)}"
                    ) from None
            _ = device.target  # fetches the calibration
        except QfdError:
            raise
        except AccountNotFoundError:
            raise BackendError(
                "no IBM account was found: save one with QiskitRuntimeService.save_account, or set "
                "QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE"
            ) from None
        except Exception as error:  # the client wraps requests, IBM's SDKs and Qiskit, and lets all of them through
            raise BackendError(
                f"cannot open the IBM account; check its token and instance: {self.tell(error)}"
            ) from None
        return device

    def close(self) -> None:
        for session, adapters in self._adapters:
            session.adapters.update(adapters)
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

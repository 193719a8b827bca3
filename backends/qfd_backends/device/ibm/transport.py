"""A replacement for the client's HTTP adapter, which adds timeouts and never repeats a request."""

from dataclasses import dataclass
from typing import Any

from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter

from qfd_backends.device.billing import size

_MAX_EXCHANGES = 60  # in one call of the client, retries included


@dataclass
class Exchange:
    """One request, and its response status if there was one. The client's exceptions preserve neither."""

    method: str
    status: int | None = None
    retry_after: float | None = None


class Transport(HTTPAdapter):
    """Sends each request once, with a timeout.

    The client's own adapter repeats a POST after a server error, which can start a second paid job. It also has no
    timeout on most reads.
    """

    def __init__(self, timeout: float) -> None:
        super().__init__(max_retries=0)
        self.timeout = timeout
        self.exchanges: list[Exchange] = []

    def send(self, request: PreparedRequest, *args: Any, **options: Any) -> Response:
        if len(self.exchanges) >= _MAX_EXCHANGES:  # the client pages endlessly if a listing overstates its count
            raise RequestException(f"the service's response is still incomplete after {_MAX_EXCHANGES} requests")
        if (length := int(request.headers.get("Content-Length", 0))) > size.MAX_BYTES:
            raise RequestException(f"it has {length:,} bytes of payload, above IBM's limit of {size.MAX_BYTES:,}")
        self.exchanges.append(exchange := Exchange(request.method or ""))
        response = super().send(request, *args, **(options | {"timeout": self.timeout}))
        _ = response.content  # a truncated response counts as no response
        wait = response.headers.get("Retry-After", "")
        exchange.status = response.status_code
        exchange.retry_after = float(wait) if wait.isdecimal() else None
        return response

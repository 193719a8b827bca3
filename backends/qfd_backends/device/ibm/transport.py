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

    @property
    def last(self) -> Exchange | None:
        return self.exchanges[-1] if self.exchanges else None

    def ended_with(self, *statuses: int) -> bool:
        """Whether the last request got a response with one of these statuses."""
        return self.last is not None and self.last.status in statuses

    def failed_transiently(self) -> bool:
        """Whether the last request got no response, met the rate limit or met a server error."""
        if self.last is None:
            return False
        status = self.last.status
        return status is None or status == 429 or status >= 500

    def may_have_posted(self) -> bool:
        """Whether a POST was sent and not refused, so that it may have created a job."""
        posted = next((exchange for exchange in self.exchanges if exchange.method == "POST"), None)
        return posted is not None and not 400 <= (posted.status or 0) < 500

    def send(self, request: PreparedRequest, *args: Any, **options: Any) -> Response:
        if len(self.exchanges) >= _MAX_EXCHANGES:  # the client pages endlessly if a listing overstates its count
            raise RequestException(f"the service's response is still incomplete after {_MAX_EXCHANGES} requests")
        length = int(request.headers.get("Content-Length", 0))
        if length > size.MAX_BYTES:
            raise RequestException(f"it has {length:,} bytes of payload, above IBM's limit of {size.MAX_BYTES:,}")
        exchange = Exchange(request.method or "")
        self.exchanges.append(exchange)
        response = super().send(request, *args, **(options | {"timeout": self.timeout}))
        _ = response.content  # a truncated response counts as no response
        wait = response.headers.get("Retry-After", "")
        exchange.status = response.status_code
        exchange.retry_after = float(wait) if wait.isdecimal() else None
        return response

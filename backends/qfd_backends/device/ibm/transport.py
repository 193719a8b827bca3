"""The client's HTTP layer, with its unsafe habits taken out."""

from dataclasses import dataclass
from typing import Any

from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter

_MOST_EXCHANGES = 60  # in one call of the client, retries included


@dataclass
class Exchange:
    """One request, and the status that came back if any did. The client's exceptions lose both."""

    method: str
    status: int | None = None
    retry_after: float | None = None


class Transport(HTTPAdapter):
    """Sends each request once, with a time limit.

    The client's own adapter repeats a POST after a server error, which can start a second paid job, and
    waits for ever on most reads.
    """

    def __init__(self, timeout: float) -> None:
        super().__init__(max_retries=0)
        self.timeout = timeout
        self.exchanges: list[Exchange] = []

    def send(self, request: PreparedRequest, *args: Any, **options: Any) -> Response:
        if len(self.exchanges) >= _MOST_EXCHANGES:  # the client pages for ever if a listing overstates its count
            raise RequestException("the service's answers do not come to an end")
        self.exchanges.append(exchange := Exchange(request.method or ""))
        response = super().send(request, *args, **(options | {"timeout": self.timeout}))
        _ = response.content  # an answer that breaks off counts as none
        wait = response.headers.get("Retry-After", "")
        exchange.status, exchange.retry_after = (response.status_code, float(wait) if wait.isdecimal() else None)
        return response

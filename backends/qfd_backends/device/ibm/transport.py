"""The client's HTTP layer, with its unsafe habits taken out."""

import warnings
from dataclasses import dataclass
from typing import Any

from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter
from requests.auth import AuthBase

from qfd_backends.device.billing import size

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
        if (length := int(request.headers.get("Content-Length", 0))) > size.MOST_BYTES:
            raise RequestException(f"it has {length:,} bytes of payload, past IBM's limit of {size.MOST_BYTES:,}")
        self.exchanges.append(exchange := Exchange(request.method or ""))
        response = super().send(request, *args, **(options | {"timeout": self.timeout}))
        _ = response.content  # an answer that breaks off counts as none
        wait = response.headers.get("Retry-After", "")
        exchange.status, exchange.retry_after = (response.status_code, float(wait) if wait.isdecimal() else None)
        return response


class BoundedAuth(AuthBase):
    """The client's authentication, with a time limit on renewing its access token.

    That request does not pass through the adapter. By itself it waits for 60 s, and after a failure the next one
    first sleeps out the rest of that minute. If no token comes, the client sends the API key instead.
    """

    def __init__(self, own: Any, timeout: float) -> None:
        self.own, self.timeout = own, timeout

    def __call__(self, request: PreparedRequest) -> PreparedRequest:
        tokens, configuration = self.own.tm, self.own.tm.http_config
        tokens.http_config, tokens.request_time = configuration | {"timeout": self.timeout}, 0
        try:
            with warnings.catch_warnings():  # this one quotes the service's answer, which may hold the key
                warnings.filterwarnings("ignore", "Unable to retrieve IBM Cloud access token")
                self.own(request)
        finally:
            tokens.http_config = configuration
        return request

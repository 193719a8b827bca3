"""Keeps a busy machine from making requests to the mock server time out.

The product's pauses are fractions of ``request_timeout``, so tests set it far below what a request may take under load.
"""

from qfd_backends.device.ibm import client
from requests.adapters import HTTPAdapter

_LONG_TIMEOUT = 120.0


def extend_timeouts(monkeypatch, server):
    """Wait long for each response, unless the test makes the server hang and so is about the timeout itself."""
    send = HTTPAdapter.send
    call_with_timeout = client._call_with_timeout

    def patient_send(adapter, request, **options):
        if not server.may_hang():
            options["timeout"] = _LONG_TIMEOUT
        return send(adapter, request, **options)

    def patient_call(seconds, function):
        is_under_test = server.token_hangs  # the only hang that can meet the opening of an account
        return call_with_timeout(seconds if is_under_test else _LONG_TIMEOUT, function)

    monkeypatch.setattr(HTTPAdapter, "send", patient_send)
    monkeypatch.setattr(client, "_call_with_timeout", patient_call)

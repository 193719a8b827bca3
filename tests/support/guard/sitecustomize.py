"""Fails any connection or name look-up other than loopback, before it is made.

conftest.py imports this and puts its folder on PYTHONPATH, so every process that a test starts has it too.
"""

import ipaddress
import os
import sys


def _is_local(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        return host in (None, "localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _audit(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if not _is_local(host):
        # Libraries swallow errors, so the attempt is also written where the test will look.
        with open(os.environ.get("QFD_TEST_GUARD_LOG", os.devnull), "a") as log:  # noqa: PTH123
            log.write(f"{host}\n")
        raise PermissionError(f"the tests may not reach {host}")


sys.addaudithook(_audit)

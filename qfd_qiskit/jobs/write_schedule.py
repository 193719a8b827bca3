"""When unfinished jobs write their results."""

import math
import time
from collections.abc import Callable

_WRITE_INTERVAL = 30.0  # seconds
_WORK_TO_WRITE_RATIO = 20  # jobs run at least this many times as long as their results are written


class WriteSchedule:
    """Jobs that wait for ``device.interval`` write after each one.

    Any others write periodically, unless they are in a paid session or batch, which loses the device when it is idle.
    """

    def __init__(self, waits_between_jobs: bool, reserves_device: bool) -> None:
        self._always = waits_between_jobs
        self._due = math.inf if reserves_device else time.monotonic() + _WRITE_INTERVAL

    def refresh(self, write: Callable[[], None]) -> bool:
        """Call ``write`` if that is due, and return whether it was."""
        started = time.monotonic()
        if not self._always and started <= self._due:
            return False
        write()
        finished = time.monotonic()
        self._due = finished + max(_WRITE_INTERVAL, _WORK_TO_WRITE_RATIO * (finished - started))
        return True

"""When a run that is still going writes its results."""

import math
import time
from collections.abc import Callable

from qfd_qiskit.backend import Backend
from qfd_qiskit.experiment import Experiment

_PERIOD = 30.0  # seconds
_IDLE_SHARE = 20  # a run works at least this many times as long as it writes


class Pace:
    """A run that waits between jobs writes after each. Any other does so now and then, but never in a session."""

    def __init__(self, experiment: Experiment, backend: Backend) -> None:
        device = experiment.settings.device
        self._always = backend.spaces_jobs
        self._due = math.inf if backend.paid and device.mode == "session" else time.monotonic() + _PERIOD

    def refresh(self, write: Callable[[], None]) -> None:
        if self._always or time.monotonic() > self._due:
            started = time.monotonic()
            write()
            self._due = time.monotonic() + max(_PERIOD, _IDLE_SHARE * (time.monotonic() - started))

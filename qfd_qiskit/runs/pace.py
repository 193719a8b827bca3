"""A run against the clock: when it writes its results, and how long it has still to go."""

import math
import time
from collections.abc import Callable

import numpy as np

from qfd_qiskit.backend import Backend
from qfd_qiskit.experiment import Experiment

_PERIOD = 30.0  # seconds
_FITTED_STEPS = 20  # before which a slope is mostly noise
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


class Countdown:
    """The time left in a run whose steps cost a + b·step, fitted to the steps so far."""

    def __init__(self, last: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._last, self._clock = last, clock
        self._before: float | None = None  # the first step, which loads and compiles, is not counted
        self._sums = np.zeros(5)

    def after(self, step: int) -> float | None:
        before, self._before = self._before, (now := self._clock())
        if before is None:
            return None
        self._sums += (1, step, step**2, now - before, step * (now - before))
        count, (_, mean, square, cost, product) = self._sums[0], self._sums / self._sums[0]
        if count < _FITTED_STEPS:
            return None
        slope = max(0.0, (product - mean * cost) / (square - mean**2))
        return float((self._last - step) * (cost + slope * ((step + 1 + self._last) / 2 - mean)))

"""Timing of a run: when it writes intermediate results, and how much time is left."""

import math
import time
from collections.abc import Callable

import numpy as np

from qfd_qiskit.backend import Backend
from qfd_qiskit.experiment import Experiment

_WRITE_INTERVAL = 30.0  # seconds
_MIN_FIT_STEPS = 20  # with fewer, the fitted slope is mostly noise
_WORK_TO_WRITE_RATIO = 20  # a run computes at least this many times as long as it writes


class WriteSchedule:
    """When to write intermediate results.

    A run that waits between jobs writes after each one. Any other writes periodically, except in a paid session or
    batch, which loses the device when it is idle.
    """

    def __init__(self, experiment: Experiment, backend: Backend) -> None:
        device = experiment.settings.device
        self._always = backend.spaces_jobs
        self._due = math.inf if backend.paid and device.mode != "job" else time.monotonic() + _WRITE_INTERVAL

    def refresh(self, write: Callable[[], None]) -> None:
        if self._always or time.monotonic() > self._due:
            started = time.monotonic()
            write()
            self._due = time.monotonic() + max(_WRITE_INTERVAL, _WORK_TO_WRITE_RATIO * (time.monotonic() - started))


class Countdown:
    """Estimates the time left, by a least-squares fit of a + b·step to the durations of the steps so far."""

    def __init__(self, last: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._last = last
        self._clock = clock
        self._before: float | None = None  # the first step, which loads and compiles, is not counted
        self._sums = np.zeros(5)

    def after(self, step: int) -> float | None:
        before, self._before = self._before, (now := self._clock())
        if before is None:
            return None
        self._sums += (1, step, step**2, now - before, step * (now - before))
        count = self._sums[0]
        (_, mean, mean_square, mean_duration, mean_product) = self._sums / self._sums[0]
        if count < _MIN_FIT_STEPS:
            return None
        slope = max(0.0, (mean_product - mean * mean_duration) / (mean_square - mean**2))
        return float((self._last - step) * (mean_duration + slope * ((step + 1 + self._last) / 2 - mean)))

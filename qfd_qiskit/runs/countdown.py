"""How much time is left in a run whose steps get slower."""

import time
from collections.abc import Callable

import numpy as np

_MIN_FIT_STEPS = 20  # with fewer, the fitted slope is mostly noise


class Countdown:
    """Estimates the time left, by a least-squares fit of a + b·step to the durations of the steps so far."""

    def __init__(self, last: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._last = last
        self._clock = clock
        self._before: float | None = None  # the first step, which loads and compiles, is not counted
        self._sums = np.zeros(5)

    def after(self, step: int) -> float | None:
        now = self._clock()
        before = self._before
        self._before = now
        if before is None:
            return None
        self._sums += (1, step, step**2, now - before, step * (now - before))
        count = self._sums[0]
        (_, mean, mean_square, mean_duration, mean_product) = self._sums / self._sums[0]
        if count < _MIN_FIT_STEPS:
            return None
        slope = max(0.0, (mean_product - mean * mean_duration) / (mean_square - mean**2))
        return float((self._last - step) * (mean_duration + slope * ((step + 1 + self._last) / 2 - mean)))

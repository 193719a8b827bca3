"""The rate between resource units and QPU seconds. IBM states none, so it is learned from bills and dry runs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

_RECENT_BILLS = 3


class Price(NamedTuple):
    """What one job was billed, or the mean over a session's jobs."""

    seconds: float
    units: float


@dataclass(frozen=True)
class Rate:
    """An upper bound on a job's resource units.

    If a job of s seconds costs u = a·s + b with unknown a, b ≥ 0, then one bill (s₀, u₀) gives u ≤ u₀·max(1, s/s₀).
    Over several bills, this takes the highest u₀/s₀ and the lowest u₀.
    """

    per_second: float
    least: float  # a shorter job may cost as much as the cheapest so far

    @classmethod
    def learn(cls, prices: Iterable[Price]) -> "Rate | None":
        """The bound from the latest bills, or None if there are none."""
        billed = [price for price in prices if price.seconds > 0 and price.units > 0]
        recent = billed[-_RECENT_BILLS:]
        if not recent:
            return None
        return cls(max(price.units / price.seconds for price in recent), min(price.units for price in recent))

    def raised_to(self, prices: Iterable[Price]) -> "Rate":
        """This bound, raised to the rate of any of these running totals that shows a higher one."""
        rates = [price.units / price.seconds for price in prices if price.seconds > 0]
        return Rate(max([self.per_second, *rates]), self.least)

    def units(self, seconds: float) -> float:
        """The most that a job of this length costs."""
        return max(self.per_second * seconds, self.least) if seconds > 0 else 0.0

    def seconds(self, units: float) -> float:
        """The longest job that costs no more than this."""
        return units / self.per_second if units >= self.least else 0.0
